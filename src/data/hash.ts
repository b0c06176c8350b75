import type { Data, RecordBatch } from 'apache-arrow';
import { dataOf } from './batches';
import type { Layout } from './build';
import { viewAs } from './bytes';
import type { Column } from './columns';
import { canonicalJson } from './json';
import { valueReader } from './read';

const NULL = 0x6e75_6c6c;
const PRESENT = 1;
const SIGN_BIT = 1 << 31;

/**
 * A 64-bit hash of each row's values in these columns, in this order. It is the same for a row as it is sent and as
 * Milvus gives it back: JSON counts by its value, and -0 equals 0. Receipts store it, so it must never change.
 * It notices accidents, and is no defence against someone who crafts collisions.
 */
export function hashRows(batch: RecordBatch, columns: Column[]): BigUint64Array {
  const hashes = new BigUint64Array(batch.numRows);
  const words = new Int32Array(hashes.buffer);
  const hasher = new Hasher();
  const feeders = columns.map((column) => feeder(hasher, column, dataOf(batch, column.name)));
  for (let row = 0; row < hashes.length; row++) {
    for (const feed of feeders) feed(row);
    hasher.finish(words, 2 * row);
  }
  return hashes;
}

function feeder(hasher: Hasher, column: Layout, data: Data): (row: number) => void {
  const feed = presentFeeder(hasher, column, data);
  return (row) => {
    const present = data.getValid(row);
    hasher.word(present ? PRESENT : NULL);
    if (present) feed(row);
  };
}

function presentFeeder(hasher: Hasher, column: Layout, data: Data): (row: number) => void {
  const { values, valueOffsets, stride } = data;
  const read = valueReader(column, data);
  switch (column.type) {
    case 'Bool':
    case 'Int8':
    case 'Int16':
    case 'Int32':
      return (row) => hasher.word(Number(read(row)));
    case 'Int64':
    case 'UInt64':
    case 'Double': {
      const words = viewAs(Int32Array, values);
      const isDouble = column.type === 'Double';
      return (row) => {
        hasher.word(words[2 * row]!);
        hasher.word(isDouble && values[row] === 0 ? 0 : words[2 * row + 1]!);
      };
    }
    case 'Float': {
      const words = viewAs(Int32Array, values);
      return (row) => hasher.floats(words, row, row + 1, SIGN_BIT);
    }
    case 'VarChar':
    case 'Bytes':
      return (row) => hasher.bytes(values, valueOffsets[row], valueOffsets[row + 1]);
    case 'JSON':
      return (row) => {
        const bytes = Buffer.from(canonicalOrRaw(read(row) as string));
        hasher.bytes(bytes, 0, bytes.length);
      };
    case 'Array': {
      const feed = feeder(hasher, { type: column.elementType! }, data.children[0]!);
      return (row) => {
        hasher.word(valueOffsets[row + 1] - valueOffsets[row]);
        for (let at = valueOffsets[row]; at < valueOffsets[row + 1]; at++) feed(at);
      };
    }
    case 'SparseFloatVector': {
      const view = new DataView(values.buffer, values.byteOffset, values.byteLength);
      return (row) => {
        hasher.word(valueOffsets[row + 1] - valueOffsets[row]);
        for (let at = valueOffsets[row]; at + 8 <= valueOffsets[row + 1]; at += 8) {
          hasher.word(view.getInt32(at, true));
          hasher.word(view.getFloat32(at + 4, true) === 0 ? 0 : view.getInt32(at + 4, true));
        }
      };
    }
    case 'FloatVector': {
      const words = viewAs(Int32Array, data.children[0]!.values);
      return (row) => hasher.floats(words, row * stride, (row + 1) * stride, SIGN_BIT);
    }
    case 'Float16Vector':
    case 'BFloat16Vector':
      return (row) => hasher.floats(data.children[0]!.values, row * stride, (row + 1) * stride, 0x8000);
    case 'Int8Vector':
    case 'BinaryVector': {
      const bytes = viewAs(Uint8Array, data.children[0]!.values);
      return (row) => hasher.bytes(bytes, row * stride, (row + 1) * stride);
    }
  }
}

function canonicalOrRaw(text: string): string {
  try {
    return canonicalJson(text);
  } catch {
    return text;
  }
}

const SEED_A = 0x243f_6a88;
const SEED_B = 0x1319_8a2e;

/** Two 32-bit lanes. `b` takes in every state of `a`, so a difference that cancels out in `a` lives on in `b`. */
class Hasher {
  private a = SEED_A;
  private b = SEED_B;

  word(word: number): void {
    this.a = stepA(this.a, word);
    this.b = stepB(this.b, this.a);
  }

  floats(bits: Int32Array | Uint16Array, start: number, end: number, minusZero: number): void {
    let { a, b } = this;
    for (let at = start; at < end; at++) {
      const word = bits[at]!;
      a = stepA(a, word === minusZero ? 0 : word);
      b = stepB(b, a);
    }
    this.a = a;
    this.b = b;
  }

  bytes(bytes: Uint8Array, start: number, end: number): void {
    this.word(end - start);
    let at = start;
    for (; at + 4 <= end; at += 4) {
      this.word(bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24));
    }
    let tail = 0;
    for (; at < end; at++) tail = (tail << 8) | bytes[at]!;
    this.word(tail);
  }

  /** Writes the hash as two words, and starts afresh. */
  finish(words: Int32Array, at: number): void {
    const low = avalanche(this.a ^ avalanche(this.b));
    words[at] = low;
    words[at + 1] = avalanche(this.b ^ low);
    this.a = SEED_A;
    this.b = SEED_B;
  }
}

function stepA(a: number, word: number): number {
  const mixed = Math.imul(a ^ word, 0x9e37_79b1 | 0);
  return (mixed << 15) | (mixed >>> 17);
}

function stepB(b: number, a: number): number {
  return Math.imul((((b << 13) | (b >>> 19)) + a) | 0, 0x85eb_ca77 | 0);
}

/** MurmurHash3's finaliser: each bit of the input reaches every bit of the output. */
function avalanche(word: number): number {
  const first = Math.imul(word ^ (word >>> 16), 0x85eb_ca6b | 0);
  const second = Math.imul(first ^ (first >>> 13), 0xc2b2_ae35 | 0);
  return second ^ (second >>> 16);
}
