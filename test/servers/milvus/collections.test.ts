import { describe, expect, onTestFinished, test } from 'vitest';
import { JobError } from '../../../src/job/errors';
import { pointAlias } from '../../../src/milvus/aliases';
import {
  createCollection,
  describeCollection,
  dropCollection,
  ensureDatabase,
  ensurePartition,
  flush,
  isLoaded,
  listCollections,
  load,
  storedRows,
} from '../../../src/milvus/collections';
import { awaitIndexes, createIndex } from '../../../src/milvus/indexes';
import { upsert } from '../../../src/milvus/write';
import { clientFor, milvusWithFaults } from '../../support/milvus';
import { idField, makeCollection, ok, scratchName, sdk, vectorField } from '../../support/sdk';
import { servers, uniqueName } from '../../support/servers';
import { batchOf, field, schemaOf } from '../../support/typed-rows';

const simple = schemaOf([field('id', 'Int64'), field('vec', 'FloatVector', { dim: 2 })]);
const hnsw = { params: { index_type: 'HNSW', metric_type: 'COSINE', params: '{"M":12,"efConstruction":80}' } };
const thrice = (run) => Promise.all([run(), run(), run()]);

describe.each(['milvus', 'lite'] as const)('on %s', (server) => {
  const open = (database?) => clientFor(servers[server], { database });
  const newName = () => scratchName(sdk(server));

  test('a collection is described as it was made, with its partitions and properties', async () => {
    const fields = [
      field('key', 'VarChar', { maxLength: 40 }),
      ...['Bool', 'Int8', 'Int16', 'Int32', 'Int64', 'Float', 'Double', 'JSON'].map((type) => field(`a${type}`, type)),
      // Milvus Lite keeps no limit on the length of an element.
      field('tags', 'Array', { elementType: 'VarChar', maxCapacity: 5, ...(server === 'milvus' && { maxLength: 9 }) }),
      field('vec', 'FloatVector', { dim: 3 }),
      field('$meta', 'JSON'),
    ];
    const schema = schemaOf(fields, { partitions: ['eu', 'us'], properties: { 'collection.ttl.seconds': '9000' } });
    const made = await createCollection(open(), newName(), schema);
    expect({ ...made, partitions: made.partitions.toSorted() }).toMatchObject(schema);
    expect(made.fields).toEqual(fields);
    expect(made.properties).toEqual(schema.properties);
  });

  test('a partition key and auto-id are kept, and the hidden partitions are not named', async () => {
    const fields = [...simple.fields, field('tenant', 'Int64', { milvus: { partitionKey: true } })];
    const schema = schemaOf(fields, { autoId: true, partitionCount: 16 });
    expect(await createCollection(open(), newName(), schema)).toMatchObject(schema);
  });

  test('every step of setting up may run three times at once, and again', async () => {
    const database = uniqueName('db');
    const milvus = open(database);
    onTestFinished(async () => {
      await milvus.call('DropAlias', { alias: 'live' });
      await thrice(() => dropCollection(milvus, 'c'));
      await milvus.call('DropDatabase', {});
    });
    expect(await describeCollection(milvus, 'c')).toBeUndefined();
    expect(await listCollections(milvus)).toEqual([]);

    for (let round = 0; round < 2; round++) {
      await thrice(() => ensureDatabase(milvus));
      const made = await thrice(() => createCollection(milvus, 'c', { ...simple, partitions: ['p'] }));
      expect(new Set(made.map(({ id }) => id)).size).toBe(1);
      await thrice(() => ensurePartition(milvus, 'c', 'q'));
      await thrice(() => createIndex(milvus, 'c', 'vec', hnsw));
      await awaitIndexes(milvus, 'c');
      await thrice(() => load(milvus, 'c'));
      await thrice(() => pointAlias(milvus, 'live', 'c'));
    }
    expect(await listCollections(milvus)).toEqual(['c']);
    expect(await isLoaded(milvus, 'c')).toBe(true);
    expect((await describeCollection(milvus, 'live')).partitions.toSorted()).toEqual(['p', 'q']);
  });

  test('a collection that is dropped and made again has a new id, whoever makes it', async () => {
    const [milvus, name] = [open(), newName()];
    const ids = [];
    for (const byUs of [true, true, false, false]) {
      if (byUs) await createCollection(milvus, name, simple);
      else await ok(sdk(server).createCollection({ collection_name: name, fields: [idField, vectorField(2)] }));
      const seen = await thrice(() => describeCollection(milvus, name));
      ids.push(...new Set(seen.map(({ id }) => id)));
      await dropCollection(milvus, name);
    }
    expect(ids).toHaveLength(4);
    expect(new Set(ids).size).toBe(4);
    for (const id of ids) expect(id).toMatch(/^[\w-]+$/);
  });

  test('an alias moves between collections, and cannot take the name of one', async () => {
    const milvus = open();
    const [first, second, alias] = [newName(), newName(), newName()];
    for (const name of [first, second]) {
      await createCollection(milvus, name, simple);
      await pointAlias(milvus, alias, name);
      expect((await describeCollection(milvus, alias)).name).toBe(name);
    }
    await milvus.call('DropAlias', { alias });
    await expect(pointAlias(milvus, first, second)).rejects.toBeInstanceOf(JobError);
  });

  test('rows that are neither flushed nor loaded are not taken for an empty collection', async () => {
    const [milvus, name] = [open(), newName()];
    const collection = await createCollection(milvus, name, simple);
    expect(await storedRows(milvus, name)).toBe(0);
    await upsert(milvus, collection, batchOf(simple.fields, [{ id: 1n, vec: [1, 2] }]));
    expect(await storedRows(milvus, name)).toBe(1);
    await upsert(milvus, collection, batchOf(simple.fields, [{ id: 2n, vec: [1, 2] }]));
    await flush(milvus, name);
    expect(await storedRows(milvus, name)).toBe(2);
  });

  test('a misspelt index is refused for good, and leaves room for the right one but not for a second', async () => {
    const [milvus, name] = [open(), newName()];
    const collection = await createCollection(milvus, name, simple);
    await upsert(milvus, collection, batchOf(simple.fields, [{ id: 1n, vec: [1, 2] }]));
    await flush(milvus, name);
    const other = (index_type) => createIndex(milvus, name, 'vec', { params: { index_type, metric_type: 'L2' } });
    await expect(other('HNSX')).rejects.toBeInstanceOf(JobError);
    await createIndex(milvus, name, 'vec', hnsw);
    await expect(other('FLAT')).rejects.toBeInstanceOf(JobError);
  });

  test('a type that the server lacks is refused by name', async () => {
    const schema = schemaOf([field('id', 'Int64'), field('half', 'Float16Vector', { dim: 2 })]);
    await expect(createCollection(open(), newName(), schema)).rejects.toThrow(/"half" is of type Float16Vector/);
  });
});

