/** Protobuf's wire format, as far as columns need it. Nothing here makes an object per value. */

const LENGTH_DELIMITED = 2;

export class MalformedMessage extends Error {}

export function varintSize(value: number): number {
  return value < 0x80 ? 1 : value < 0x4000 ? 2 : value < 0x200000 ? 3 : value < 0x10000000 ? 4 : 5;
}

/** The size of a length-delimited field with its header. All our field numbers fit a one-byte tag. */
export function fieldSize(length: number): number {
  return 1 + varintSize(length) + length;
}

/** Fills a buffer whose size was worked out beforehand. */
export class ByteWriter {
  readonly bytes: Uint8Array;
  private at = 0;

  constructor(size: number) {
    this.bytes = Buffer.allocUnsafe(size);
  }

  /** A 64-bit value as its unsigned halves. */
  varint(low: number, high = 0): this {
    while (high !== 0 || low > 0x7f) {
      this.bytes[this.at++] = (low & 0x7f) | 0x80;
      low = ((low >>> 7) | (high << 25)) >>> 0;
      high >>>= 7;
    }
    this.bytes[this.at++] = low;
    return this;
  }

  header(field: number, length: number): this {
    return this.varint((field << 3) | LENGTH_DELIMITED).varint(length);
  }

  copy(from: Uint8Array, start: number, end: number): void {
    copyBytes(from, start, end, this.bytes, this.at);
    this.at += end - start;
  }
}

export function copyBytes(from: Uint8Array, start: number, end: number, to: Uint8Array, at: number): void {
  // For a short value, making a view costs more than the loop.
  if (end - start > 64) to.set(from.subarray(start, end), at);
  else for (let index = start; index < end; index++) to[at++] = from[index]!;
}

/** `parts` as one length-delimited field, without copying them. */
export function nested(field: number, ...parts: Uint8Array[]): Uint8Array[] {
  const length = parts.reduce((sum, part) => sum + part.length, 0);
  return [new ByteWriter(fieldSize(length) - length).header(field, length).bytes, ...parts];
}

export function numberField(field: number, value: number): Uint8Array {
  return new ByteWriter(1 + varintSize(value)).varint(field << 3).varint(value).bytes;
}

/** Calls `visit` with each field of the message at `start` to `end`, and where its value lies. */
export function forEachField(
  bytes: Uint8Array,
  start: number,
  end: number,
  visit: (field: number, start: number, end: number) => void,
): void {
  for (let at = start; at < end; ) {
    const tag = readVarint(bytes, at);
    let from = skipVarint(bytes, at, end);
    const wireType = tag & 7;
    if (wireType === LENGTH_DELIMITED) {
      const length = readVarint(bytes, from);
      from = skipVarint(bytes, from, end);
      at = from + length;
    } else if (wireType === 0) at = skipVarint(bytes, from, end);
    else if (wireType === 1) at = from + 8;
    else if (wireType === 5) at = from + 4;
    else throw new MalformedMessage(`it has the unknown wire type ${wireType}`);
    if (at > end) throw new MalformedMessage('it is cut short');
    visit(tag >>> 3, from, at);
  }
}

/** The low 32 bits of a varint. */
export function readVarint(bytes: Uint8Array, at: number): number {
  let value = 0;
  for (let shift = 0; shift < 35; shift += 7) {
    const byte = bytes[at++] ?? 0;
    value |= (byte & 0x7f) << shift;
    if (byte < 0x80) break;
  }
  return value >>> 0;
}

function skipVarint(bytes: Uint8Array, at: number, end: number): number {
  while (at < end) if (bytes[at++]! < 0x80) return at;
  throw new MalformedMessage('it is cut short');
}
