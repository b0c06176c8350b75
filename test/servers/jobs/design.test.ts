// Collections that others designed, and designs that a job declares.
import { describe, test } from 'vitest';
import { startNewerMilvus } from '../../stand-ins/newer-milvus.mjs';
import { startZilliz } from '../../stand-ins/zilliz.mjs';
import {
  errorOf,
  exactly,
  filesSource,
  linesSource,
  rowsSource,
  someRows,
  stored,
  useJobs,
  vectorOf,
} from '../../support/jobs';
import { countStored, idField, insertRows, ok, readRows, sdk, vectorField } from '../../support/sdk';
import { servers, uniqueName } from '../../support/servers';

const env = useJobs({
  async connections() {
    const [newer, zilliz] = [await startNewerMilvus(servers), await startZilliz(servers)];
    env.after(() => Promise.all([newer.stop(), zilliz.stop()]));
    zilliz.checks.files = true;
    return { noRest: { ...newer.connection, restUri: 'http://127.0.0.1:1' }, cloud: zilliz.connection };
  },
});

const text = (name, more = {}) => ({ name, data_type: 'VarChar', max_length: 200, ...more });
const original = Array.from({ length: 12 }, (_, at) => ({
  id: at + 1,
  title: `kettle model${at + 1}`,
  shop: `shop${at % 3}`,
  price: at + 0.5,
  tags: [`tag${at % 2}`],
  doc: { size: at },
  vec: [at, 1],
  colour: at % 2 ? 'red' : 'blue',
}));

const COMMON = [
  idField,
  text('shop', { is_partition_key: true, description: 'who sells it' }),
  { name: 'tags', data_type: 'Array', element_type: 'VarChar', max_capacity: 5, max_length: 20 },
  { name: 'doc', data_type: 'JSON' },
  vectorField(2),
];
const DESIGNS = {
  milvus: {
    fields: [...COMMON, text('title'), { name: 'price', data_type: 'Double' }],
    options: { shards_num: 2, num_partitions: 4, consistency_level: 'Strong' },
    indexes: [
      { field_name: 'vec', index_type: 'HNSW', metric_type: 'L2', params: { M: 8, efConstruction: 32 } },
      { field_name: 'price', index_type: 'STL_SORT', index_name: 'by_price' },
      { field_name: 'title', index_type: 'Trie', index_name: 'by_title' },
    ],
  },
  lite: {
    fields: [
      ...COMMON,
      text('title', { enable_analyzer: true, analyzer_params: { tokenizer: 'standard' } }),
      { name: 'price', data_type: 'Double', nullable: true },
      { name: 'stock', data_type: 'Int64', default_value: 7 },
      { name: 'words', data_type: 'SparseFloatVector', is_function_output: true },
    ],
    options: {
      functions: [{ name: 'bm25', type: 1, input_field_names: ['title'], output_field_names: ['words'], params: {} }],
    },
    indexes: [
      { field_name: 'vec', index_type: 'HNSW', metric_type: 'L2', params: { M: 8, efConstruction: 32 } },
      { field_name: 'price', index_type: 'INVERTED', index_name: 'by_price' },
      { field_name: 'words', index_type: 'SPARSE_INVERTED_INDEX', metric_type: 'BM25' },
    ],
  },
};

/** Makes a loaded collection with the official SDK. With `behindAlias`, the sink's name is an alias of it. */
async function make(sink, { fields, options = {}, indexes }, rows, behindAlias = false) {
  const client = sdk(sink.connection);
  const collection_name = behindAlias ? `${sink.collection}_first` : sink.collection;
  await ok(client.createCollection({ collection_name, fields, ...options }));
  for (const index of indexes) await ok(client.createIndex({ collection_name, ...index }));
  await insertRows(client, collection_name, rows);
  await ok(client.loadCollection({ collection_name }));
  if (behindAlias) await ok(client.createAlias({ collection_name, alias: sink.collection }));
}

const FLAT = [{ field_name: 'vec', index_type: 'FLAT', metric_type: 'L2' }];

