import { describe, expect, test } from 'vitest';
import { JobError, TransientError } from '../../../../src/job/errors';
import { createCollection, dropCollection, flush } from '../../../../src/milvus/collections';
import { upsert } from '../../../../src/milvus/write';
import { readMilvusCollection } from '../../../../src/sources/milvus/read-collection';
import { clientFor, milvusWithFaults } from '../../../support/milvus';
import {
  idField,
  indexAndLoad,
  insertRows,
  makeCollection,
  ok,
  scratchName,
  sdk,
  vectorField,
} from '../../../support/sdk';
import { servers, testConnections } from '../../../support/servers';
import { planSource, SUITE_COLUMNS, sourceSuite, suiteBatch } from '../../../support/source-suite';
import { batchOf, field, schemaOf } from '../../../support/typed-rows';

const fields = [idField, vectorField(2), { name: 'n', data_type: 'Int32' }];
const rowsFor = (ids) => ids.map((id, n) => ({ id: `${id}`, vec: [1, 2], n }));
const upTo = (count) => Array.from({ length: count }, (_, id) => BigInt(id));
const idsOf = (rows) => rows.map(({ id }) => id);
const ascending = (ids) => ids.toSorted((a, b) => (a < b ? -1 : 1));
const plan = (connection, collection, keys = {}, chunkRows = 1000) =>
  planSource({ type: 'milvus', connection, collection, ...keys }, testConnections(), { chunkRows });

async function stored(server, schema, ...batches) {
  const milvus = clientFor(servers[server]);
  const collection = await createCollection(milvus, scratchName(sdk(server)), schema);
  for (const batch of batches) {
    await upsert(milvus, collection, batch);
    if (batch !== batches.at(-1)) await flush(milvus, collection.name);
  }
  await indexAndLoad(sdk(server), collection.name);
  return collection.name;
}

sourceSuite('a collection read from its binlogs', {
  connections: testConnections,
  store: async (rows) => {
    const collection = await stored('milvus', schemaOf(SUITE_COLUMNS), suiteBatch(rows));
    return { type: 'milvus', connection: 'milvus', collection, via: 'binlog' };
  },
});

