import type { RecordBatch } from 'apache-arrow';
import { dataOf } from '../data/batches';
import type { Column } from '../data/columns';
import { JobError, PassingFault } from '../job/errors';
import type { Milvus } from './client';
import { allOf, keysFilter } from './filters';
import { toPairs } from './protos';
import type { SchemaMessage } from './schema';
import { callPatiently } from './wait';
import { decodeFields } from './wire/decode';

const QUERY_TIMEOUT_MS = 120_000;
const COUNT: Column = { name: 'count(*)', type: 'Int64', nullable: false };

const HIGHEST_INT64 = '9223372036854775807';
export const HIGHEST_ROW = `the row whose key is ${HIGHEST_INT64}`;

export class UnreadableRows extends JobError {
  constructor(collection: string, which: string) {
    const remedy = 'Read the collection with `via: binlog`, or use a newer Milvus.';
    super('BadData', `Milvus counts ${which} in "${collection}", but no query returns it. ${remedy}`);
  }
}

export interface QueryOptions {
  partition?: string;
  params?: Record<string, string | number | undefined>;
  /** See at least the writes up to this timestamp. Default: all so far, for which the server must wait a moment. */
  timestamp?: string;
}

/** Counts a key that was inserted or imported twice as two, where a query gives one row. */
export async function countRows(milvus: Milvus, name: string, filter = '', options?: QueryOptions): Promise<number> {
  const { batch } = await query(milvus, name, [COUNT], filter, options);
  if (batch.numRows !== 1) throw new PassingFault(`Milvus answered a count of "${name}" with no number.`);
  return Number(dataOf(batch, COUNT.name).values[0]);
}

/**
 * Every row that matches, or an error: `Code.tooLarge` for a result of more than about 64 MB, and `UnreadableRows`
 * for the key that some servers count and never return.
 */
export async function queryRows(milvus: Milvus, name: string, fields: Column[], filter: string): Promise<RecordBatch> {
  const listsOtherKeys = /^\w+ in \[("|[-\d,]*\]$)/.test(filter) && !filter.includes(HIGHEST_INT64);
  const [{ batch }, count] = await Promise.all([
    query(milvus, name, fields, filter),
    listsOtherKeys ? 0 : countRows(milvus, name, filter),
  ]);
  if (count > batch.numRows) {
    const { schema } = await milvus.call<{ schema: SchemaMessage }>('DescribeCollection', { collectionName: name });
    const { name: keyName, dataType } = schema.fields.find((field) => field.isPrimaryKey)!;
    const key = { name: keyName, type: dataType, nullable: false } as Column;
    if (await hidesHighestKey(milvus, name, key, filter)) throw new UnreadableRows(name, HIGHEST_ROW);
  }
  return batch;
}

/** Milvus 2.3 merges results with this key as its marker for "none left". */
export async function hidesHighestKey(
  milvus: Milvus,
  name: string,
  key: Column,
  filter?: string,
  options?: QueryOptions,
): Promise<boolean> {
  if (key.type !== 'Int64') return false;
  const highest = allOf(keysFilter(key, [HIGHEST_INT64]), filter);
  if ((await countRows(milvus, name, highest, options)) === 0) return false;
  return (await query(milvus, name, [key], highest, options)).batch.numRows === 0;
}

/** One query, as the server answers it. `snapshot` is the timestamp that it was read at, where the server tells. */
export async function query(
  milvus: Milvus,
  name: string,
  fields: Column[],
  filter: string,
  { partition, params = {}, timestamp }: QueryOptions = {},
): Promise<{ batch: RecordBatch; snapshot?: string }> {
  const request = {
    collectionName: name,
    partitionNames: partition === undefined ? [] : [partition],
    expr: filter,
    outputFields: fields.map((field) => field.name),
    queryParams: toPairs(params),
    consistencyLevel: timestamp === undefined ? 'Strong' : 'Session',
    guaranteeTimestamp: timestamp,
  };
  const reply = await callPatiently<{ fieldsData: Uint8Array[]; sessionTs: string }>(milvus, 'Query', request, {
    timeoutMs: QUERY_TIMEOUT_MS,
  });
  return {
    batch: decodeFields(reply.fieldsData, fields),
    snapshot: reply.sessionTs === '0' ? undefined : reply.sessionTs,
  };
}
