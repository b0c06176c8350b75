import type { Data, RecordBatch } from 'apache-arrow';
import { type BadRow, dataOf, dropBadRows, makeBatch, nullData } from '../../data/batches';
import { cast } from '../../data/cast';
import { type Column, typeName } from '../../data/columns';
import { quoted } from '../../util/quoted';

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
    const remedy = from.type === 'Double' ? forDoubleField(column.name) : '';
    bad = bad.concat(converted.bad.map((row) => ({ ...row, reason: row.reason + remedy })));
    return [column.name, converted.data];
  });
  return { batch: dropBadRows(makeBatch(entries), bad), bad };
}

function forDoubleField(name: string): string {
  return (
    `. A sync keeps the types that its first files showed. For a Double field, add \`schema: { ${quoted(name)}: { type: Double } }\` ` +
    'to the sink and, unless it has `mode: replace`, name a new `collection`: that loads again the files that are still there'
  );
}
