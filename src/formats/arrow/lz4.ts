import { asBuffer } from '../../data/bytes';

const MAGIC = 0x184d2204;
const Flag = { dictionary: 1, contentSize: 8, blockChecksums: 16 };
const UNCOMPRESSED = 2 ** 31;
const MIN_MATCH = 4;

/** Decodes an LZ4 frame, which must give exactly `size` bytes. */
export function unlz4(bytes: Uint8Array, size: number): Uint8Array {
  const frame = asBuffer(bytes);
  const flags = frame[4]!;
  if (frame.readUInt32LE(0) !== MAGIC || flags & Flag.dictionary) throw damaged();
  const output = new Uint8Array(size);
  let [at, filled] = [flags & Flag.contentSize ? 15 : 7, 0];
  for (let word = frame.readUInt32LE(at); word !== 0; word = frame.readUInt32LE(at)) {
    const block = frame.subarray(at + 4, at + 4 + (word % UNCOMPRESSED));
    if (word >= UNCOMPRESSED) output.set(block, filled);
    filled = word >= UNCOMPRESSED ? filled + block.length : decodeBlock(block, output, filled);
    at += 4 + block.length + (flags & Flag.blockChecksums ? 4 : 0);
  }
  if (filled !== size) throw damaged();
  return output;
}

/** A block is runs of literal bytes, each but the last followed by a copy of earlier output. Gives the new end. */
function decodeBlock(block: Uint8Array, output: Uint8Array, filled: number): number {
  let at = 0;
  function lengthFrom(nibble: number): number {
    let length = nibble;
    for (let more = nibble === 15 ? 255 : 0; more === 255; length += more) more = block[at++] ?? 0;
    return length;
  }

  for (;;) {
    const token = block[at++]!;
    const literals = lengthFrom(token >> 4);
    if (at + literals > block.length || filled + literals > output.length) throw damaged();
    output.set(block.subarray(at, at + literals), filled);
    at += literals;
    filled += literals;
    if (at === block.length) return filled;

    const distance = block[at++]! | (block[at++]! << 8);
    const end = filled + lengthFrom(token & 15) + MIN_MATCH;
    if (distance === 0 || distance > filled || end > output.length) throw damaged();
    for (; filled < end; filled++) output[filled] = output[filled - distance]!;
  }
}

const damaged = () => new Error('its LZ4 data is damaged');