describe.each(['milvus', 'lite'] as const)('on %s', (server) => {
  sourceSuite('a collection read by query', {
    connections: testConnections,
    store: async (rows) => {
      const collection = await stored(server, schemaOf(SUITE_COLUMNS), suiteBatch(rows));
      return { type: 'milvus', connection: server, collection, via: 'query' };
    },
  });

  test('35 rows that match a filter, 10 to a chunk, are 35 distinct rows with the chosen fields', async () => {
    const name = await makeCollection(sdk(server), { fields, rows: rowsFor(upTo(100).reverse()) });
    const source = await plan(server, name, { filter: 'n < 5 or n >= 70', fields: ['n'] }, 10);
    expect(source.chunks.map(({ rows }) => rows)).toEqual([10, 10, 10, 5]);
    expect(source.description).toMatchObject({ rows: 35, key: ['id'], keyIsUnique: true });
    const expected = upTo(100).map((id) => ({ id, n: 99 - Number(id) }));
    expect(await source.rows()).toEqual(expected.filter(({ n }) => n < 5 || n >= 70));

    for (const filter of ['n < 5) or (n > 5', 'nn > 1', 'n']) {
      await expect(plan(server, name, { filter })).rejects.toMatchObject({
        kind: 'BadInput',
        message: expect.stringContaining('`filter`'),
      });
    }
    await expect(plan(server, name, { fields: ['vek'] })).rejects.toThrow('Did you mean "vec"?');
    await expect(plan(server, `${name}x`)).rejects.toThrow(`Did you mean "${name}"?`);
  });

  test('skewed keys in overlapping segments give even chunks and every row', async () => {
    const columns = [field('id', 'Int64'), field('vec', 'FloatVector', { dim: 2 })];
    // Milvus Lite is too slow a writer for more keys than one listing holds.
    const size = server === 'lite' ? 1000 : 6000;
    const ids = [-(2n ** 63n), ...upTo(3 * size - 1000), ...upTo(999).map((id) => 2n ** 63n - 2n - id * 2n ** 40n)];
    const third = (which) =>
      ids
        .filter((_, at) => at % 3 === which)
        .reverse()
        .map((id) => ({ id, vec: [1, 2] }));
    const name = await stored(server, schemaOf(columns), ...[0, 1, 2].map((which) => batchOf(columns, third(which))));
    const source = await plan(server, name, {}, size);
    expect(source.chunks.map(({ rows }) => rows)).toEqual([size, size, size]);
    expect(idsOf(await source.rows())).toEqual(ascending(ids));
    expect(idsOf(await (await plan(server, name, {}, 50_000)).rows())).toEqual(ascending(ids));
  });

  test('any text can be the key at which a chunk ends', async () => {
    const columns = [field('id', 'VarChar'), field('vec', 'FloatVector', { dim: 2 })];
    const ids = ['', '\n', '"', "'", '\\', '\\"', 'a', 'é', '\ufeffa', '\uffff', '😀'];
    const rows = ids.toReversed().map((id) => ({ id, vec: [1, 2] }));
    const source = await plan(server, await stored(server, schemaOf(columns), batchOf(columns, rows)), {}, 1);
    expect(source.chunks).toHaveLength(ids.length);
    expect(idsOf(await source.rows())).toEqual(ids);
  });

  test('each row tells its partition and dynamic fields, unless one partition is chosen', async () => {
    const client = sdk(server);
    const rows = rowsFor(upTo(5));
    const name = await makeCollection(client, {
      fields,
      rows: rows.slice(0, 2),
      enable_dynamic_field: true,
      load: false,
    });
    for (const partition_name of ['eu', 'empty'])
      await ok(client.createPartition({ collection_name: name, partition_name }));
    await insertRows(
      client,
      name,
      rows.slice(2).map((row) => ({ ...row, colour: 'red' })),
      'eu',
    );
    await indexAndLoad(client, name);

    const all = await plan(server, name, {}, 2);
    expect((await all.rows()).map((row) => [row.$partition, JSON.parse(row.$meta).colour])).toEqual([
      ...Array(2).fill(['_default', undefined]),
      ...Array(3).fill(['eu', 'red']),
    ]);
    expect(all.description.collection.partitions.toSorted()).toEqual(['empty', 'eu']);
    expect(all.description.columns[1].milvus.indexes[0].params).toMatchObject({
      index_type: 'FLAT',
      metric_type: 'L2',
    });

    const one = await plan(server, name, { partition: 'eu' });
    expect(idsOf(await one.rows())).toEqual([2n, 3n, 4n]);
    expect(one.description.columns.map((each) => each.name)).toEqual(['id', 'vec', 'n', '$meta']);
    await expect(plan(server, name, { partition: 'ue' })).rejects.toThrow('Did you mean "eu"?');
  });
});

test('keys that were inserted twice are read once, with a warning that explains the count', async () => {
  const name = await makeCollection(sdk(), { fields, rows: rowsFor(upTo(30)) });
  await insertRows(sdk(), name, rowsFor([3, 4, 4, 29]));
  const source = await plan('milvus', name, {}, 7);
  expect(idsOf(await source.rows())).toEqual(upTo(30));
  // In one page, Milvus 2.3 would leave out the last three.
  expect(idsOf(await (await plan('milvus', name)).rows())).toEqual(upTo(30));
  expect(source.description.warnings.at(-1)).toMatch(/counts 34 rows .* 30 keys.* older row/);
});

test('the key that Milvus 2.3 never returns is read from the binlogs, or else is an error', async () => {
  const ids = [1n, 2n ** 63n - 1n];
  const name = await makeCollection(sdk(), { fields, rows: rowsFor(ids.slice(0, 1)) });
  const early = await plan('milvus', name);
  await insertRows(sdk(), name, rowsFor(ids.slice(1)));
  expect(ascending(idsOf(await (await plan('milvus', name)).rows()))).toEqual(ids);
  await expect(plan('milvus', name, { via: 'query' })).rejects.toThrow(/no query returns it/);
  await expect(early.rows()).rejects.toThrow(/no query returns it/);
});

test('a collection that is not loaded is read from its binlogs, or refused with both remedies', async () => {
  const name = await makeCollection(sdk(), { fields, rows: rowsFor(upTo(3)), load: false });
  const source = await plan('milvus', name);
  expect([source.description.snapshot.via, idsOf(await source.rows())]).toEqual(['binlog', upTo(3)]);

  const noBucket = { milvus: { type: 'milvus', ...servers.milvus } };
  await expect(planSource({ type: 'milvus', collection: name }, noBucket)).rejects.toThrow(/load it.*no `storage`/);
  await expect(plan('milvus', name, { filter: 'n > 0' })).rejects.toThrow(/load it.*`filter`/);
  await expect(plan('milvus', name, { via: 'query' })).rejects.toThrow(/load it.*via: binlog/);
});

