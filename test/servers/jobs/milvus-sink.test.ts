import { describe, expect, test } from 'vitest';
import { startNewerMilvus } from '../../stand-ins/newer-milvus.mjs';
import { exactly, linesSource, rowsSource, someRows, stored, useJobs } from '../../support/jobs';
import { countStored, idField, ok, readRows, sdk, vectorField } from '../../support/sdk';
import { servers, testConnections, uniqueName } from '../../support/servers';

const env = useJobs({
  async connections() {
    const { bucket } = testConnections();
    // The real server imports one file at a time, so behind other tests' files the probe may get no answer in time.
    const standIn = await startNewerMilvus(servers);
    env.after(standIn.stop);
    return {
      elsewhere: { ...bucket, prefix: undefined, bucket: 'another-bucket' },
      astray: { ...standIn.connection, storage: 'elsewhere' },
    };
  },
});
const create = ({ connection, collection }, fields, options = {}) =>
  ok(sdk(connection).createCollection({ collection_name: collection, fields, ...options }));
const describeFields = async ({ connection, collection }) =>
  (await sdk(connection).describeCollection({ collection_name: collection })).schema.fields;
const textField = (max_length = 100) => ({ name: 'text', data_type: 'VarChar', max_length });
const withNulls = [
  { id: 1, price: null, note: null, vec: [0.5, 1] },
  { id: 2, price: 0, note: '', vec: [0.5, 2] },
  { id: 3, price: 2.5, note: 'a', vec: [0.5, 3] },
];

