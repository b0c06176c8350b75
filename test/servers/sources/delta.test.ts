import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import * as arrow from 'apache-arrow';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Connections } from '../../../src/config/connections';
import { openStore } from '../../../src/storage/open';
import { inlineVector } from '../../support/deletion-vectors';
import { createDeltaTable } from '../../support/delta-table.mjs';
import { products, range, suiteTable } from '../../support/products';
import { diskPath, testConnections, uniqueName } from '../../support/servers';
import { sourceIn, testFolder } from '../../support/source-runs';
import { sourceSuite } from '../../support/source-suite';

const commitName = (version) => `_delta_log/${String(version).padStart(20, '0')}.json`;
const listOf = (type) => new arrow.List(new arrow.Field('element', type, true));
const structOf = (types) =>
  new arrow.Struct(Object.entries(types).map(([name, type]) => new arrow.Field(name, type, true)));

async function newTable(schema = products([]).schema, options?) {
  const root = testFolder();
  const path = join(root, 'lake', 'table');
  const table = await createDeltaTable(path, schema, options);
  const open = (spec?) =>
    sourceIn({ disk: { type: 'directory', path: join(root, 'lake') } }, { type: 'delta', path: 'table', ...spec });

  /** Commits the schema as `change` leaves its fields. */
  function alter(change, configuration = {}) {
    const schema = JSON.parse(table.metaData.schemaString);
    change(schema.fields);
    table.metaData = { ...table.metaData, schemaString: JSON.stringify(schema), configuration };
    return table.commit({ protocol: { minReaderVersion: 2, minWriterVersion: 5 } }, { metaData: table.metaData });
  }
  return { root, path, table, open, alter };
}

sourceSuite('The delta source', {
  async store(rows) {
    const path = uniqueName('delta');
    const table = await createDeltaTable(join(diskPath, path), suiteTable([]).schema);
    for (const some of [rows.slice(0, 3), rows.slice(3)]) await table.append(suiteTable(some), { rowGroupRows: 100 });
    return { type: 'delta', path };
  },
  connections: () => ({ disk: testConnections().disk }),
});