test('a collection with only some partitions loaded is not taken for loaded', async () => {
  const collection_name = await makeCollection(sdk(), { fields, rows: rowsFor([1]), load: false });
  await ok(sdk().createPartition({ collection_name, partition_name: 'hot' }));
  await insertRows(sdk(), collection_name, rowsFor([2]), 'hot');
  await ok(sdk().createIndex({ collection_name, field_name: 'vec', index_type: 'FLAT', metric_type: 'L2' }));
  await ok(sdk().loadPartitionsSync({ collection_name, partition_names: ['hot'] }));
  await expect(plan('milvus', collection_name, { via: 'query' })).rejects.toThrow(/until it is loaded/);
  expect(idsOf(await (await plan('milvus', collection_name, { via: 'query', partition: 'hot' })).rows())).toEqual([2n]);
});

test("an auto-id collection's keys are read as they are and announced, and a function's output is left out", async () => {
  const text = field('text', 'VarChar', { maxLength: 9, milvus: { params: { enable_analyzer: 'true' } } });
  const columns = [field('id', 'Int64'), text];
  const functions = [
    { name: 'bm25', type: 'BM25', inputs: ['text'], outputs: [field('terms', 'SparseFloatVector')], params: {} },
  ];
  const name = await stored('lite', schemaOf(columns, { autoId: true, functions }));
  const { IDs } = await ok(sdk('lite').insert({ collection_name: name, data: [{ text: 'tea' }] }));

  const source = await plan('lite', name);
  expect(await source.rows()).toEqual([{ id: BigInt(IDs.int_id.data[0]), text: 'tea' }]);
  expect(source.description.collection.functions[0].outputs[0].milvus.indexes[0].params.metric_type).toBe('BM25');
  expect(source.description.warnings).toEqual([
    expect.stringMatching(/during the copy/),
    expect.stringMatching(/auto-id/),
  ]);
  expect((await plan('lite', name, { fields: ['id'] })).description.collection.functions).toEqual([]);
});

test('a job stays with its collection when the alias moves, and stops if that is made again', async () => {
  const milvus = clientFor(servers.lite);
  const schema = schemaOf([field('id', 'Int64'), field('vec', 'FloatVector', { dim: 2 })]);
  const holding = (id) => stored('lite', schema, batchOf(schema.fields, [{ id, vec: [1, 2] }]));
  const [first, second] = [await holding(1n), await holding(2n)];
  await milvus.call('CreateAlias', { collectionName: first, alias: `${first}_live` });
  const source = await plan('lite', `${first}_live`);
  await milvus.call('AlterAlias', { collectionName: second, alias: `${first}_live` });
  expect(idsOf(await source.rows())).toEqual([1n]);

  await dropCollection(milvus, first);
  await createCollection(milvus, first, schema);
  await expect(source.rows()).rejects.toThrow(/was dropped during the job/);
});