/** All that an application could notice, but for the values of the rows. */
async function behaviourOf({ connection, collection }) {
  const client = sdk(connection);
  const described = await ok(client.describeCollection({ collection_name: collection, cache: false }));
  const { schema, shards_num, consistency_level, num_partitions, properties } = described;
  const collection_name = schema.name;
  const pairs = (list) =>
    Object.fromEntries(
      list
        .flatMap(({ key, value }) => (key === 'params' ? Object.entries(JSON.parse(value)) : [[key, value]]))
        .map(([key, value]) => [key, `${value}`]),
    );
  const indexes = (await ok(client.describeIndex({ collection_name }))).index_descriptions;
  const filters = ['shop == "shop1"', 'colour == "red"', 'doc["size"] > 5', 'array_contains(tags, "tag0")'];
  const byText = {
    collection_name,
    data: ['model7'],
    anns_field: 'words',
    metric_type: 'BM25',
    limit: 3,
    consistency_level: 'Strong',
  };
  return {
    fields: schema.fields.map(({ fieldID: _id, type_params, ...field }) => ({
      ...field,
      type_params: pairs(type_params),
    })),
    functions: schema.functions.map(({ name, type, input_field_names }) => ({ name, type, input_field_names })),
    settings: [schema.description, schema.enable_dynamic_field, shards_num, consistency_level, num_partitions],
    properties: pairs(properties.filter(({ key }) => key !== 'temporal_milvus.id')),
    indexes: Object.fromEntries(indexes.map(({ field_name, params }) => [field_name, pairs(params)])),
    counts: await Promise.all(filters.map((filter) => countStored(client, collection_name, filter))),
    found: connection === 'lite' && (await ok(client.search(byText))).results.map(({ id }) => id),
  };
}

describe.concurrent.for(['milvus', 'lite'])('a collection with every feature of %s', (connection) => {
  const { fields, options, indexes } = DESIGNS[connection];
  const properties = { 'collection.ttl.seconds': '86400' };
  const design = {
    fields,
    indexes,
    options: { ...options, properties, enable_dynamic_field: true, description: 'ours' },
  };
  const moved = ({ id }) => ({ id, vec: [id, 2] });
  const withFields = ({ colour: _colour, ...row }) => ({ ...row, ...moved(row) });

  test.for([
    ['merge', withFields],
    ['update', moved],
    ['replace', withFields],
  ])('keeps its design and its other values through `mode: %s`', async ([mode, rowOf], { expect }) => {
    const sink = env.sink(connection, { mode });
    await make(sink, design, original, mode === 'replace');
    const [behaviour, { rows }] = [await behaviourOf(sink), await stored(sink)];

    await env.run({ source: linesSource(original.map(rowOf)), sink, verify: 'full', chunkRows: 5 });

    expect(await behaviourOf(sink)).toEqual(behaviour);
    expect(behaviour.counts).toEqual([4, 6, 6, 6]);
    expect(await stored(sink)).toEqual(exactly(rows.map((row) => ({ ...row, ...moved(row) }))));
  });
});

describe.concurrent('`mode: merge`', () => {
  test('keeps the stored value of a field that has no column, and gives a new row its default', async ({ expect }) => {
    const sink = env.sink();
    const fields = [idField, vectorField(2), text('note', { nullable: true }), text('state', { default_value: 'new' })];
    await make(sink, { fields, indexes: FLAT }, [{ id: 1, vec: [0, 1], note: 'mine', state: 'sold' }]);
    await env.run({ source: rowsSource([1, 2].map((id) => ({ id, vec: [id, 0.5] }))), sink });
    expect((await stored(sink)).rows).toEqual([
      { id: 1, vec: [1, 0.5], note: 'mine', state: 'sold' },
      { id: 2, vec: [2, 0.5], note: null, state: 'new' },
    ]);
  });

  test.for(['milvus', 'lite'])('removes a dynamic key that became null, on %s', async (connection, { expect }) => {
    const sink = env.sink(connection);
    const design = { fields: [idField, vectorField(2)], options: { enable_dynamic_field: true }, indexes: FLAT };
    await make(
      sink,
      design,
      [1, 2].map((id) => ({ id, vec: [0, 1], colour: 'red', other: id })),
    );
    const rows = [null, 'blue'].map((colour, at) => ({ id: at + 1, vec: [0.5, 1], colour }));
    await env.run({ source: rowsSource(rows), sink, verify: 'full' });
    expect(await countStored(sdk(connection), sink.collection, 'colour == "red"')).toBe(0);
    expect(await countStored(sdk(connection), sink.collection, 'other > 0')).toBe(2);
  });

  test('is not stopped by a field of geometry that it does not touch', async ({ expect }) => {
    const sink = env.sink();
    const fields = [idField, vectorField(2), { name: 'place', data_type: 'Geometry', nullable: true }];
    await make(sink, { fields, indexes: FLAT }, [{ id: 1, vec: [0, 1], place: 'POINT (1 2)' }]);
    await env.run({ source: rowsSource([{ id: 1, vec: [0.5, 1] }]), sink });
    expect((await stored(sink)).rows).toEqual([
      { id: 1, vec: [0.5, 1], place: expect.stringMatching(/POINT ?\(1 2\)/) },
    ]);
  });

  test('by upsert goes on, with a warning, where imports cannot be asked about', async ({ expect }) => {
    const sink = env.sink('milvus', { via: 'upsert' });
    await env.run({ source: rowsSource(someRows(2)), sink });
    const report = await env.run({ source: rowsSource(someRows(3)), sink: { ...sink, connection: 'noRest' } });
    expect(report).toMatchObject({ written: 3, warnings: [expect.stringContaining('It is not known whether')] });
  });
});

