import type { Data, RecordBatch } from 'apache-arrow';
import { type BadRow, dataOf, dropBadRows, makeBatch, nullData } from '../../data/batches';
import { cast } from '../../data/cast';

import { type Column, DYNAMIC_COLUMN, typeName } from '../../data/columns';
import { JSON_VALUES, valuesOfKey } from '../../data/dynamic-keys';
import { withRemedy } from '../../sinks/remedies';

/** Rows of the columns `given` as the columns `wanted`, which differ where a sync keeps to those of its first run, and by dynamic keys. */
export function asColumns(
  batch: RecordBatch,
  given: Column[],
  wanted: Column[],
): { batch: RecordBatch; bad: BadRow[] } {
  let bad: BadRow[] = [];
  const entries = wanted.map((column): [string, Data] => {
    const own = given.find(({ name }) => name === column.name);
    const from = own ?? (column.isDynamicKey ? JSON_VALUES : undefined);
    if (!from) return [column.name, nullData(column, batch.numRows)];
    const data = own ? dataOf(batch, column.name) : valuesOfKey(dataOf(batch, DYNAMIC_COLUMN), column.name);
    if (typeName(from) === typeName(column)) return [column.name, data];
    const converted = cast(data, from, column);
    bad = bad.concat(
      column.isDynamicKey ? converted.bad : converted.bad.map((each) => withRemedy(each, { field: column, from })),
    );
    return [column.name, converted.data];
  });
  return { batch: dropBadRows(makeBatch(entries), bad), bad };
}
