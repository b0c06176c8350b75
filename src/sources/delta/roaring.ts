import { asBuffer } from '../../data/bytes';

const MAGIC = 1681511377;
const COOKIE_WITH_RUNS = 12347;
const COOKIE_WITHOUT_RUNS = 12346;
const LARGEST_ARRAY = 4096;
const BITSET_BYTES = 8192;
const CONTAINER_SPAN = 65_536;

export interface RowSet {
  size: number;
  has(row: number): boolean;
}

/**
 * Decodes Delta's array of portable Roaring bitmaps, whose members must be below `rows`, into one bit for each row.
 * Throws a RangeError on anything else.
 */
export function decodeRoaring(bytes: Uint8Array, rows: number): RowSet {
  const buffer = asBuffer(bytes);
  const bits = new Uint8Array(Math.ceil(rows / 8));
  let at = 0;
  let size = 0;

  const skip = (length: number) => {
    at += length;
    if (at > buffer.length) throw new RangeError('it ends early');
    return at - length;
  };
  const uint16 = () => buffer.readUInt16LE(skip(2));
  const uint32 = () => buffer.readUInt32LE(skip(4));
  const has = (row: number) => isSet(bits, row);
  const add = (row: number) => {
    if (row >= rows) throw new RangeError(`it names row ${row} of a file that has ${rows}`);
    if (has(row)) throw new RangeError(`it names row ${row} twice`);
    bits[Math.floor(row / 8)]! |= 1 << (row & 7);
    size++;
  };

  function readBitmap(base: number) {
    const cookie = uint32();
    const hasRuns = (cookie & 0xffff) === COOKIE_WITH_RUNS;
    if (!hasRuns && cookie !== COOKIE_WITHOUT_RUNS) throw new RangeError('it holds no Roaring bitmap');
    const containers = hasRuns ? (cookie >>> 16) + 1 : uint32();
    const runFlags = buffer.subarray(skip(hasRuns ? Math.ceil(containers / 8) : 0), at);
    const header = skip(4 * containers);
    if (!hasRuns || containers >= 4) skip(4 * containers); // Offsets, which a reader from start to end does not need.

    for (let index = 0; index < containers; index++) {
      const first = base + buffer.readUInt16LE(header + 4 * index) * CONTAINER_SPAN;
      const members = buffer.readUInt16LE(header + 4 * index + 2) + 1;
      if (isSet(runFlags, index)) {
        for (let runs = uint16(); runs > 0; runs--) {
          const start = first + uint16();
          for (let row = start, last = start + uint16(); row <= last; row++) add(row);
        }
      } else if (members <= LARGEST_ARRAY) {
        for (let member = 0; member < members; member++) add(first + uint16());
      } else {
        const bitset = buffer.subarray(skip(BITSET_BYTES), at);
        for (let low = 0; low < CONTAINER_SPAN; low++) if (isSet(bitset, low)) add(first + low);
      }
    }
  }

  if (uint32() !== MAGIC) throw new RangeError('it does not start as a deletion vector does');
  for (let buckets = uint32() + uint32() * 2 ** 32; buckets > 0; buckets--) readBitmap(uint32() * 2 ** 32);
  return { size, has };
}

const isSet = (bits: Uint8Array, index: number) => ((bits[Math.floor(index / 8)] ?? 0) & (1 << (index & 7))) !== 0;
