import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { Connections } from '../../src/config/connections';
import { BATCH_BYTES, cutByBytes } from '../../src/data/batches';
import { openMilvus } from '../../src/milvus/client';
import { createCollection, dropCollection } from '../../src/milvus/collections';
import { importExtension, writeImportFile } from '../../src/milvus/import/files';
import { openImporter } from '../../src/milvus/import/open';
import { checkImportBucket } from '../../src/milvus/import/probe';
import { binlogReader } from '../../src/sources/milvus/binlog';
import { openStore } from '../../src/storage/open';
import { testConnections, uniqueName } from './servers';
import { batchOf, byId, field, rowsOf, schemaOf } from './typed-rows';

export const PLAIN_FIELDS = [field('id', 'Int64'), field('vec', 'FloatVector', { dim: 2 })];

export const plainRows = (count) =>
  Array.from({ length: count }, (_, id) => ({ id: BigInt(id), vec: Float32Array.of(id, 1) }));

/** Clients for the connection `milvus`, closed when the test ends. `specs` replace the usual connections. */
export function connect(specs = {}, database?: string) {
  const usual = testConnections();
  const connections = new Connections({ ...usual, bucket: { ...usual.bucket, prefix: uniqueName('in') }, ...specs });
  onTestFinished(() => connections.close());
  return {
    connections,
    milvus: openMilvus(connections, { connection: 'milvus', database }, new AbortController().signal),
  };
}

/** A new collection and its importer. Both, and the staged files, go when the test ends. */
export async function importTarget({ connections, milvus }, schema = schemaOf(PLAIN_FIELDS)) {
  const name = uniqueName('imported');
  const collection = await createCollection(milvus, name, schema);
  const importer = await openImporter(milvus, connections, name);
  if ('unavailable' in importer) throw new Error(importer.unavailable);
  const staged = [];
  onTestFinished(() => Promise.all([dropCollection(milvus, name), importer.store.remove(...staged)]).then(() => {}));

  async function stage(content, format = 'parquet') {
    const key = `job/${uniqueName('chunk')}${importExtension(format)}`;
    const batches = Array.isArray(content) ? cutByBytes(batchOf(schema.fields, content), BATCH_BYTES) : [content];
    staged.push(key);
    await importer.store.write(
      key,
      typeof content === 'string' ? content : writeImportFile(format, schema.fields, batches),
    );
    return key;
  }
  return { name, collection, importer, stage };
}

/** The steps of reading a collection's binlogs, with a scratch folder of their own. */
export function binlogsOf({ connections, milvus }, collection, spec = {}) {
  const reader = binlogReader(milvus, collection, spec, { connections, signal: milvus.signal });
  const scratch = openStore(connections, 'disk', milvus.signal).folder(uniqueName('scratch'));
  const split = (chunkRows = 1000) => reader.split(collection.fields, chunkRows, scratch);
  async function read(chunks, columns = collection.fields) {
    const rows = [];
    // Parts are stored as JSON.
    for (const { part } of JSON.parse(JSON.stringify(chunks))) {
      rows.push(await rowsOf(columns, reader.read(columns, part, scratch)));
    }
    return rows.flat();
  }
  return { reader, scratch, split, read, all: async (chunkRows?) => byId(await read(await split(chunkRows))) };
}

export async function outcomeOf(importer, id) {
  for (const deadline = Date.now() + 200_000; Date.now() < deadline; await sleep(100)) {
    const outcome = await importer.poll(id);
    if (outcome.state !== 'running') return outcome;
  }
  throw new Error(`The import ${id} did not end.`);
}

/** The real server imports one file at a time, so behind other tests' files a probe may end undecided. */
export async function probeUntilDecided(...args: Parameters<typeof checkImportBucket>) {
  let outcome = await checkImportBucket(...args);
  for (let tries = 0; outcome === 'undecided' && tries < 8; tries++) outcome = await checkImportBucket(...args);
  return outcome;
}