describe('reading', () => {
  test('small files share a chunk, and a large one is cut at its row groups', async () => {
    const { table, open } = await newTable();
    for (const start of [0, 10, 20]) await table.append(products(range(start, start + 10)));
    await table.append(products(range(30, 230)), { rowGroupRows: 50 });
    const { chunks, ids, description } = await open().run({ chunkRows: 100 });
    expect(chunks.map(({ rows }) => rows)).toEqual([30, 100, 100]);
    expect([ids, description.rows, description.sample.numRows]).toEqual([range(0, 230), 230, 200]);
  });

  test.each([40, 1000])(
    'deleted positions count from the start of a file cut up, in row groups of %i',
    async (rowGroupRows) => {
      const { table, open } = await newTable();
      const file = await table.append(products(range(0, 300)), { rowGroupRows });
      const deleted = [0, 39, 40, 41, 150, 299];
      await table.commit({ add: { ...file, deletionVector: inlineVector(deleted) } }, { remove: file });
      const { ids, chunks } = await open().run({ chunkRows: 50 });
      expect(chunks.length).toBeGreaterThan(5);
      expect(ids).toEqual(range(0, 300).filter((id) => !deleted.includes(id)));
    },
  );

  test('commits after the table was described are not read', async () => {
    const { table, open } = await newTable();
    const file = await table.append(products([1]));
    const description = await open().describe();
    await table.deleteFile(file);
    await table.append(products([2]));
    expect((await open().read(description)).ids).toEqual([1]);
  });

  test('`columns` chooses and orders, even partition columns alone', async () => {
    const { schema } = products([], { price: [new arrow.Decimal(2, 9, 128), () => null] });
    const { table, open } = await newTable(schema, { partitionColumns: ['price'] });
    await table.append(products([1, 2]), { partitionValues: { price: '-1.5' } });
    await table.append(products([3]), { partitionValues: { price: '' } });
    expect((await open({ columns: ['price', 'id'] }).run()).lines[0]).toBe('{"price":"-1.50","id":1}');
    expect((await open({ columns: ['price'] }).run()).rows.map((row) => row.price)).toEqual(['-1.50', '-1.50', null]);
    await expect(open({ columns: ['prize'] }).describe()).rejects.toThrow(/"prize".*price/);
  });

  test('columns and nested fields are found by physical name after renames, and are null in older files', async () => {
    const rows = products([1], {
      shop: [structOf({ a: new arrow.Int32(), b: new arrow.Utf8() }), () => ({ a: 7, b: 'x' })],
    });
    const { table, open, alter } = await newTable(rows.schema);
    await table.append(rows);
    const stored = (name, physical, type) => ({
      name,
      type,
      nullable: true,
      metadata: { 'delta.columnMapping.physicalName': physical },
    });
    const shop = {
      type: 'struct',
      fields: [stored('a', 'b', 'string'), stored('b', 'a', 'long'), stored('c', 'new', 'date')],
    };
    const tags = { type: 'array', elementType: 'string' };
    await alter(
      (fields) =>
        fields.splice(
          1,
          3,
          stored('name', 'title', 'string'),
          stored('title', 'new', tags),
          stored('shop', 'shop', shop),
        ),
      {
        'delta.columnMapping.mode': 'name',
      },
    );
    expect((await open().run()).lines).toEqual([
      '{"id":1,"name":"product 1","title":null,"shop":{"a":"x","b":7,"c":null}}',
    ]);
  });

  test('dense and sparse Spark ML vectors become lists of one length', async () => {
    const vector = structOf({
      type: new arrow.Int8(),
      size: new arrow.Int32(),
      indices: listOf(new arrow.Int32()),
      values: listOf(new arrow.Float64()),
    });
    const forms = [
      { type: 1, size: null, indices: null, values: [0.5, 1.5, 2.5] },
      { type: 0, size: 3, indices: [2], values: [4.5] },
      null,
    ];
    const rows = products([0, 1, 2], { vec: [vector, (id) => forms[id]] });
    const { table, open, alter } = await newTable(rows.schema);
    await alter(([, , vec]) =>
      Object.assign(vec, { type: { type: 'udt', class: 'org.apache.spark.ml.linalg.VectorUDT', sqlType: vec.type } }),
    );
    await table.append(rows);
    expect((await open({ columns: ['vec'] }).run()).lines).toEqual([
      '{"vec":[0.5,1.5,2.5]}',
      '{"vec":[0.0,0.0,4.5]}',
      '{"vec":null}',
    ]);
  });

  test('a table on S3 may name files elsewhere in its connection, but not beyond', async () => {
    const specs = { bucket: { ...testConnections().bucket, prefix: uniqueName('delta') } };
    const connections = new Connections(specs);
    const store = openStore(connections, 'bucket', new AbortController().signal);
    onTestFinished(() => store.clear().finally(() => connections.close()));
    const [origin, clone] = await Promise.all(
      ['origin', 'clone'].map((name) => createDeltaTable(store.folder(name), products([]).schema)),
    );
    const file = await origin.append(products([1]));
    await clone.commit({ add: { ...file, path: `${store.url('origin').replace('s3:', 's3a:')}/${file.path}` } });
    await clone.append(products([2]));
    const source = sourceIn(specs, { type: 'delta', path: store.url('clone') });

    expect((await source.run()).ids.sort()).toEqual([1, 2]);
    await clone.commit({ add: { ...file, path: `${store.url()}-other/${file.path}` } });
    await expect(source.run()).rejects.toThrow('outside its connection');
  });

  test('no spelling of a path in the log leaves a directory connection', async () => {
    const { root, path, table, open } = await newTable();
    const file = await table.append(products([1]));
    const outside = join(root, 'outside.parquet');
    writeFileSync(outside, readFileSync(join(path, file.path)));
    const only = async (uri) => {
      await table.commit({ remove: file }, { add: Object.assign({ ...file }, { path: uri }) });
      file.path = uri;
      return open().run();
    };

    expect((await only(pathToFileURL(join(path, file.path)).href)).ids).toEqual([1]);
    for (const uri of [
      outside,
      pathToFileURL(outside).href,
      '../../outside.parquet',
      '%2E%2E%2F%2E%2E/outside.parquet',
      `file:${path}/../../outside.parquet`,
    ]) {
      await expect(only(uri), uri).rejects.toThrow('outside its connection');
    }
  });
});

