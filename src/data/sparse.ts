import { asBuffer } from './bytes';

export type SparseEntry = [index: number, value: number];

const ENTRY_BYTES = 8;

/** Milvus's form of a sparse vector. The entries may come in any order. */
export function packSparse(entries: SparseEntry[]): Uint8Array {
  const bytes = Buffer.alloc(entries.length * ENTRY_BYTES);
  for (const [at, [index, value]] of entries.toSorted(([a], [b]) => a - b).entries()) {
    bytes.writeUInt32LE(index, at * ENTRY_BYTES);
    bytes.writeFloatLE(value, at * ENTRY_BYTES + 4);
  }
  return bytes;
}

export function unpackSparse(packed: Uint8Array): SparseEntry[] {
  const bytes = asBuffer(packed);
  const entries: SparseEntry[] = [];
  for (let at = 0; at + ENTRY_BYTES <= bytes.length; at += ENTRY_BYTES) {
    entries.push([bytes.readUInt32LE(at), bytes.readFloatLE(at + 4)]);
  }
  return entries;
}