describe('behind a stand-in for a server that misbehaves', () => {
  const isPage = ({ outputFields }) => outputFields.includes('vec');
  const limitOf = ({ queryParams }) => queryParams.find(({ key }) => key === 'limit');
  const except = (request, ids) => ({ expr: `(${request.expr}) and id not in [${ids}]` });

  /** Plans a read of 50 rows on Milvus Lite, whose queries go through this handler. */
  async function behind(Query, version = 'milvus_lite-3.2.2') {
    const name = await makeCollection(sdk('lite'), { fields, rows: rowsFor(upTo(50)) });
    const { connection, calls } = await milvusWithFaults(servers.lite.uri, { Query }, version);
    const source = await planSource({ type: 'milvus', collection: name }, { milvus: connection }, { chunkRows: 20 });
    return { ...source, name, calls };
  }

  test('paging that skips rows and stops early loses none', async () => {
    const skipping = (request, pass) =>
      pass(limitOf(request) && { expr: `(${request.expr}) and n in [3, 10, 17, 24]` });
    const source = await behind(skipping);
    expect(idsOf(await source.rows())).toEqual(upTo(50));
    expect(source.description.warnings).toHaveLength(1);
  });

  test('a page that is too large is halved until it fits', async () => {
    const source = await behind(async (request, pass) => {
      const reply = await pass();
      const fits = !isPage(request) || reply.fieldsData[0].scalars.longData.data.length <= 4;
      return fits ? reply : { status: { code: 65_535, errorCode: 1, reason: 'query results exceed the limit size' } };
    });
    expect(idsOf(await source.rows())).toEqual(upTo(50));
  });

  test('a page that fails, or lacks rows that are still there, is an error and never a shorter read', async () => {
    let fault = (_, pass) => pass();
    const source = await behind((request, pass) => (isPage(request) ? fault(request, pass) : pass()));
    fault = () => ({ status: { code: 503, reason: 'channel not available' } });
    await expect(source.rows()).rejects.toBeInstanceOf(TransientError);
    fault = (request, pass) => pass(except(request, [25]));
    await expect(source.rows()).rejects.toThrow(/no query returns it/);
  });

  test('a new row does not hide one that its page lacks', async () => {
    let name = '';
    const source = await behind(async (request, pass) => {
      if (!name || !isPage(request) || !request.expr.includes('39') || request.expr.includes('19')) return pass();
      await ok(sdk('lite').upsert({ collection_name: name, data: rowsFor([50]) }));
      return pass(except(request, [45]));
    });
    name = source.name;
    await expect(source.rows()).rejects.toThrow(/no query returns it/);
  });

  test('keys are listed once, and rows that take the place of others afterwards are read all the same', async () => {
    const source = await behind((_, pass) => pass());
    await ok(sdk('lite').delete({ collection_name: source.name, filter: 'id in [45]' }));
    await insertRows(sdk('lite'), source.name, rowsFor([70]));
    source.calls.length = 0;
    expect(idsOf(await source.rows())).toEqual([...upTo(50).filter((id) => id !== 45n), 70n]);
    expect(source.calls.filter(({ method, request }) => method === 'Query' && limitOf(request))).toEqual([]);
  });

  test('a row that is counted but never listed is a permanent error', async () => {
    const hiding = (request, pass) => pass(request.outputFields[0] === 'count(*)' ? {} : except(request, [25]));
    await expect(behind(hiding)).rejects.toBeInstanceOf(JobError);
  });

  test('a row that is deleted between the listing and its page is no fault', async () => {
    let name = '';
    const source = await behind(async (request, pass) => {
      if (name && isPage(request)) await ok(sdk('lite').delete({ collection_name: name, filter: 'id in [5]' }));
      return pass();
    });
    name = source.name;
    expect(idsOf(await source.rows())).toEqual(upTo(50).filter((id) => id !== 5n));
  });

  test('every query reads as of the snapshot, until compaction has taken rows out of it', async () => {
    let lost = [];
    const withSnapshots = async (request, pass) => {
      const reply = await pass(request.guaranteeTimestamp === '777' && lost.length > 0 ? except(request, lost) : {});
      return { ...reply, sessionTs: 777 };
    };
    const source = await behind(withSnapshots, 'v2.6.0');
    source.calls.length = 0;
    expect(idsOf(await source.rows())).toEqual(upTo(50));
    const queries = source.calls.filter(({ method }) => method === 'Query');
    expect(queries.length).toBeGreaterThan(0);
    for (const { request } of queries) {
      expect(request.guaranteeTimestamp).toBe('777');
      expect(request.queryParams).toContainEqual({ key: 'iterator', value: 'true' });
    }
    lost = [21, 22];
    expect(idsOf(await source.rows())).toEqual(upTo(50));
  });
});

test('readMilvusCollection gives the batches and warnings with no job, and stops at the signal', async () => {
  const collection = await makeCollection(sdk('lite'), { fields, rows: rowsFor(upTo(9)) });
  const config = { connections: { main: { type: 'milvus', uri: servers.lite.uri } } };
  const read = async (options) => {
    const ids = [];
    for await (const batch of readMilvusCollection(config, { collection, ...options }))
      ids.push(...batch.getChild('id'));
    return ids;
  };
  const warnings = [];
  expect(await read({ filter: 'n < 4', onWarning: (warning) => warnings.push(warning) })).toEqual(upTo(4));
  expect(warnings).toHaveLength(1);
  await expect(read({ signal: AbortSignal.abort(new Error('enough')) })).rejects.toThrow('enough');
  await expect(read({ fliter: 'n < 4' })).rejects.toThrow('Did you mean "filter"?');
  await expect(read({ via: 'binlog' })).rejects.toThrow(/Milvus Lite has none/);
});