describe('refusals', () => {
  test.each([
    [
      { minReaderVersion: 3, readerFeatures: ['deletionVectors', 'catalogManaged'] },
      'needs the feature catalogManaged, which',
    ],
    [{ minReaderVersion: 4 }, 'needs reader version 4'],
  ])('the protocol %j is refused by name, and earlier versions still read', async (protocol, message) => {
    const { table, open } = await newTable();
    await table.append(products([1]));
    await table.commit({ protocol });
    await expect(open().describe()).rejects.toThrow(message);
    expect((await open({ version: 1 }).run()).ids).toEqual([1]);
  });

  test('a change of type that is no widening is refused, unless its column is left out', async () => {
    const { open, alter } = await newTable();
    await alter(([id]) =>
      Object.assign(id, {
        type: 'double',
        metadata: { 'delta.typeChanges': [{ fromType: 'long', toType: 'double' }] },
      }),
    );
    await expect(open().describe()).rejects.toThrow('"id" changed from long to double');
    expect((await open({ columns: ['title'] }).describe()).columns).toHaveLength(1);
  });

  test.each([
    ['a gap in the log', ({ path }) => rmSync(join(path, commitName(1))), /lacks commits that version 2 needs/],
    [
      'a commit cut short',
      ({ path }) => writeFileSync(join(path, commitName(2)), '{"add":{"pa'),
      /02\.json is damaged/,
    ],
    ['an empty commit', ({ path }) => writeFileSync(join(path, commitName(2)), ''), /02\.json is damaged/],
    ['a vacuumed file', ({ path }, file) => rmSync(join(path, file.path)), /\.parquet, which is gone. VACUUM/],
    [
      'a file with other rows',
      ({ table }, file) => table.commit({ add: { ...file, stats: '{"numRecords":5}' } }),
      /has 1 rows.*says 5/,
    ],
    [
      'a file of other types',
      ({ alter }) => alter(([id]) => Object.assign(id, { type: 'integer' })),
      /\.parquet holds Int64 where the table has Int32/,
    ],
    [
      'a deleted row that the file lacks',
      ({ table }, file) =>
        table.commit(
          { remove: file },
          { add: { ...file, stats: null, deletionVector: { ...inlineVector([3]), cardinality: 0 } } },
        ),
      /names row 3 of a file that has 1/,
    ],
    ['no log', ({ path }) => rmSync(join(path, '_delta_log'), { recursive: true }), /no Delta table at/],
  ])('%s is a permanent error that says where', async (_, spoil, message) => {
    const made = await newTable();
    await made.table.append(products([1]));
    await spoil(made, await made.table.append(products([2])));
    await expect(made.open().run()).rejects.toMatchObject({
      name: 'JobError',
      message: expect.stringMatching(message),
    });
  });

  test('a version that is yet to come is refused, naming the newest', async () => {
    await expect((await newTable()).open({ version: 3 }).describe()).rejects.toThrow('no version 3. Its newest is 0');
  });
});