test('Milvus keeps shards, consistency and descriptions, and 2.3 is given no nullable fields or defaults', async () => {
  const price = field('price', 'Double', { milvus: { description: 'In euros' } });
  const traits = { shards: 2, consistencyLevel: 'Session', description: 'Kettles' };
  const schema = schemaOf([...simple.fields, { ...price, nullable: true, default: 1 }], traits);
  const made = await createCollection(clientFor(servers.milvus), scratchName(sdk()), schema);
  expect(made).toMatchObject(traits);
  expect(made.fields[2]).toEqual(price);
});

test('Milvus Lite keeps nullable fields, defaults and a BM25 function', async () => {
  const fields = [
    ...simple.fields,
    field('text', 'VarChar', { maxLength: 99, milvus: { params: { enable_analyzer: 'true' } } }),
    field('price', 'Double', { nullable: true }),
    field('big', 'Int64', { default: '9223372036854775807' }),
    field('zero', 'Int32', { default: 0 }),
    field('off', 'Bool', { default: false, nullable: true }),
    field('note', 'VarChar', { maxLength: 9, default: '' }),
  ];
  const functions = [
    { name: 'bm25', type: 'BM25', inputs: ['text'], outputs: [field('terms', 'SparseFloatVector')], params: {} },
  ];
  const made = await createCollection(
    clientFor(servers.lite),
    scratchName(sdk('lite')),
    schemaOf(fields, { functions }),
  );
  expect([made.fields, made.functions]).toEqual([fields, functions]);
});

