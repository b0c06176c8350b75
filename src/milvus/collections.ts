import { randomUUID } from 'node:crypto';
import type { CollectionSchema } from '../data/collection';
import { MilvusOutage } from '../job/outages';
import { Semaphore } from '../util/semaphore';
import { DEFAULT_DATABASE, type Milvus } from './client';
import { describeIndexes } from './indexes';
import { encodeMessage, fromPairs, type KeyValue, messageType, toPairs } from './protos';
import { countRows } from './query';
import { fromSchemaMessage, type SchemaMessage, toSchemaMessage } from './schema';
import { rowsOfFailedImports, segmentsOfFailedImports } from './segments';
import { Code, ignoring, isFailure, stillLoading } from './status';
import { callPatiently, waitForWork } from './wait';

export const DEFAULT_PARTITION = '_default';
/** Milvus Lite gives collections no id, so ours goes in a property. */
const ID_PROPERTY = 'temporal_milvus.id';
const UNMARKED = 'unmarked-';

export interface Collection extends CollectionSchema {
  /** Shared with no other collection, past or present, and safe in a file name. On Milvus, its own id. */
  id: string;
  /** The real name, also when it was asked for by an alias. */
  name: string;
  /** Fields of types that we cannot carry, such as arrays of structs. They are not in `fields`. */
  foreignFields: string[];
}

interface DescribeReply {
  schema: SchemaMessage;
  collectionID: string;
  shardsNum: number;
  consistencyLevel: string;
  properties: KeyValue[];
}

interface FlushReply {
  collSegIDs: Record<string, { data: string[] }>;
  collFlushTs: Record<string, string>;
}

/**
 * A collection that another client made on Milvus Lite is given its id here. With `readOnly` it is left as it is, and
 * its id differs on every call.
 */
export async function describeCollection(
  milvus: Milvus,
  nameOrAlias: string,
  { readOnly = false } = {},
): Promise<Collection | undefined> {
  const reply = await describe(milvus, nameOrAlias);
  if (!reply) return undefined;
  const { name } = reply.schema;
  if (!idOf(reply) && !readOnly) {
    await markOnce(milvus, name);
    return describeCollection(milvus, nameOrAlias, { readOnly: true });
  }
  const parts = await Promise.all([describeIndexes(milvus, name), listPartitions(milvus, name)]).catch(
    ignoring(Code.noCollection),
  );
  if (!parts) return undefined;

  const fields = fromSchemaMessage(reply.schema, parts[0]);
  const partitions = parts[1].filter((partition) => partition !== DEFAULT_PARTITION);
  const hasPartitionKey = fields.fields.some((field) => field.milvus?.partitionKey);
  const { [ID_PROPERTY]: _, ...properties } = fromPairs(reply.properties);
  return {
    id: idOf(reply) ?? `${UNMARKED}${randomUUID()}`,
    name,
    ...fields,
    ...(reply.schema.description && { description: reply.schema.description }),
    shards: reply.shardsNum,
    consistencyLevel: reply.consistencyLevel,
    properties,
    ...(hasPartitionKey ? { partitions: [], partitionCount: partitions.length } : { partitions }),
  };
}

/** Whether the collection has been neither dropped nor made again, as far as its id can tell. */
export async function stillExists(milvus: Milvus, { name, id }: Pick<Collection, 'name' | 'id'>): Promise<boolean> {
  const reply = await describe(milvus, name);
  return reply !== undefined && (id.startsWith(UNMARKED) || idOf(reply) === id);
}

function describe(milvus: Milvus, name: string): Promise<DescribeReply | undefined> {
  return milvus
    .call<DescribeReply>('DescribeCollection', { collectionName: name })
    .catch(ignoring(Code.noCollection, Code.noDatabase));
}

function idOf({ collectionID, properties }: DescribeReply): string | undefined {
  if (collectionID !== '0') return collectionID;
  return /^[\w-]+$/.exec(fromPairs(properties)[ID_PROPERTY] ?? '')?.[0];
}

