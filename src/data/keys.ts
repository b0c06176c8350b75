import type { Data, RecordBatch } from 'apache-arrow';
import { dataOf, keepRows } from './batches';
import { cast } from './cast';
import type { Column } from './columns';
import { valueReader } from './read';

/** The keys of a batch as text: decimal for an Int64. The column must hold no null. */
export function keysOf(batch: RecordBatch, key: Column): string[] {
  const keyAt = keyReader(dataOf(batch, key.name));
  return Array.from({ length: batch.numRows }, (_, row) => keyAt(row)!);
}

/** Reads a column of integers or of text as keys. */
export function keyReader(keys: Data): (row: number) => string | null {
  const read = valueReader({ type: keys.valueOffsets ? 'VarChar' : 'Int64' }, keys);
  return (row) => (keys.getValid(row) ? String(read(row)) : null);
}

export function keyText(keys: Data, row: number): string {
  return keyReader(keys)(row)!;
}

/** The keys that `column` will become in the field `key`, and null for each that cannot be one. */
export function futureKeys(batch: RecordBatch, column: Column, key: Column): (string | null)[] {
  const { data, bad } = cast(dataOf(batch, column.name), column, key);
  const keyAt = keyReader(data);
  const keys = Array.from({ length: data.length }, (_, row) => keyAt(row));
  for (const { row } of bad) keys[row] = null;
  return keys;
}

/** Leaves only the last row of each key. */
export function lastOfEachKey(batch: RecordBatch, keys: string[]): RecordBatch {
  const last = new Map<string, number>();
  keys.forEach((key, row) => void last.set(key, row));
  return last.size === keys.length ? batch : keepRows(batch, (row) => last.get(keys[row]!) === row);
}

/** Cuts a list of keys into pieces that each make a filter of modest size. */
export function* inPages(keys: string[], maxKeys: number): Generator<string[]> {
  const maxCharacters = 500_000;
  let [start, characters] = [0, 0];
  for (const [index, key] of keys.entries()) {
    characters += key.length;
    if (index + 1 - start < maxKeys && characters < maxCharacters && index + 1 < keys.length) continue;
    yield keys.slice(start, index + 1);
    [start, characters] = [index + 1, 0];
  }
}
