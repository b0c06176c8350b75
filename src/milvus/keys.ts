import type { Data, RecordBatch } from 'apache-arrow';
import { dataOf, takeRows } from '../data/batches';
import { asBuffer } from '../data/bytes';

/** One row for each key, in Milvus's order of keys. A reply is nearly always so already, and is then not copied. */
export function inKeyOrder(batch: RecordBatch, key: string): RecordBatch {
  const compare = comparer(dataOf(batch, key));
  let sorted = 1;
  while (sorted < batch.numRows && compare(sorted - 1, sorted) < 0) sorted++;
  if (sorted >= batch.numRows) return batch;

  const rows = new Uint32Array(batch.numRows).map((_, row) => row).sort(compare);
  const distinct = rows.filter((row, index) => index === 0 || compare(rows[index - 1]!, row) !== 0);
  return takeRows(batch, distinct);
}

function comparer({ values, valueOffsets: at }: Data): (a: number, b: number) => number {
  if (!at) return (a, b) => (values[a] < values[b] ? -1 : values[a] > values[b] ? 1 : 0);
  const bytes = asBuffer(values);
  return (a, b) => bytes.compare(bytes, at[b], at[b + 1], at[a], at[a + 1]);
}
