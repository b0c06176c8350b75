import { createHash } from 'node:crypto';
import { asBuffer } from '../data/bytes';
import type { Store } from '../storage/store';
import { type BundleFormat, bundleLength, DamagedFile, packBundle, unpackBundle } from './bundle';

// A bundle whose one section is an index, and then the blocks. For each block the index has where it ends (48 bits, from
// the first block's start) and a checksum (32 bits), so any run of blocks takes one ranged read.
const END_BYTES = 6;
const INDEX_BYTES = END_BYTES + 4;
const FIRST_READ_BYTES = 16 * 1024;

const checksum = (bytes: Uint8Array) =>
  bytes.length > 0 ? createHash('sha1').update(bytes).digest().readUInt32LE() : 0;

export function packBlocks(format: BundleFormat, meta: unknown, blocks: Uint8Array[]): Uint8Array {
  const index = Buffer.alloc(blocks.length * INDEX_BYTES);
  let end = 0;
  for (const [at, block] of blocks.entries()) {
    end += block.length;
    index.writeUIntLE(end, at * INDEX_BYTES, END_BYTES);
    index.writeUInt32LE(checksum(block), at * INDEX_BYTES + END_BYTES);
  }
  return Buffer.concat([packBundle(format, meta, [index]), ...blocks]);
}

export interface BlockFile<Meta> {
  meta: Meta;
  count: number;
  /** The blocks from `first` to before `end`. */
  read(first: number, end: number): Promise<Uint8Array[]>;
}

export async function openBlocks<Meta>(format: BundleFormat, store: Store, key: string): Promise<BlockFile<Meta>> {
  const name = store.url(key);
  let head = await store.read(key, { start: 0, end: FIRST_READ_BYTES });
  const base = bundleLength(format, head, name);
  if (base > head.length) head = await store.read(key, { start: 0, end: base });
  const { meta, sections } = unpackBundle<Meta>(format, head, name);
  const index = asBuffer(sections[0]!);
  const startOf = (block: number) => base + (block && index.readUIntLE((block - 1) * INDEX_BYTES, END_BYTES));

  return {
    meta,
    count: index.length / INDEX_BYTES,
    async read(first, last) {
      const [start, end] = [startOf(first), startOf(last)];
      const bytes =
        end <= head.length || start === end ? head.subarray(start, end) : await store.read(key, { start, end });
      return Array.from({ length: last - first }, (_, at) => {
        const block = bytes.subarray(startOf(first + at) - start, startOf(first + at + 1) - start);
        if (checksum(block) !== index.readUInt32LE((first + at) * INDEX_BYTES + END_BYTES)) throw new DamagedFile(name);
        return block;
      });
    },
  };
}