test.concurrent('a sync leaves every row where a filter on the partition key finds it', async ({ expect }) => {
  const sink = env.sink('milvus', { schema: { text: { partitionKey: true } } });
  const rowsAt = (size) => someRows(20).map((row) => ({ ...row, text: `shop${row.id % 4}`, size }));
  const job = { name: uniqueName('sync'), sink, sync: {} };
  await env.run({ ...job, source: rowsSource(rowsAt(1)) });
  await env.run({ ...job, source: rowsSource(rowsAt(2)) });
  expect(await countStored(sdk(), sink.collection, 'text == "shop1" and size == 2')).toBe(5);
  expect((await stored(sink)).count).toBe(20);
});

test.concurrent('a text that is a dynamic key is embedded again, and the other keys stay', async ({ expect }) => {
  const sink = env.sink();
  const design = {
    fields: [text('id', { is_primary_key: true }), vectorField(4)],
    options: { enable_dynamic_field: true },
    indexes: FLAT,
  };
  await make(sink, design, [{ id: 'a', vec: [0, 0, 0, 1], text: 'tea', page: 3 }]);
  const source = { type: 'milvus', connection: 'lite', collection: sink.collection };
  await env.run({ source, transforms: [{ type: 'embed', from: 'text', to: 'vec', model: env.model().model }], sink });
  const [row] = await readRows(sdk('lite'), sink.collection);
  expect({ ...row, ...row.$meta }).toMatchObject({ id: 'a', vec: vectorOf('tea'), text: 'tea', page: 3 });
});

test.concurrent('`mode: update` rejects a key that the collection lacks', async ({ expect }) => {
  const sink = env.sink();
  await env.run({ source: rowsSource(someRows(2)), sink });
  const source = rowsSource([2, 3].map((id) => ({ id, text: 'new' })));
  const report = await env.run({ source, sink: { ...sink, mode: 'update' }, maxBadRows: 1 });
  expect(report).toMatchObject({ written: 1, rejected: 1 });
  expect(await stored(sink)).toEqual(exactly([...someRows(1), { ...someRows(1, 2)[0], text: 'new' }]));
});

test.concurrent('`mode: append` adds a row once to an auto-id collection that has rows', async ({ expect }) => {
  const sink = env.sink('milvus');
  const fields = [{ ...idField, autoID: true }, text('text'), vectorField(2)];
  await make(sink, { fields, indexes: FLAT }, [{ text: 'old', vec: [0, 1] }]);
  const source = rowsSource([{ text: 'new', vec: [0.5, 1] }]);
  expect((await env.failure({ source, sink })).message).toContain('`mode: append`');
  expect(await env.run({ source, sink: { ...sink, mode: 'append' } })).toMatchObject({ written: 1, verified: 'count' });
  expect((await stored(sink)).rows.map((row) => row.text).sort()).toEqual(['new', 'old']);
});

