import { ThriftReader } from './thrift';

const LITERAL = 0;
/** Below this a loop is quicker than a call. */
const SHORT_BYTES = 32;

/**
 * Fills `out` with the start of a Snappy block's content. Floats do not compress, so their blocks are long literals,
 * which this moves at the speed of memory; and stopping early gives a page's levels without its values.
 */
export function unsnap(block: Uint8Array, out: Uint8Array): Uint8Array {
  const head = new ThriftReader(block);
  const size = head.varint();
  let from = head.at;
  let to = 0;
  const number = (bytes: number) => {
    let value = 0;
    for (let at = bytes - 1; at >= 0; at--) value = value * 256 + block[from + at]!;
    from += bytes;
    return value;
  };

  while (to < out.length) {
    const tag = number(1);
    const kind = tag & 3;
    const rest = tag >> 2;
    let length = rest + 1;
    let source = out;
    let start: number;
    if (kind === LITERAL) {
      if (rest >= 60) length = number(rest - 59) + 1;
      source = block;
      start = from;
      from += length;
    } else if (kind === 1) {
      length = (rest & 7) + 4;
      start = to - (rest >> 3) * 256 - number(1);
    } else start = to - number(kind === 2 ? 2 : 4);
    // Written so that NaN, from a read past the end, fails too.
    const isSound = from <= block.length && to + length <= size && start >= 0 && (kind === LITERAL || start < to);
    if (!isSound) throw new Error('a compressed page is damaged');

    length = Math.min(length, out.length - to);
    if (kind === LITERAL && length >= SHORT_BYTES) out.set(block.subarray(start, start + length), to);
    else for (let at = 0; at < length; at++) out[to + at] = source[start + at]!;
    to += length;
  }
  return out;
}