const marking = new Semaphore();

/** One at a time, so that the second of two callers finds the first one's id. */
function markOnce(milvus: Milvus, name: string): Promise<void> {
  return marking.take(async () => {
    const reply = await describe(milvus, name);
    if (!reply || idOf(reply)) return;
    const properties = toPairs({ [ID_PROPERTY]: randomUUID() });
    await milvus.call('AlterCollection', { collectionName: name, properties });
  }, milvus.signal);
}

export async function ensureDatabase(milvus: Milvus): Promise<void> {
  if (milvus.database === DEFAULT_DATABASE) return;
  // Listing or creating databases needs rights beyond this one, so look inside it first.
  const isMissing = await milvus.call('ShowCollections', {}).then(
    () => false,
    (error) => {
      ignoring(Code.noDatabase, Code.notPermitted)(error);
      return error.code === Code.noDatabase;
    },
  );
  if (isMissing) await milvus.call('CreateDatabase', {}).catch(unlessItExists);
}

/**
 * Makes the collection and its partitions, but not its indexes. Where the name is taken, that collection keeps its
 * fields; the caller compares what is returned with what it wanted.
 */
export async function createCollection(milvus: Milvus, name: string, schema: CollectionSchema): Promise<Collection> {
  const server = await milvus.server();
  const hasPartitionKey = schema.fields.some((field) => field.milvus?.partitionKey);
  await callPatiently(milvus, 'CreateCollection', {
    collectionName: name,
    schema: encodeMessage(messageType('schema.CollectionSchema'), toSchemaMessage(name, schema, server)),
    shardsNum: schema.shards,
    consistencyLevel: schema.consistencyLevel ?? 'Bounded',
    properties: toPairs({ ...schema.properties, [ID_PROPERTY]: server.kind === 'lite' ? randomUUID() : undefined }),
    numPartitions: hasPartitionKey ? schema.partitionCount : undefined,
  }).catch(unlessItExists);
  // An earlier attempt may have stopped between the collection and its partitions.
  for (const partition of schema.partitions) await ensurePartition(milvus, name, partition);

  const collection = await describeCollection(milvus, name);
  if (!collection) throw new MilvusOutage(`The collection "${name}" was dropped as soon as it was made.`);
  return collection;
}

export async function ensurePartition(milvus: Milvus, name: string, partition: string): Promise<void> {
  const request = { collectionName: name, partitionName: partition };
  const exists = async () => (await milvus.call<{ value: boolean }>('HasPartition', request)).value;
  if (await exists()) return;
  // Milvus Lite's refusal of a partition that exists gives no reason, so look again.
  await callPatiently(milvus, 'CreatePartition', request).catch(async (error) => {
    if (!(await exists())) throw error;
  });
}

function unlessItExists(error: unknown): void {
  if (!isFailure(error) || !/already exist|create duplicate/i.test(error.reason)) throw error;
}

export async function dropCollection(milvus: Milvus, name: string): Promise<void> {
  await milvus.call('DropCollection', { collectionName: name }).catch(ignoring(Code.noCollection, Code.noDatabase));
}

export async function listCollections(milvus: Milvus): Promise<string[]> {
  const reply = await milvus
    .call<{ collectionNames: string[] }>('ShowCollections', {})
    .catch(ignoring(Code.noDatabase));
  return reply?.collectionNames ?? [];
}

async function listPartitions(milvus: Milvus, name: string): Promise<string[]> {
  return (await milvus.call<{ partitionNames: string[] }>('ShowPartitions', { collectionName: name })).partitionNames;
}

/**
 * The rows in storage, which needs no load. Deleted and replaced rows count until they are compacted, and the newest
 * may not count until a flush; but it is 0 only for a collection that holds none.
 */