describe('sync', () => {
  async function synced(deletes) {
    const made = await newTable();
    const file = await made.table.append(products([1, 2]));
    const { mark, scope } = await made.open().run({ sync: { deletes } });
    expect(scope).toBe('all');
    return { ...made, file, next: (sync?) => made.open().run({ sync: { deletes, since: mark, ...sync } }) };
  }

  async function compact(table, files, ids) {
    const add = { ...(await table.writeFile(products(ids))), dataChange: false };
    await table.commit(...files.map((file) => ({ remove: { ...file, dataChange: false } })), { add });
  }

  test('an unchanged table gives nothing, opens no data file, and keeps its vector hints', async () => {
    const { path, file, next } = await synced(true);
    rmSync(join(path, file.path));
    const { scope, chunks, description } = await next();
    expect([scope, chunks, description.rows, description.columns[2].dim]).toEqual(['changes', [], 0, 3]);
  });

  test('after appends only the new files are read, with or without a watermark', async () => {
    const { table, next } = await synced(true);
    await table.append(products([3]));
    expect(await next()).toMatchObject({ scope: 'changes', ids: [3] });
    expect(await next({ watermark: 'id' })).toMatchObject({ scope: 'changes', ids: [3] });
    await expect(next({ watermark: 'updated' })).rejects.toThrow('"updated"');
  });

  test.each([
    [false, { scope: 'changes', ids: [4] }],
    [true, { scope: 'all', ids: [1, 2, 4] }],
  ])('after a removal, deletes: %s gives %j', async (deletes, expected) => {
    const { table, next } = await synced(deletes);
    await table.deleteFile(await table.append(products([3])));
    await table.append(products([4]));
    expect(await next()).toMatchObject(expected);
  });

  test('compaction is no change, but new rows that it moved are still delivered', async () => {
    const [quiet, busy] = [await synced(true), await synced(true)];
    await compact(quiet.table, [quiet.file], [1, 2]);
    await compact(busy.table, [busy.file, await busy.table.append(products([3]))], [1, 2, 3]);
    expect(await quiet.next()).toMatchObject({ scope: 'changes', ids: [] });
    expect(await busy.next()).toMatchObject({ scope: 'changes', ids: [1, 2, 3] });
  });

  test('everything is read for a new table at the same version, a changed schema, or deletes turned on', async () => {
    const everything = { scope: 'all', ids: [1, 2] };
    expect(await (await synced(false)).next({ deletes: true })).toMatchObject(everything);

    const { path, next, alter } = await synced(false);
    await alter(([id]) => Object.assign(id, { metadata: { comment: 'The key' } }));
    expect(await next()).toMatchObject({ scope: 'changes', ids: [] });
    await alter((fields) => fields.pop());
    expect(await next()).toMatchObject(everything);

    rmSync(path, { recursive: true });
    await (await createDeltaTable(path, products([]).schema)).append(products([1, 2]));
    expect(await next()).toMatchObject(everything);
  });
});

test('a sync after a RESTORE reads the files that came back', async () => {
  const { table, open } = await newTable();
  const old = await table.append(products([1, 2]));
  await table.deleteFile(old);
  const newer = await table.append(products([3]));
  const { mark: since } = await open().run({ sync: {} });
  await table.commit({ remove: { path: newer.path, dataChange: true } }, { add: old });
  expect((await open().run({ sync: { since } })).ids).toEqual([1, 2]);
});

test('a variant column is refused by its name, and `columns` reads the rest', async () => {
  const { path, table, open, alter } = await newTable(products([]).select(['id']).schema);
  await alter((fields) => fields.push({ name: 'payload', type: 'variant', nullable: true, metadata: {} }));
  const file = readFileSync(join(__dirname, '../../fixtures/delta/variant.parquet'));
  writeFileSync(join(path, 'variant.parquet'), file);
  await table.commit(
    { protocol: { minReaderVersion: 3, readerFeatures: ['variantType', 'variantShredding'] } },
    { add: { path: 'variant.parquet', size: file.length, dataChange: true } },
  );
  await expect(open().describe()).rejects.toThrow(/"payload" has the type variant.*Leave it out with `columns`/);
  expect((await open({ columns: ['id'] }).run()).ids).toEqual([0, 1, 2]);
});