test('HNSW and a scalar index go from Milvus to Milvus Lite and back, with the same parameters', async () => {
  const fields = [idField, vectorField(2), { name: 'title', data_type: 'VarChar', max_length: 9 }];
  let name = await makeCollection(sdk(), { fields, load: false });
  const index = { field_name: 'vec', index_type: 'HNSW', metric_type: 'COSINE', params: { M: 12, efConstruction: 80 } };
  await ok(sdk().createIndex({ collection_name: name, ...index }));
  await ok(sdk().createIndex({ collection_name: name, field_name: 'title', index_type: 'Trie' }));

  for (const [from, to] of [
    ['milvus', 'lite'],
    ['lite', 'milvus'],
  ] as const) {
    const source = await describeCollection(clientFor(servers[from]), name);
    const target = clientFor(servers[to]);
    name = scratchName(sdk(to));
    await createCollection(target, name, source);
    for (const field of source.fields) {
      for (const each of field.milvus?.indexes ?? []) await createIndex(target, name, field.name, each);
    }
    const { index_descriptions: made } = await ok(sdk(to).describeIndex({ collection_name: name }));
    expect(made.map(({ field_name }) => field_name).sort()).toEqual(['title', 'vec']);
    const pairs = made.find(({ field_name }) => field_name === 'vec').params;
    const params = Object.fromEntries(
      pairs.map(({ key, value }) => [key, key === 'params' ? JSON.parse(value) : value]),
    );
    expect({ field_name: 'vec', ...params }).toEqual(index);
  }
});

test('every call names the chosen database and no other', async () => {
  const database = uniqueName('db');
  await ensureDatabase(clientFor(servers.milvus, { database }));
  const { connection, calls } = await milvusWithFaults(servers.milvus.uri, {});
  const milvus = clientFor(connection, { database });
  await ensureDatabase(milvus);
  await createCollection(milvus, 'c', simple);
  await storedRows(milvus, 'c');
  await dropCollection(milvus, 'c');
  expect(new Set(calls.flatMap(({ header, request }) => [header, request.dbName]))).toEqual(new Set([database]));
  expect(calls.filter(({ method }) => method.includes('Database'))).toEqual([]);
  await milvus.call('DropDatabase', {});
});

test('the sealed segment of an import that a restart cut short is neither awaited nor counted', async () => {
  const rows = [1, 2, 3].map((id) => ({ id, vec: [id, 0] }));
  const name = await makeCollection(sdk(), { fields: [idField, vectorField(2)], rows, load: false });
  // What Milvus 2.3.5 answers after a kill between sealing that segment and flushing it, too brief a moment to aim at.
  const left = { segmentID: '77', numRows: '275', state: 'Sealed' };
  const { connection } = await milvusWithFaults(servers.milvus.uri, {
    ListImportTasks: () => ({ status: {}, tasks: [{ state: 'ImportFailedAndCleaned', segmentIds: [left.segmentID] }] }),
    async Flush(_, pass) {
      const reply = await pass();
      reply.collSegIDs[name].data.push(left.segmentID);
      return reply;
    },
    GetFlushState: ({ segmentIDs }, pass) => (segmentIDs.includes(left.segmentID) ? { status: {} } : pass()),
    async GetPersistentSegmentInfo(_, pass) {
      const reply = await pass();
      return { ...reply, infos: [...reply.infos, left] };
    },
    async GetCollectionStatistics(_, pass) {
      const reply = await pass();
      return { ...reply, stats: reply.stats.map(({ key, value }) => ({ key, value: `${Number(value) + 275}` })) };
    },
  });
  const milvus = clientFor(connection);
  await flush(milvus, name);
  expect(await storedRows(milvus, name)).toBe(3);
});
