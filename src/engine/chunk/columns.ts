import type { Data, RecordBatch } from 'apache-arrow';
import { type BadRow, dataOf, dropBadRows, makeBatch, nullData } from '../../data/batches';
import { cast } from '../../data/cast';
import { type Column, typeName } from '../../data/columns';

/** Rows of the columns `given` as the columns `wanted`, which differ only where a sync keeps to those of its first run. */
export function asColumns(
  batch: RecordBatch,
  given: Column[],
  wanted: Column[],
): { batch: RecordBatch; bad: BadRow[] } {
  let bad: BadRow[] = [];
  const entries = wanted.map((column): [string, Data] => {
    const from = given.find(({ name }) => name === column.name);
    if (!from) return [column.name, nullData(column, batch.numRows)];
    if (typeName(from) === typeName(column)) return [column.name, dataOf(batch, column.name)];
    const converted = cast(dataOf(batch, column.name), from, column);
    bad = bad.concat(converted.bad);
    return [column.name, converted.data];
  });
  return { batch: dropBadRows(makeBatch(entries), bad), bad };
}
