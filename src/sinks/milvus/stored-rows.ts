import type { RecordBatch } from 'apache-arrow';
import { dataOf, emptyBatch, withColumn } from '../../data/batches';
import { type Column, DYNAMIC_COLUMN } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { filterKeys } from '../../data/dynamic-keys';
import { keysOf } from '../../data/keys';
import { respell } from '../../data/text-types';
import type { Milvus } from '../../milvus/client';
import { allOf, keysFilter, shortKeysFilter } from '../../milvus/filters';
import { countRows, HIGHEST_INT64, query, queryRows, UnreadableRows } from '../../milvus/query';
import { Code, hasCode } from '../../milvus/status';
import type { MilvusPlan } from './plan';

export const KEYS_A_FILTER = 8192;
const PLACES_CHECKED = 4;

/** One row for each of these keys that the collection has. */
export async function readKeys(
  milvus: Milvus,
  name: string,
  key: Column,
  keys: string[],
  fields: Column[],
): Promise<RecordBatch> {
  const read = (some: string[]) => readKeys(milvus, name, key, some, fields);
  if (keys.length === 0) return emptyBatch(fields);
  try {
    return await queryRows(milvus, name, fields, shortKeysFilter(key, keys));
  } catch (error) {
    // Milvus 2.3 counts the highest Int64 but never returns it, so there that key is left to the count.
    if (error instanceof UnreadableRows && keys.includes(HIGHEST_INT64))
      return read(keys.filter((each) => each !== HIGHEST_INT64));
    if (!hasCode(error, Code.tooLarge) || keys.length === 1) throw error;
    return concatBatches([await read(keys.slice(0, keys.length >> 1)), await read(keys.slice(keys.length >> 1))]);
  }
}

/** Stored rows in the form in which the job sends them, so that the two can be compared. */
export function asSent(rows: RecordBatch, fields: Column[], { mapping }: MilvusPlan): RecordBatch {
  const dynamic = mapping.find(({ field }) => field.name === DYNAMIC_COLUMN);
  const ownKeys = dynamic?.from ? undefined : new Set(dynamic?.extras?.map(({ name }) => name));
  return fields.reduce((batch, field) => {
    const data = dataOf(batch, field.name);
    if (field.milvus?.textOf) return withColumn(batch, field.name, respell(field, data).data);
    if (field.name !== DYNAMIC_COLUMN || !ownKeys) return batch;
    return withColumn(
      batch,
      field.name,
      filterKeys(data, (key) => ownKeys.has(key)),
    );
  }, rows);
}

/** The named partition of each of these keys that is in one. A reply does not say, so they are asked one by one. */
export async function partitionsOf(milvus: Milvus, name: string, key: Column, keys: string[], partitions: string[]) {
  const found = new Map<string, string>();
  for (const partition of partitions) {
    const rest = keys.filter((each) => !found.has(each));
    if (rest.length === 0) break;
    const { batch } = await query(milvus, name, [key], shortKeysFilter(key, rest), { partition });
    for (const each of keysOf(batch, key)) found.set(each, partition);
  }
  return found;
}

/** A filter on the partition key searches one partition, so it misses a row that was put into another. */
export async function misplacedKeys(milvus: Milvus, plan: MilvusPlan, keys: string[]): Promise<string[]> {
  const field = [...plan.mapping, ...(plan.kept ?? [])].find((each) => each.field.milvus?.partitionKey)?.field;
  if (!field || keys.length === 0) return [];
  const key = plan.key!;
  const step = Math.ceil(keys.length / PLACES_CHECKED);
  const some = keys.filter((_, at) => at % step === 0);
  const rows = await readKeys(milvus, plan.target, key, some, [key, field]);
  const values = keysOf(rows, field);
  const found = await Promise.all(
    keysOf(rows, key).map(async (each, row) => {
      if (values[row] === null) return [];
      const filter = allOf(keysFilter(field, [values[row]!]), keysFilter(key, [each]));
      return (await countRows(milvus, plan.target, filter)) === 0 ? [each] : [];
    }),
  );
  return found.flat();
}