describe.concurrent('the Milvus sink', () => {
  test('makes a missing database and partition, and takes `schema`, `metric` and `index` from the job', async () => {
    const [database, collection_name] = [uniqueName('db'), 'things'];
    const client = sdk({ address: env.config.connections.milvus.uri, database });
    env.after(() => client.dropCollection({ collection_name }).then(() => sdk().dropDatabase({ db_name: database })));
    const schema = { text: { maxLength: 40 }, id: { type: 'VarChar', maxLength: 10 } };
    const index = { index_type: 'IVF_FLAT', params: { nlist: 8 } };
    const sink = {
      type: 'milvus',
      connection: 'milvus',
      database,
      collection: collection_name,
      partition: 'spring',
      schema,
      index,
      metric: 'IP',
    };

    await env.run({ source: rowsSource(someRows(5)), sink });

    const rows = await readRows(client, collection_name, { partition_names: ['spring'] });
    expect(rows).toEqual(someRows(5).map((row) => ({ ...row, id: String(row.id) })));
    const { fields } = (await client.describeCollection({ collection_name })).schema;
    expect(fields.find(({ name }) => name === 'text').type_params).toEqual([{ key: 'max_length', value: '40' }]);
    const [{ params }] = (await client.describeIndex({ collection_name })).index_descriptions;
    expect(params).toEqual(
      expect.arrayContaining([
        { key: 'index_type', value: 'IVF_FLAT' },
        { key: 'metric_type', value: 'IP' },
      ]),
    );
  });

  test('refuses every mismatch with an existing collection before writing anything', async () => {
    const sink = env.sink('milvus');
    await create(sink, [idField, vectorField(8), { name: 'price', data_type: 'Double' }]);

    const { message, kind } = await env.failure({ source: rowsSource(someRows(3)), sink });

    expect(kind).toBe('BadInput');
    expect(message).toContain('The column "vec" has 4 dimensions and its field 8.');
    expect(message).toContain('The field "price" has no column.');
    expect(message).toContain('The column "text" has no field.');
    expect(message).toContain('Nothing was written.');
  });

  test('matches fields by name, whatever the order, case or spacing of the columns', async () => {
    const sink = env.sink();
    await create(sink, [vectorField(2), { name: 'unit_price', data_type: 'Float' }, idField]);
    await env.run({ source: rowsSource([{ ID: 4, 'Unit Price': 1.5, vec: [1, 0.5] }]), sink });
    expect(await stored(sink)).toEqual(exactly([{ id: 4, unit_price: 1.5, vec: [1, 0.5] }]));
  });

  test('says so when an empty source has no columns to go by', async () => {
    expect((await env.failure({ source: rowsSource([]), sink: env.sink() })).message).toContain(
      'no rows, and so no columns',
    );
  });

  test('gives a column whose name Milvus forbids an allowed one', async () => {
    const sink = env.sink();
    await env.run({ source: rowsSource([{ id: 1, 'prix (€)': 2, '2nd café': 'x', and: true, vec: [1, 0.5] }]), sink });
    expect((await describeFields(sink)).map(({ name }) => name)).toEqual([
      'id',
      'prix',
      'field_2nd_cafe',
      'and_',
      'vec',
    ]);
  });

  test('keeps null, zero and the empty text apart where the server has nulls', async () => {
    const sink = env.sink('lite');
    await env.run({ source: rowsSource(withNulls), sink, verify: 'full' });
    expect(await stored(sink)).toEqual(exactly(withNulls));
  });

  test('says what to set where the server has no nulls, and then writes the default', async () => {
    const sink = env.sink('milvus');
    const error = await env.failure({ source: rowsSource(withNulls), sink });
    const schema = { price: { default: -1 }, note: { default: 'none' } };
    await env.run({ source: rowsSource(withNulls), sink: { ...sink, schema }, verify: 'full' });

    expect(error.message).toMatch(/key "1", "price" is null.*`schema: \{ price: \{ default: … \} \}`/);
    expect((await stored(sink)).rows).toEqual([{ ...withNulls[0], price: -1, note: 'none' }, ...withNulls.slice(1)]);
  });

  test.for([
    ['upsert', 'parquet'],
    ['import', 'parquet'],
    ['import', 'mjson'],
  ])('puts a column that only one chunk has into the dynamic field, by %s (%s)', async ([via, format]) => {
    const sink = env.sink('milvus', { via, format });
    await create(sink, [idField, textField(), vectorField(4)], { enable_dynamic_field: true });
    const rows = someRows(600).map((row) => (row.id > 590 ? { ...row, colour: 'red' } : row));

    await env.run({ source: linesSource(rows), sink, chunkRows: 300, verify: 'full' });

    expect(await countStored(sdk(), sink.collection)).toBe(600);
    expect(await countStored(sdk(), sink.collection, 'colour == "red"')).toBe(10);
  });

  test.for(['upsert', 'import'])('writes arrays, JSON, binary vectors and the ends of Int64 by %s', async (via) => {
    const rows = [
      { id: '-9223372036854775808', tags: ['a', 'b'], doc: { b: 1, a: [null, 'é<'] }, bits: [255, 1] },
      { id: '9007199254740993', tags: [], doc: {}, bits: [0, 7] },
      { id: '9223372036854775807', tags: ['c'], doc: { x: 1.5 }, bits: [1, 1] },
    ];
    const sink = env.sink('milvus', { via, schema: { bits: { type: 'BinaryVector', dim: 16 } } });

    const report = await env.run({ source: rowsSource(rows), sink, verify: 'full' });

    expect(report).toMatchObject({ written: 3, verified: 'full' });
    // Milvus 2.3 counts the last key, but no query returns it.
    expect(await stored(sink)).toEqual({ count: 3, rows: rows.slice(0, 2) });
  });

  test('stages Parquet, and says so, where mjson would round a list of doubles', async () => {
    const rows = [{ id: 1, readings: [0.1], vec: [0.5, 1] }];
    const sink = env.sink('milvus', { via: 'import', format: 'mjson' });
    expect((await env.run({ source: rowsSource(rows), sink })).warnings).toEqual([
      expect.stringContaining('"readings"'),
    ]);
    expect(await stored(sink)).toEqual(exactly(rows));
  });

  test('writes sparse vectors beside dense ones', async () => {
    const rows = [{ id: 1, sparse: { 3: 0.5, 70000: 1 }, vec: [0.5, 1] }];
    const sink = env.sink('lite', { schema: { sparse: { type: 'SparseFloatVector' } } });
    await env.run({ source: rowsSource(rows), sink, verify: 'full' });
    expect(await stored(sink)).toEqual(exactly(rows));
  });

  test('an import into a collection that has rows leaves one row for each key', async () => {
    const sink = env.sink('milvus', { via: 'import' });
    await env.run({ source: rowsSource(someRows(100)), sink });
    const newer = someRows(100, 51).map((row) => ({ ...row, text: 'newer' }));

    const report = await env.run({ source: rowsSource(newer), sink, chunkRows: 40, verify: 'full' });

    expect(report).toMatchObject({ via: 'import', written: 100 });
    expect(await stored(sink)).toEqual(exactly([...someRows(50), ...newer]));
  });

  test.for(['a named partition', 'a partition key'])('a row that moves is not left behind, with %s', async (kind) => {
    const sink = env.sink('milvus', kind === 'a partition key' && { schema: { text: { partitionKey: true } } });
    const into = (partition) => (kind === 'a partition key' ? sink : { ...sink, partition });
    await env.run({ source: rowsSource(someRows(10)), sink: into('old') });
    const moved = someRows(4).map((row) => ({ ...row, text: `moved ${row.id}` }));

    await env.run({ source: rowsSource(moved), sink: into('new') });

    expect(await stored(sink)).toEqual(exactly([...moved, ...someRows(6, 5)]));
  });

  test('loads an auto-id collection by import, and refuses any other way with the reason', async () => {
    const source = rowsSource(someRows(20).map(({ id: _id, ...row }) => row));
    const sink = env.sink('milvus', { autoId: true });

    const byUpsert = await env.failure({ source, sink: { ...sink, via: 'upsert' } });
    const report = await env.run({ source, sink, chunkRows: 10 });
    const again = await env.failure({ source, sink });

    expect(byUpsert.message).toMatch(/makes its own keys.*`via: upsert`/);
    expect(report).toMatchObject({ written: 20, via: 'import', verified: 'count' });
    expect(again.message).toMatch(/makes its own keys.*already has rows/);
    expect((await stored(sink)).count).toBe(20);
  });

  test.for(['upsert', 'import'])('without an index it counts the rows and warns, by %s', async (via) => {
    const report = await env.run({ source: rowsSource(someRows(9)), sink: env.sink('milvus', { via, index: 'none' }) });
    expect(report).toMatchObject({
      written: 9,
      verified: 'count',
      warnings: [expect.stringContaining('has no index')],
    });
  });

  test('fails early, naming the bucket, when a stand-in server imports from another one', async () => {
    const { CreateBucketCommand, S3Client } = await import('@aws-sdk/client-s3');
    const { endpoint, accessKey, secretKey } = env.config.connections.bucket;
    const s3 = new S3Client({
      endpoint,
      region: 'us-east-1',
      forcePathStyle: true,
      credentials: { accessKeyId: accessKey, secretAccessKey: secretKey },
    });
    await s3
      .send(new CreateBucketCommand({ Bucket: 'another-bucket' }))
      .catch((error) => expect(error.name).toMatch(/^BucketAlready/));

    const error = await env.failure({
      source: rowsSource(someRows(2)),
      sink: { ...env.sink('milvus', { via: 'import' }), connection: 'astray' },
    });

    expect(error.message).toMatch(/another-bucket.*`storage`.*\nNothing was written/s);
  });
});