export async function storedRows(milvus: Milvus, name: string): Promise<number> {
  const flushedRows = async () => {
    const { stats } = await milvus.call<{ stats: KeyValue[] }>('GetCollectionStatistics', { collectionName: name });
    const rows = Number(fromPairs(stats).row_count);
    return rows === 0 ? 0 : rows - (await rowsOfFailedImports(milvus, name));
  };
  const rows = await flushedRows();
  if (rows > 0 || (await milvus.server()).kind === 'lite') return rows;
  // Counting spares a flush, of which newer servers allow one in ten seconds.
  if (await isLoaded(milvus, name)) return countRows(milvus, name);
  await flush(milvus, name);
  return flushedRows();
}

/** Waits until every write so far is in storage, and returns the timestamp up to which that holds (0 on Lite). */
export async function flush(milvus: Milvus, name: string): Promise<bigint> {
  const sealed = await callPatiently<FlushReply>(milvus, 'Flush', { collectionNames: [name] });
  const flushTs = sealed.collFlushTs[name] ?? '0';
  const failed = await segmentsOfFailedImports(milvus, name);
  const segmentIDs = sealed.collSegIDs[name]?.data.filter((id) => !failed.has(id));
  const request = { collectionName: name, segmentIDs, flushTs };
  const state = () => milvus.call<{ flushed: boolean }>('GetFlushState', request);
  await waitForWork(milvus, `flushing "${name}"`, async () => ((await state()).flushed ? 'done' : 0));
  return BigInt(flushTs);
}

/** Whether `partition`, or else every partition, can be queried. A query skips those that are not loaded, silently. */
export async function isLoaded(milvus: Milvus, name: string, partition?: string): Promise<boolean> {
  return (await loadState(milvus, name, partition)) === 'LoadStateLoaded';
}

/** As `isLoaded`, but a load that is under way is a transient error. */
export async function isQueryable(milvus: Milvus, name: string): Promise<boolean> {
  const state = await loadState(milvus, name);
  if (state === 'LoadStateLoading') throw stillLoading(name);
  return state === 'LoadStateLoaded';
}

export async function loadState(milvus: Milvus, name: string, partition?: string): Promise<string> {
  const partitionNames = partition === undefined ? await listPartitions(milvus, name) : [partition];
  const reply = await milvus
    .call<{ state: string }>('GetLoadState', { collectionName: name, partitionNames })
    .catch(ignoring(Code.notLoaded, Code.partitionNotLoaded));
  return reply?.state ?? 'LoadStateNotLoad';
}

/** Whether a load has been asked for, and may not be complete yet. */
export async function isLoadedOrLoading(milvus: Milvus, name: string): Promise<boolean> {
  return ['LoadStateLoaded', 'LoadStateLoading'].includes(await loadState(milvus, name));
}

/** Waits until the collection can be queried. `holdMs` is as for `waitForWork`. */
export async function load(milvus: Milvus, name: string, holdMs?: number): Promise<void> {
  if (!(await isLoadedOrLoading(milvus, name))) {
    // Milvus Lite builds its indexes inside this call.
    await callPatiently(milvus, 'LoadCollection', { collectionName: name }, { timeoutMs: 600_000 });
  }
  await awaitLoading(milvus, name, 'progress', holdMs);
}

/** A collection that was loaded before an import shows the imported rows only after this. */
export async function startRefresh(milvus: Milvus, name: string): Promise<void> {
  await callPatiently(milvus, 'LoadCollection', { collectionName: name, refresh: true });
}

export function awaitRefresh(milvus: Milvus, name: string, holdMs?: number): Promise<void> {
  return awaitLoading(milvus, name, 'refreshProgress', holdMs);
}

function awaitLoading(milvus: Milvus, name: string, figure: 'progress' | 'refreshProgress', holdMs?: number) {
  const look = async () => {
    const reply = await milvus.call<Record<typeof figure, string>>('GetLoadingProgress', { collectionName: name });
    return Number(reply[figure]) === 100 ? 'done' : Number(reply[figure]);
  };
  return waitForWork(milvus, `loading "${name}"`, look, holdMs);
}
