import { ThriftReader } from './thrift';

export interface PageRows {
  /** How many rows start in the page. */
  started: number;
  /** Whether it begins with the rest of an earlier row. */
  continues: boolean;
}

/** Counts the rows of an uncompressed page of version 1. A row starts wherever the repetition level is 0. */
export function countRows(page: Uint8Array, values: number, maxRepetition: number): PageRows {
  const width = 32 - Math.clz32(maxRepetition);
  const mask = (1 << width) - 1;
  const runs = new ThriftReader(page.subarray(4));
  const rows = { started: 0, continues: false };
  for (let left = values; left > 0; ) {
    const head = runs.varint();
    const isPacked = head % 2 === 1;
    const length = Math.min(left, Math.floor(head / 2) * (isPacked ? 8 : 1));
    const bytes = runs.take(Math.ceil(((isPacked ? length : 1) * width) / 8));
    if (left === values) rows.continues = (bytes[0]! & mask) !== 0;
    left -= length;
    if (!isPacked && bytes[0] === 0) rows.started += length;
    for (let bit = 0; isPacked && bit < length * width; bit += width) {
      const pair = bytes[bit >> 3]! | ((bytes[(bit >> 3) + 1] ?? 0) << 8);
      if (((pair >> (bit & 7)) & mask) === 0) rows.started++;
    }
  }
  return rows;
}
