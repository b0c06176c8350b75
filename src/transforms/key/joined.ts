import type { RecordBatch } from 'apache-arrow';
import { dataOf, makeBatch } from '../../data/batches';
import { buildData } from '../../data/build';
import { type Column, isVector } from '../../data/columns';
import { cellText } from './cell-text';

const SEPARATOR = '|';
/** Percent-encoding never gives this. */
const NULL = '%N';
/** Besides the separator and the escape, what would need escaping in a filter on the key. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: they are what is encoded
const ENCODED = /[%|"\\\x00-\x1f\x7f]/g;

export type KeyValue = string | number | bigint | boolean | Uint8Array | null;

export function canJoin(column: Column): boolean {
  return !isVector(column) && column.type !== 'Array' && column.type !== 'JSON';
}

/**
 * Each row's values in the columns `from` as one text, or null where all of them are null. The batch needs no other
 * columns. Collections store these keys, so the format must never change.
 */
export function joinKeys(batch: RecordBatch, from: Column[]): (string | null)[] {
  const readers = from.map((column) => cellText(column, dataOf(batch, column.name)));
  const allNull = from.map(() => NULL).join(SEPARATOR);
  return Array.from({ length: batch.numRows }, (_, row) => {
    let key = '';
    for (let at = 0; at < readers.length; at++) {
      if (at > 0) key += SEPARATOR;
      key += readers[at]!(row)?.replace(ENCODED, encodeURIComponent) ?? NULL;
    }
    return key === allNull ? null : key;
  });
}

/** The key of one row, from its values as `cellText` spells them. */
export function joinTexts(texts: string[]): string {
  return texts.map((text) => text.replace(ENCODED, encodeURIComponent)).join(SEPARATOR);
}

/** The reverse. Undefined where the key has a null, or another number of values. */
export function splitTexts(key: string, count: number): string[] | undefined {
  const parts = key.split(SEPARATOR);
  return parts.length === count && !parts.includes(NULL) ? parts.map(unescaped) : undefined;
}

const unescaped = (part: string) => part.replace(/%[0-7][0-9A-F]/g, decodeURIComponent);

/** The values that `joinKeys` made `key` of, as `valueReader` gives them. Undefined if no row could have that key. */
export function splitKey(key: string, from: Column[]): KeyValue[] | undefined {
  const parts = key.split(SEPARATOR);
  if (parts.length !== from.length) return undefined;
  const values = parts.map((part, at) => (part === NULL ? null : parseValue(part, from[at]!)));
  if (values.includes(undefined)) return undefined;
  // Making the key again shows a spelling that is not ours, such as 007, and a number that its column cannot hold.
  const row = makeBatch(from.map((column, at) => [column.name, buildData(column, [values[at]])]));
  return joinKeys(row, from)[0] === key ? (values as KeyValue[]) : undefined;
}

function parseValue(part: string, { type }: Column): KeyValue | undefined {
  switch (type) {
    case 'VarChar':
      return unescaped(part);
    case 'Bytes':
      return new Uint8Array(Buffer.from(part, 'hex'));
    case 'Bool':
      return part === 'true';
    case 'Int64':
    case 'UInt64':
      return /^-?\d{1,20}$/.test(part) ? BigInt(part) : undefined;
    case 'Float':
      return Math.fround(Number(part));
    default:
      return Number(part);
  }
}