describe.concurrent('a new collection', () => {
  test('has the shards, consistency, properties, indexes and dynamic field of its job', async ({ expect }) => {
    const settings = {
      shards: 2,
      consistency: 'Strong',
      properties: { 'collection.ttl.seconds': 86_400 },
      dynamic: true,
    };
    const sink = env.sink('milvus', { ...settings, indexes: { text: { index_type: 'Trie' } } });
    await env.run({ source: rowsSource(someRows(3)), sink });
    expect(await sdk().describeCollection({ collection_name: sink.collection })).toMatchObject({
      shards_num: 2,
      consistency_level: 'Strong',
      properties: [{ key: 'collection.ttl.seconds', value: '86400' }],
      schema: { enable_dynamic_field: true },
    });
    const indexes = (await sdk().describeIndex({ collection_name: sink.collection })).index_descriptions;
    expect(indexes.map(({ field_name }) => field_name).sort()).toEqual(['text', 'vec']);
  });

  test('with `fullText` is refused by `plan` on an old server, with the version that has it', async ({ expect }) => {
    const job = { source: rowsSource(someRows(1)), sink: env.sink('milvus', { fullText: 'text' }) };
    expect((await errorOf(env.plan(job))).message).toMatch(/need Milvus 2\.5 or later, and this server is v2\.3\.5/);
  });

  test('takes defaults for JSON and Array fields', async ({ expect }) => {
    const sink = env.sink('lite', { schema: { doc: { default: { a: 1 } }, tags: { default: ['none'] } } });
    const rows = [
      { id: 1, doc: { b: 2 }, tags: ['x'], vec: [0.5, 1] },
      { id: 2, doc: null, tags: null, vec: [0.5, 2] },
    ];
    await env.run({ source: rowsSource(rows), sink, verify: 'full' });
    expect((await stored(sink)).rows[1]).toMatchObject({ doc: { a: 1 }, tags: ['none'] });
  });

  test('that replaces one says in `plan` what it cannot keep', async ({ expect }) => {
    const sink = env.sink('lite', { mode: 'replace' });
    await make(sink, DESIGNS.lite, [], true);
    const { warnings } = await env.plan({ source: rowsSource([{ id: 1, shop: 'a', vec: [0.5, 1] }]), sink });
    expect(warnings).toEqual(
      expect.arrayContaining([
        expect.stringMatching(/cannot keep the field "title"/),
        expect.stringMatching(/cannot keep the function "bm25"/),
      ]),
    );
  });

  test("is imported into the stand-in for Zilliz Cloud, though that refuses the probe's file", async ({ expect }) => {
    const sink = { ...env.sink('milvus', { via: 'import' }), connection: 'cloud' };
    expect(await env.run({ source: rowsSource(someRows(3)), sink })).toMatchObject({ written: 3, via: 'import' });
  });
});

test.concurrent('a dynamic key keeps a 64-bit integer through mjson', async ({ expect }) => {
  const sink = env.sink('milvus', { via: 'import', format: 'mjson' });
  await make(sink, { fields: [idField, vectorField(2)], options: { enable_dynamic_field: true }, indexes: FLAT }, []);
  const source = filesSource({ 'a.jsonl': '{"id":1,"vec":[0.5,1],"big":9007199254740993}' });
  await env.run({ source, sink, verify: 'full' });
  expect(await countStored(sdk(), sink.collection, 'big == 9007199254740993')).toBe(1);
});

test.concurrent("a dynamic key in a source's `fields` becomes a column of its own type", async ({ expect }) => {
  const [from, sink] = [env.sink(), env.sink()];
  const design = { fields: [idField, vectorField(2)], options: { enable_dynamic_field: true }, indexes: FLAT };
  await make(from, design, [
    { id: 1, vec: [0.5, 1], page: 3, other: 'x' },
    { id: 2, vec: [0.5, 2] },
  ]);
  await env.run({ source: { ...from, fields: ['vec', 'page'] }, sink });
  expect((await stored(sink)).rows).toEqual([
    { id: 1, vec: [0.5, 1], page: '3' },
    { id: 2, vec: [0.5, 2], page: null },
  ]);
});

test.concurrent('a job that writes a text and keeps its vector is warned', async ({ expect }) => {
  const sink = env.sink();
  const transforms = [{ type: 'embed', from: '{text}!', to: 'vec', model: env.model().model }];
  await env.run({ source: rowsSource([{ id: 1, text: 'tea', price: 1 }]), transforms, sink });
  const warningsFor = async (row) =>
    (await env.plan({ source: rowsSource([row]), sink: { ...sink, mode: 'update' } })).warnings;
  expect(await warningsFor({ id: 1, text: 'spade' })).toEqual([
    expect.stringContaining('"vec" was embedded from "text"'),
  ]);
  expect(await warningsFor({ id: 1, price: 2 })).toEqual([]);
});
