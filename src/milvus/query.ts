import type { RecordBatch } from 'apache-arrow';
import { dataOf } from '../data/batches';
import type { Column } from '../data/columns';
import { PassingFault } from '../job/errors';
import type { Milvus } from './client';
import { toPairs } from './protos';
import { callPatiently } from './wait';
import { decodeFields } from './wire/decode';

const QUERY_TIMEOUT_MS = 120_000;
const COUNT: Column = { name: 'count(*)', type: 'Int64', nullable: false };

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

/** Every row that matches. The server refuses, with `Code.tooLarge`, a result of more than about 64 MB. */
export async function queryRows(milvus: Milvus, name: string, fields: Column[], filter: string): Promise<RecordBatch> {
  return (await query(milvus, name, fields, filter)).batch;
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
