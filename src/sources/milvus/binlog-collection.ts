import type { RecordBatch } from 'apache-arrow';
import { Connections } from '../../config/connections';
import { dataOf, makeBatch } from '../../data/batches';
import { type Column, DYNAMIC_COLUMN, PARTITION_COLUMN } from '../../data/columns';
import { JobError, START_AGAIN } from '../../job/errors';
import { suggest } from '../../job/parse';
import { TIMESTAMP } from '../../milvus/binlog/deletes';
import { listSegments, type Segment, TIMESTAMP_FIELD } from '../../milvus/binlog/segments';
import { readSpan, repeated, type Span } from '../../milvus/binlog/span';
import type { Milvus } from '../../milvus/client';
import type { Collection } from '../../milvus/collections';
import { fromPairs, type KeyValue } from '../../milvus/protos';
import { openStore } from '../../storage/open';
import type { Store } from '../../storage/store';

const FIRST_FIELD_ID = 100;

/** A collection as it lies in Milvus's bucket, where fields and partitions go by their ids. */
export class StoredCollection {
  readonly key: Column;

  private constructor(
    readonly milvus: Milvus,
    readonly collection: Collection,
    /** Milvus's own folder. */
    readonly root: Store,
    private readonly fieldIds: Map<string, string>,
    /** The names of the partitions that are read, by id. */
    private readonly partitions: Map<string, string>,
  ) {
    this.key = collection.fields.find((field) => field.name === collection.primaryKey)!;
  }

  static async open(milvus: Milvus, connections: Connections, collection: Collection, partition?: string) {
    const root = await rootOf(milvus, connections);
    const [fieldIds, all] = await Promise.all([fieldIdsOf(milvus, collection), partitionsOf(milvus, collection)]);
    const partitions = all.filter(([, name]) => partition === undefined || name === partition);
    if (partitions.length === 0) {
      const names = all.map(([, name]) => name);
      throw new JobError(
        'BadInput',
        `"${collection.name}" has no partition "${partition}".${suggest(partition!, names)}`,
      );
    }
    return new StoredCollection(milvus, collection, root, fieldIds, new Map(partitions));
  }

  async segments(): Promise<Segment[]> {
    const segments = await listSegments(this.milvus, this.collection.name);
    // Those of a dropped partition may be listed for a while.
    return segments.filter(({ partitionId }) => partitionId === '-1' || this.partitions.has(partitionId));
  }

  /** False once compaction has replaced any of them. */
  async stillHas(segments: Segment[]): Promise<boolean> {
    const ids = new Set((await this.segments()).map((segment) => segment.id));
    return segments.every((segment) => ids.has(segment.id));
  }

  /** The key and `TIMESTAMP` of every stored row. */
  keys(span: Span): AsyncIterable<RecordBatch> {
    return readSpan(this.root, span, [this.field(this.key), { id: TIMESTAMP_FIELD, column: TIMESTAMP }]);
  }

  /** Every stored row, dead or not. */
  async *rows(span: Span, columns: Column[]): AsyncIterable<RecordBatch> {
    // The key is always read, since the other fields may have no files that would tell how many rows there are.
    const others = columns.filter(({ name }) => name !== PARTITION_COLUMN && name !== this.key.name);
    const partition = this.partitions.get(span.segment.partitionId);
    if (partition === undefined) {
      throw changed(`A partition of "${this.collection.name}" was dropped`);
    }
    for await (const batch of readSpan(this.root, span, [this.key, ...others].map(this.field))) {
      const valuesOf = (column: Column) =>
        column.name === PARTITION_COLUMN ? repeated(column, partition, batch.numRows) : dataOf(batch, column.name);
      yield makeBatch(columns.map((column) => [column.name, valuesOf(column)]));
    }
  }

  private readonly field = (column: Column) => {
    const id = this.fieldIds.get(column.name);
    if (id === undefined && column.name === DYNAMIC_COLUMN) {
      throw new JobError(
        'BadInput',
        `"${this.collection.name}" has had a field dropped, so its binlogs do not show which hold the dynamic field. Load the collection, and use \`via: query\`.`,
      );
    }
    if (id === undefined) throw changed(`The field "${column.name}" of "${this.collection.name}" was dropped`);
    return { id, column };
  };
}

async function rootOf(milvus: Milvus, connections: Connections): Promise<Store> {
  const { connection } = milvus;
  const remedy = 'load the collection and use `via: query`';
  if (connection.type !== 'milvus' || (await milvus.server()).kind !== 'milvus') {
    throw new JobError('BadInput', `Milvus Lite and Zilliz Cloud have no binlogs to read: ${remedy}.`);
  }
  if (!connection.storage) {
    throw new JobError(
      'BadInput',
      `To read binlogs, set \`storage\` in the connection "${connection.name}" to Milvus's own bucket; or ${remedy}.`,
    );
  }
  // `rootPath` counts from the root of the bucket, whatever prefix the connection confines jobs to.
  const bucket = { ...connections.find(connection.storage, 's3'), prefix: undefined };
  const whole = connections.client(`whole-bucket:${bucket.name}`, () => new Connections({ [bucket.name]: bucket }));
  return openStore(whole, bucket.name, milvus.signal).folder(connection.rootPath);
}

async function fieldIdsOf(milvus: Milvus, { name, id }: Collection): Promise<Map<string, string>> {
  const { schema, collectionID, properties } = await milvus.call<{
    collectionID: string;
    properties?: KeyValue[];
    schema: { fields: { name: string; fieldID: string }[] };
  }>('DescribeCollection', { collectionName: name });
  if (collectionID !== id) throw changed(`"${name}" was dropped and made again`);

  const ids = new Map(schema.fields.map((field) => [field.name, field.fieldID]));
  const dynamicId = dynamicFieldId(
    [...ids.values()].map(Number),
    Number(fromPairs(properties ?? []).max_field_id ?? 0),
  );
  return ids.has(DYNAMIC_COLUMN) || dynamicId === undefined ? ids : ids.set(DYNAMIC_COLUMN, String(dynamicId));
}

/**
 * The server hides the dynamic field, so its id is the one that no other field has. Servers that can drop a field tell
 * the highest id ever given, and if several below that are free, there is no knowing which it is.
 */
export function dynamicFieldId(taken: number[], highestEver: number): number | undefined {
  const free: number[] = [];
  for (let id = FIRST_FIELD_ID; free.length === 0 || id <= highestEver; id++) if (!taken.includes(id)) free.push(id);
  return free.length === 1 ? free[0] : undefined;
}

async function partitionsOf(milvus: Milvus, { name }: Collection): Promise<[id: string, name: string][]> {
  type Reply = { partitionIDs: string[]; partitionNames: string[] };
  const { partitionIDs, partitionNames } = await milvus.call<Reply>('ShowPartitions', { collectionName: name });
  return partitionIDs.map((id, index) => [id, partitionNames[index]!]);
}

function changed(what: string): JobError {
  return new JobError('BadData', `${what} after the job began. ${START_AGAIN}`);
}
