import { ThriftReader, varint } from './thrift';

/** In a page of version 1, each kind of level is led by its length. */
export const LENGTH_BYTES = 4;
/** A packed value is taken from four bytes, which it may enter seven bits late. */
export const MAX_WIDTH = 25;

export interface PageRows {
  /** How many rows start in the page. */
  started: number;
  /** Whether it begins with the rest of an earlier row. */
  continues: boolean;
}

/** The bits that a level of at most `max` takes. */
export const widthOf = (max: number) => 32 - Math.clz32(max);

/** Visits `count` values in Parquet's mix of runs and packed bits, as runs. A packed value is a run of one. */
export function eachRun(
  encoded: Uint8Array,
  width: number,
  count: number,
  visit: (value: number, start: number, length: number) => void,
): void {
  const runs = new ThriftReader(encoded);
  const mask = (1 << width) - 1;
  // Past the end a byte is undefined, which shifts as 0.
  const wordAt = (bytes: Uint8Array, at: number) =>
    bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
  for (let start = 0; start < count; ) {
    const head = runs.varint();
    const isPacked = head % 2 === 1;
    const length = Math.min(count - start, Math.floor(head / 2) * (isPacked ? 8 : 1));
    const bytes = runs.take(Math.ceil(((isPacked ? length : 1) * width) / 8));
    if (!isPacked && length > 0) visit(wordAt(bytes, 0), start, length);
    for (let at = 0, bit = 0; isPacked && at < length; at++, bit += width) {
      visit((wordAt(bytes, bit >> 3) >>> (bit & 7)) & mask, start + at, 1);
    }
    start += length;
  }
}

/** Runs of levels below 256, led by their length. */
export function encodeRuns(runs: Iterable<[level: number, length: number]>): Uint8Array {
  const bytes = new Array<number>(LENGTH_BYTES).fill(0);
  for (const [level, length] of runs) if (length > 0) bytes.push(...varint(2 * length), level);
  const encoded = Buffer.from(bytes);
  encoded.writeUInt32LE(bytes.length - LENGTH_BYTES);
  return encoded;
}

/** Counts the rows of an uncompressed page of version 1. A row starts wherever the repetition level is 0. */
export function countRows(page: Uint8Array, values: number, maxRepetition: number): PageRows {
  const rows = { started: 0, continues: false };
  eachRun(page.subarray(LENGTH_BYTES), widthOf(maxRepetition), values, (level, start, length) => {
    if (level === 0) rows.started += length;
    else if (start === 0) rows.continues = true;
  });
  return rows;
}
