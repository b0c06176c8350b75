import type { RecordBatch } from 'apache-arrow';
import { dataOf, emptyBatch, makeBatch } from '../data/batches';
import { release } from '../data/bytes';
import type { Column } from '../data/columns';
import { concatBatches } from '../data/concat';
import { keysOf } from '../data/keys';
import { JobError } from '../job/errors';
import { MilvusOutage } from '../job/outages';
import type { Milvus } from './client';
import { allOf, keysFilter } from './filters';
import { inKeyOrder } from './keys';
import { toPairs } from './protos';
import type { SchemaMessage } from './schema';
import { callPatiently } from './wait';
import { decodeFields } from './wire/decode';

const QUERY_TIMEOUT_MS = 120_000;
const COUNT: Column = { name: 'count(*)', type: 'Int64', nullable: false };

export const HIGHEST_INT64 = '9223372036854775807';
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
  if (batch.numRows !== 1) throw new MilvusOutage(`Milvus answered a count of "${name}" with no number.`);
  return Number(dataOf(batch, COUNT.name).values[0]);
}

/**
 * Every row that matches, or an error: `Code.tooLarge` for a result of more than about 64 MB, and `UnreadableRows`
 * for a row that the server counts and never returns.
 */
export async function queryRows(milvus: Milvus, name: string, fields: Column[], filter: string): Promise<RecordBatch> {
  const [{ batch }, count] = await Promise.all([query(milvus, name, fields, filter), countRows(milvus, name, filter)]);
  if (batch.numRows >= count) return batch;

  const { schema } = await milvus.call<{ schema: SchemaMessage }>('DescribeCollection', { collectionName: name });
  const { name: keyName, dataType } = schema.fields.find((field) => field.isPrimaryKey)!;
  const key = { name: keyName, type: dataType, nullable: false } as Column;
  const withKey = [key, ...fields.filter((field) => field.name !== keyName)];
  const { rows } = await queryUntilCounted(milvus, { name, key, fields: withKey }, filter, count);
  return makeBatch(fields.map((field) => [field.name, dataOf(rows, field.name)]));
}

/**
 * Asks again for what a query left out, until the keys in hand account for `count` or no others are left. Even with no
 * limit, Milvus 2.3 drops the last rows of an unflushed segment that repeats a key. `stored` counts the duplicates too.
 */
export async function queryUntilCounted(
  milvus: Milvus,
  { name, key, fields }: { name: string; key: Column; fields: Column[] },
  filter: string,
  count: number,
  options?: QueryOptions,
): Promise<{ rows: RecordBatch; stored: number }> {
  let rows = emptyBatch(fields);
  let stored = 0;
  let rest = filter;
  // One empty answer proves nothing, since rows may come and go between a query and a count.
  for (let emptyAnswers = 0; emptyAnswers < 3; ) {
    const { batch } = await query(milvus, name, fields, rest, options);
    emptyAnswers = batch.numRows === 0 ? emptyAnswers + 1 : 0;
    if (batch.numRows > 0) {
      rows = inKeyOrder(concatBatches([rows, batch]), key.name);
      const listed = keysFilter(key, keysOf(rows, key));
      stored = rows.numRows >= count ? rows.numRows : await countRows(milvus, name, allOf(filter, listed), options);
      rest = allOf(filter, `not (${listed})`);
    }
    if (stored >= count || (await countRows(milvus, name, rest, options)) === 0) return { rows, stored };
  }
  throw new UnreadableRows(name, (await hidesHighestKey(milvus, name, key, filter, options)) ? HIGHEST_ROW : 'a row');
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
  const batch = decodeFields(reply.fieldsData, fields);
  reply.fieldsData.forEach(release);
  return { batch, snapshot: reply.sessionTs === '0' ? undefined : reply.sessionTs };
}
