import { createHash } from 'node:crypto';
import type { Data, RecordBatch } from 'apache-arrow';
import { dataOf } from '../../data/batches';
import type { Layout } from '../../data/build';
import { type Column, isVector } from '../../data/columns';
import { isHalf } from '../../data/half';
import { canonicalJson, whyNotJson } from '../../data/json';
import { valueReader } from '../../data/read';
import { cellText } from './cell-text';

const HEX_DIGITS = 32;
const HALF_MINUS_ZERO = 0x8000;

type Numbers = Float32Array | Uint16Array | Int8Array | Uint8Array;

/**
 * 128 bits of a SHA-256 of each row's names and values. `hashRows` has too few bits for keys, where a collision loses a
 * row. Collections store these keys, so the format must never change.
 */
export function hashKeys(batch: RecordBatch, columns: Column[]): string[] {
  const cells = columns
    .toSorted((a, b) => (a.name < b.name ? -1 : 1))
    .map((column) => ({
      label: JSON.stringify(column.name),
      read: canonicalReader(column, dataOf(batch, column.name)),
    }));
  return Array.from({ length: batch.numRows }, (_, row) => {
    const hash = createHash('sha256');
    for (const { label, read } of cells) {
      const value = read(row);
      if (value !== null) hash.update(`${label}${Buffer.byteLength(value)}:`).update(value);
    }
    return hash.digest('hex').slice(0, HEX_DIGITS);
  });
}

function canonicalReader(column: Layout, data: Data): (row: number) => string | Numbers | null {
  const read = valueReader(column, data);
  const present = (form: (row: number) => string | Numbers) => (row: number) => (data.getValid(row) ? form(row) : null);
  if (column.type === 'JSON') {
    return present((row) => {
      const text = read(row) as string;
      return whyNotJson(text) ? text : canonicalJson(text);
    });
  }
  if (isVector(column)) return present((row) => withoutMinusZero(read(row) as Numbers, column));
  if (column.type !== 'Array') return cellText(column, data);

  const { valueOffsets } = data;
  const element = cellText({ type: column.elementType! }, data.children[0]!);
  return present((row) => {
    const texts: (string | null)[] = [];
    for (let at = valueOffsets[row]; at < valueOffsets[row + 1]; at++) texts.push(element(at));
    return JSON.stringify(texts);
  });
}

function withoutMinusZero(vector: Numbers, { type }: Layout): Numbers {
  if (isHalf(type)) return vector.map((bits) => (bits === HALF_MINUS_ZERO ? 0 : bits));
  return type === 'FloatVector' && vector.includes(0) ? vector.map((number) => number + 0) : vector;
}
