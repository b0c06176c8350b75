import { setTimeout as sleep } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { PARTITION_COLUMN } from '../../../../src/data/columns';
import { JobError, TransientError } from '../../../../src/job/errors';
import { readBinlog } from '../../../../src/milvus/binlog/read-binlog';
import { listSegments } from '../../../../src/milvus/binlog/segments';
import { flush } from '../../../../src/milvus/collections';
import { upsert } from '../../../../src/milvus/write';
import { readMilvusCollection } from '../../../../src/sources/milvus/read-collection';
import { openStore } from '../../../../src/storage/open';
import { startNewerMilvus } from '../../../stand-ins/newer-milvus.mjs';
import { binlogsOf, connect, importTarget, PLAIN_FIELDS, plainRows } from '../../../support/importing';
import { indexAndLoad, insertRows, ok, sdk } from '../../../support/sdk';
import { servers, testConnections } from '../../../support/servers';
import { batchOf, byId, everyType, field, rowsOf, schemaOf, VECTORS } from '../../../support/typed-rows';

const config = { connections: testConnections() };

async function realCollection(schema) {
  const clients = connect();
  const { milvus } = clients;
  const { name, collection } = await importTarget(clients, schema);
  const segmentIds = async () => (await listSegments(milvus, name)).map(({ id }) => id);
  return {
    ...clients,
    name,
    collection,
    binlogs: binlogsOf(clients, collection),
    write: (rows, partition?) => upsert(milvus, collection, batchOf(collection.fields, rows), partition),
    remove: (ids) => ok(sdk().delete({ collection_name: name, filter: `id in ${JSON.stringify(ids)}` })),
    /** Waits until the server has rewritten a segment. It does so only once the segments are indexed. */
    async compact() {
      await flush(milvus, name);
      const before = await segmentIds();
      const isDone = async () => {
        await milvus.call('ManualCompaction', { collectionID: collection.id });
        const now = await segmentIds();
        return before.some((id) => !now.includes(id));
      };
      await vi.waitUntil(isDone, { timeout: 120_000, interval: 500 });
    },
  };
}

test.each(Object.keys(VECTORS))('every scalar type and a %s come out as they were written', async (vectorType) => {
  const { columns, rows } = everyType(vectorType);
  const { binlogs, collection, milvus, name, write } = await realCollection(schemaOf(columns, { shards: 1 }));
  expect((await binlogs.reader.sample(collection.fields)).numRows).toBe(0);
  await write(rows);

  expect(await binlogs.all()).toEqual(rows);
  expect(await rowsOf(columns, [await binlogs.reader.sample(collection.fields)])).toEqual(rows);

  const [{ partitionId, id }] = await listSegments(milvus, name);
  const folder = `files/insert_log/${collection.id}/${partitionId}/${id}`;
  for (const [at, column] of columns.entries()) {
    const batches = readBinlog(config, { connection: 'bucket', path: `${folder}/${100 + at}` });
    const values = await rowsOf([{ ...column, name: 'val' }], batches);
    expect(values).toEqual(rows.map((row) => ({ val: row[column.name] })));
  }
});

test('an empty collection has no chunks', async () => {
  const { binlogs } = await realCollection(schemaOf(PLAIN_FIELDS));
  expect(await binlogs.split()).toEqual([]);
});

test('rows tell their partition, and one partition can be read alone', async () => {
  const real = await realCollection(schemaOf(PLAIN_FIELDS, { partitions: ['tea'] }));
  const rows = plainRows(3);
  await real.write(rows.slice(0, 2), 'tea');
  await real.write(rows.slice(2));

  const columns = [field(PARTITION_COLUMN, 'VarChar'), PLAIN_FIELDS[0]];
  const read = byId(await real.binlogs.read(await real.binlogs.split(), columns));
  expect(read.map((row) => row[PARTITION_COLUMN])).toEqual(['tea', 'tea', '_default']);
  expect(await binlogsOf(real, real.collection, { partition: 'tea' }).all()).toEqual(rows.slice(0, 2));
  await expect(binlogsOf(real, real.collection, { partition: 'tee' }).split()).rejects.toThrow(
    /no partition "tee".*tea/,
  );
});

test("rows that have outlived the collection's TTL are left out", async () => {
  const real = await realCollection(schemaOf(PLAIN_FIELDS));
  await real.write(plainRows(3));
  await sleep(1100);
  const withTtl = (seconds) => ({ ...real.collection, properties: { 'collection.ttl.seconds': seconds } });
  expect(await binlogsOf(real, withTtl('1')).all()).toEqual([]);
  expect(await binlogsOf(real, withTtl('3600')).all()).toHaveLength(3);
});

