import type { Data, RecordBatch } from 'apache-arrow';
import { dataOf, nullData, take, withColumn } from '../../data/batches';
import { buildData } from '../../data/build';
import { DYNAMIC_COLUMN, PARTITION_COLUMN } from '../../data/columns';
import { JSON_VALUES, membersReader, objectText } from '../../data/dynamic-keys';
import { withDefault } from '../conform';
import type { MilvusPlan } from './plan';

/** What a collection holds for the rows of a batch. */
export interface Stored {
  rows: RecordBatch;
  /** For each row of the batch, its place in `rows`, or -1. */
  places: Int32Array;
  /** For each row of the batch, the partition that it stays in. */
  partitions?: string[];
}

/** The batch with every field: those that the job does not mention as they are stored, or else as a new row has them. */
export function wholeRows({ kept = [], mapping }: MilvusPlan, batch: RecordBatch, stored?: Stored): RecordBatch {
  const storedValues = (name: string) =>
    stored?.rows.schema.fields.some((field) => field.name === name)
      ? take(dataOf(stored.rows, name), stored.places)
      : undefined;
  let rows = batch;
  for (const entry of kept) {
    const { field } = entry;
    const values = storedValues(field.name) ?? nullData(field, batch.numRows);
    // A stored null stays null, whatever a new row would get.
    const isNull = (row: number) =>
      field.nullable && stored !== undefined && stored.places[row]! >= 0 && !values.getValid(row);
    const filled = withDefault(values, entry);
    const places = new Int32Array(batch.numRows).map((_, row) => (isNull(row) ? -1 : row));
    rows = withColumn(rows, field.name, filled === values ? values : take(filled, places));
  }

  const storedKeys = storedValues(DYNAMIC_COLUMN);
  if (storedKeys) {
    const own = mapping.find(({ field }) => field.name === DYNAMIC_COLUMN)!.extras!.map(({ name }) => name);
    const fields = [...mapping, ...kept].map(({ field }) => field.name);
    rows = withColumn(
      rows,
      DYNAMIC_COLUMN,
      mergeKeys(storedKeys, dataOf(batch, DYNAMIC_COLUMN), new Set([...own, ...fields])),
    );
  }
  return stored?.partitions
    ? withColumn(rows, PARTITION_COLUMN, buildData({ type: 'VarChar' }, stored.partitions))
    : rows;
}

/** A key of the job's own that a row lacks was null, and so is removed. */
function mergeKeys(stored: Data, sent: Data, own: Set<string>): Data {
  const [readStored, readSent] = [membersReader(stored), membersReader(sent)];
  const texts = Array.from({ length: sent.length }, (_, row) =>
    objectText([...[...readStored(row)].filter(([key]) => !own.has(key)), ...readSent(row)]),
  );
  return buildData(JSON_VALUES, texts);
}

/** Tells the rows in which a dynamic key of the job is null. A partial update can set keys, but not remove one. */
export function removesKey({ mapping }: MilvusPlan, batch: RecordBatch): (row: number) => boolean {
  const dynamic = mapping.find(({ field }) => field.name === DYNAMIC_COLUMN);
  if (dynamic?.from) return () => true;
  if (!dynamic?.extras?.length) return () => false;
  const read = membersReader(dataOf(batch, DYNAMIC_COLUMN));
  return (row) => read(row).size < dynamic.extras!.length;
}
