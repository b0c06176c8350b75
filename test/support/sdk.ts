import { MilvusClient } from '@zilliz/milvus2-sdk-node';
import { onTestFinished } from 'vitest';
import { servers, uniqueName } from './servers';

/** The official SDK, as a second opinion on what we write and read. It gives Int64 values as strings. */

const clients = new Map<string, MilvusClient>();
const DEFAULTS = {
  telemetry: { enabled: false },
  maxRetries: 0,
  timeout: 120_000,
  logLevel: 'error',
  // The SDK pings every 10 s. After four idle pings Milvus Lite drops the connection, and any call just sent on it.
  channelOptions: { 'grpc.keepalive_time_ms': -1 },
};

/** The SDK's client for `milvus`, `lite`, or any other settings. */
export function sdk(server: 'milvus' | 'lite' | object = 'milvus'): MilvusClient {
  const settings = typeof server === 'string' ? { address: servers[server].uri } : server;
  const key = JSON.stringify(settings);
  if (!clients.has(key)) clients.set(key, new MilvusClient({ ...DEFAULTS, ...settings }));
  return clients.get(key);
}

/** The SDK resolves with a failed status; this throws it. */
export async function ok(call) {
  const reply = await call;
  const status = reply.status ?? reply;
  if (status.error_code !== 'Success' || status.code) throw new Error(`The SDK failed: ${status.reason}`);
  return reply;
}

/** A name for a collection or alias that is dropped, if it then exists, when the test ends. */
export function scratchName(client: MilvusClient, prefix = 'test'): string {
  const name = uniqueName(prefix);
  onTestFinished(() => dropCollection(client, name));
  return name;
}

/** Drops a collection with its aliases; given an alias, the collection behind it. */
export async function dropCollection(client: MilvusClient, nameOrAlias: string): Promise<void> {
  const described = await client.describeCollection({ collection_name: nameOrAlias });
  if (described.status.error_code !== 'Success') return;
  for (const alias of described.aliases) await client.dropAlias({ alias });
  await ok(client.dropCollection({ collection_name: described.schema.name }));
}

export const idField = { name: 'id', data_type: 'Int64', is_primary_key: true };
export const vectorField = (dim: number, name = 'vec') => ({ name, data_type: 'FloatVector', dim });

/**
 * Makes a collection for this test, inserts `rows`, and unless `load` is false indexes and loads it. `fields` and any
 * other options are the SDK's. Returns its name.
 */
export async function makeCollection(client: MilvusClient, { fields, rows = [], load = true, ...options }) {
  const collection_name = scratchName(client);
  await ok(client.createCollection({ collection_name, fields, ...options }));
  await insertRows(client, collection_name, rows);
  if (load) await indexAndLoad(client, collection_name);
  return collection_name;
}

export async function insertRows(client: MilvusClient, collection_name: string, rows, partition_name?: string) {
  for (let start = 0; start < rows.length; start += 5000) {
    await ok(client.insert({ collection_name, partition_name, data: rows.slice(start, start + 5000) }));
  }
}

/** Gives each vector field that has no index an exact one, and loads the collection. */
export async function indexAndLoad(client: MilvusClient, collection_name: string): Promise<void> {
  const { schema } = await ok(client.describeCollection({ collection_name }));
  const { index_descriptions: indexes } = await client.describeIndex({ collection_name });
  for (const { name, data_type, is_function_output } of schema.fields) {
    if (!data_type.endsWith('Vector') || indexes.some(({ field_name }) => field_name === name)) continue;
    const [index_type, metric_type] = {
      BinaryVector: ['BIN_FLAT', 'HAMMING'],
      SparseFloatVector: ['SPARSE_INVERTED_INDEX', is_function_output ? 'BM25' : 'IP'],
    }[data_type] ?? ['FLAT', 'L2'];
    await ok(client.createIndex({ collection_name, field_name: name, index_type, metric_type }));
  }
  await ok(client.loadCollection({ collection_name }));
}

/** The rows of a loaded collection of up to about 64 MB, by key. Milvus 2.3 may drop some if a key is stored twice. */
export async function readRows(client: MilvusClient, collection_name: string, options = {}) {
  const { schema } = await ok(client.describeCollection({ collection_name }));
  const { name, data_type } = schema.fields.find((field) => field.is_primary_key);
  const filter = data_type === 'Int64' ? `${name} >= 0 or ${name} < 0` : `${name} >= ""`;
  const request = { collection_name, filter, output_fields: ['*'], consistency_level: 'Strong', ...options };
  const { data } = await ok(client.query(request));
  const keyOf = (row) => (data_type === 'Int64' ? BigInt(row[name]) : row[name]);
  return data.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
}

/** `count(*)`, which unlike a query shows a key that is stored twice. */
export async function countStored(client: MilvusClient, collection_name: string, filter = ''): Promise<number> {
  const request = { collection_name, filter, output_fields: ['count(*)'], consistency_level: 'Strong' };
  return Number((await ok(client.query(request))).data[0]['count(*)']);
}