test.each([
  ['Int64', 11, (key) => key],
  ['VarChar', 12, (key) => `key "${key}"`],
])('a random history with %s keys reads back, both ways, as its model says', async (type, seed, keyOf) => {
  const columns = [field('id', type, { maxLength: 16 }), PLAIN_FIELDS[1]];
  const real = await realCollection(schemaOf(columns, { shards: 2 }));
  await indexAndLoad(sdk(), real.name);
  const stored = (id) => (type === 'Int64' ? BigInt(id) : id);
  /** The versions of each key that are still stored, oldest first. */
  const model = new Map();

  const keys = fc.uniqueArray(fc.nat(59).map(keyOf), { minLength: 1, maxLength: 15 });
  const writes = fc.sample(fc.tuple(fc.constantFrom('insert', 'insert', 'upsert', 'delete'), keys), {
    seed,
    numRuns: 40,
  });
  const [pauses] = fc.sample(fc.shuffledSubarray(['flush', 'compact', 'flush'], { minLength: 3 }), {
    seed,
    numRuns: 1,
  });
  for (const [step, [kind, ids]] of writes.entries()) {
    if (kind === 'insert')
      await insertRows(
        sdk(),
        real.name,
        ids.map((id) => ({ id, vec: [step, 0] })),
      );
    if (kind === 'upsert') await real.write(ids.map((id) => ({ id: stored(id), vec: [step, 0] })));
    if (kind === 'delete') await real.remove(ids);
    for (const id of ids.map(stored)) {
      if (kind === 'delete') model.delete(id);
      else model.set(id, [...(kind === 'insert' ? (model.get(id) ?? []) : []), step]);
    }
    const pause = step % 10 === 9 && pauses.shift();
    if (pause) await (pause === 'flush' ? flush(real.milvus, real.name) : real.compact());
  }

  const expected = byId([...model].map(([id, versions]) => ({ id, vec: Float32Array.of(versions.at(-1), 0) })));
  expect([...model.values()].some((versions) => versions.length > 1)).toBe(true);
  const chunks = await real.binlogs.split(20);
  expect(byId(await real.binlogs.read(chunks))).toEqual(expected);
  expect(chunks.reduce((sum, chunk) => sum + chunk.rows, 0)).toBe(expected.length);

  const read = (via) =>
    rowsOf(columns, readMilvusCollection(config, { connection: 'milvus', collection: real.name, via }));
  expect(byId(await read('binlog'))).toEqual(expected);
  const queried = byId(await read('query'));
  expect(queried.map(({ id }) => id)).toEqual(expected.map(({ id }) => id));
  for (const { id, vec } of queried) expect(model.get(id)).toContain(vec[0]);
});

test('chunks outlive a compaction, also once the old files are gone', async () => {
  const real = await realCollection(schemaOf(PLAIN_FIELDS, { shards: 1 }));
  await indexAndLoad(sdk(), real.name);
  const rows = plainRows(60);
  await real.write(rows.slice(0, 30));
  await flush(real.milvus, real.name);
  await real.write(rows.slice(30));
  await real.remove([0]);
  const chunks = await real.binlogs.split(20);
  const before = await real.binlogs.read(chunks);
  expect(byId(before)).toEqual(rows.slice(1));

  await real.write([{ id: 99n, vec: [0, 0] }]);
  await real.compact();
  expect(await real.binlogs.read(chunks)).toEqual(before);

  // What Milvus's garbage collector does some hours later.
  const root = openStore(connect({ bucket: config.connections.bucket }).connections, 'bucket', real.milvus.signal);
  const spans = chunks.flatMap(({ part }) => part.spans);
  const isGone = async () => {
    const live = (await listSegments(real.milvus, real.name)).map(({ id }) => id);
    return spans.every(({ segment }) => !live.includes(segment.id));
  };
  await vi.waitUntil(isGone, { timeout: 60_000, interval: 250 });
  await root.remove(
    ...spans.flatMap(({ groups }) => groups.flatMap(({ files }) => files.map(({ key }) => `files/${key}`))),
  );
  expect(await real.binlogs.read(chunks)).toEqual(before);
});

test('a filter, a wrong `rootPath`, no `storage` and Milvus Lite are each refused with the remedy', async () => {
  const real = await realCollection(schemaOf(PLAIN_FIELDS));
  await real.write(plainRows(1));
  expect(() => binlogsOf(real, real.collection, { filter: 'id > 0' })).toThrow('`via: query`');

  const { milvus, lite } = config.connections;
  for (const [spec, remedy] of [
    [{ ...milvus, rootPath: 'elsewhere' }, '`minio.rootPath`'],
    [{ ...milvus, storage: undefined }, 'set `storage`'],
    [{ ...lite, storage: 'bucket' }, 'no binlogs to read'],
  ]) {
    const error = await binlogsOf(connect({ milvus: spec }), real.collection)
      .split()
      .catch((caught) => caught);
    expect(error).toBeInstanceOf(JobError);
    expect(error.message).toContain(remedy);
  }
});

test('nothing is read while an import runs', async ({ onTestFinished }) => {
  const service = await startNewerMilvus(servers);
  onTestFinished(service.stop);
  const clients = connect({ milvus: service.connection });
  const { collection, importer, stage } = await importTarget(clients);
  service.faults.stall = true;
  const id = await importer.submit(await stage(plainRows(1)));

  const error = await binlogsOf(clients, collection)
    .split()
    .catch((caught) => caught);
  expect(error).toBeInstanceOf(TransientError);
  expect(error.message).toContain(id);
});
