// Reads the keys out of the row events of a binary log. Other columns are only stepped over.

/** How a column of the key is spelled, which the log itself does not say. */
export interface KeyColumn {
  /** Its position in the table, from 0. */
  place: number;
  form: 'signed' | 'unsigned' | 'utf8' | 'latin1' | 'bytes' | 'uuid';
  /** Of a BINARY column, whose zeros at the end are left out of the log. */
  width?: number;
}

/** A value takes `bytes`; or, with `isPrefixed`, its length takes that many and the value follows. */
export interface Layout {
  bytes: number;
  isPrefixed: boolean;
  isJson?: boolean;
}

const FIXED_BYTES: Record<number, number> = {
  1: 1,
  2: 2,
  3: 4,
  6: 0,
  7: 4,
  8: 8,
  9: 3,
  10: 3,
  11: 3,
  12: 8,
  13: 1,
  14: 3,
};
const TIME_BYTES: Record<number, number> = { 17: 4, 18: 5, 19: 3 };
const [FLOAT, DOUBLE, BIT, JSON_TYPE, DECIMAL, ENUM, SET, STRING] = [4, 5, 16, 245, 246, 247, 248, 254];
const VARCHARS = [15, 141, 253];
/** With MariaDB's compressed one, VECTOR and GEOMETRY. */
const BLOBS = [140, 242, JSON_TYPE, 249, 250, 251, 252, 255];
/** What MySQL calls latin1 is Windows-1252, which has these in place of the C1 controls. */
const WINDOWS_1252 = '€\x81‚ƒ„…†‡ˆ‰Š‹Œ\x8dŽ\x8f\x90‘’“”•–—˜™š›œ\x9džŸ';

/** Throws a `RangeError` for whatever does not lie within its bytes. */
export class Cursor {
  constructor(
    readonly bytes: Buffer,
    public at = 0,
  ) {}

  get isAtEnd(): boolean {
    return this.at === this.bytes.length;
  }

  /** Gives where the skipped bytes begin. */
  skip(count: number): number {
    if (this.at + count > this.bytes.length) throw new RangeError('An event is cut short');
    this.at += count;
    return this.at - count;
  }

  take(count: number): Buffer {
    return this.bytes.subarray(this.skip(count), this.at);
  }

  integer(bytes: number): number {
    return this.bytes.readUIntLE(this.skip(bytes), Math.min(bytes, 6));
  }

  packedInteger(): number {
    const first = this.integer(1);
    return first < 251 ? first : this.integer([0, 2, 3, 8][first - 251] ?? 0);
  }
}

/** The rest of a table map, after its names. */
export function readLayouts(cursor: Cursor): Layout[] {
  const types = cursor.take(cursor.packedInteger());
  const details = new Cursor(cursor.take(cursor.packedInteger()));
  return Array.from(types, (type) => layoutOf(type, details));
}

function layoutOf(type: number, details: Cursor): Layout {
  const fixed = (bytes: number) => ({ bytes, isPrefixed: false });
  const upTo = (length: number) => ({ bytes: length > 255 ? 2 : 1, isPrefixed: true });
  if (type in FIXED_BYTES) return fixed(FIXED_BYTES[type]!);
  if (type in TIME_BYTES) return fixed(TIME_BYTES[type]! + Math.ceil(details.integer(1) / 2));
  if (type === FLOAT || type === DOUBLE) return fixed(details.integer(1));
  if (BLOBS.includes(type)) return { bytes: details.integer(1), isPrefixed: true, isJson: type === JSON_TYPE };
  if (VARCHARS.includes(type)) return upTo(details.integer(2));

  const [first, second] = [details.integer(1), details.integer(1)];
  if (type === BIT) return fixed(second + Math.sign(first));
  if (type === DECIMAL) return fixed(decimalBytes(first - second) + decimalBytes(second));
  if (type !== STRING) throw new RangeError(`The type ${type} is not known`);
  // The first byte is the real type, with two bits of a long length folded into it.
  return first === ENUM || first === SET ? fixed(second) : upTo((((first & 0x30) ^ 0x30) << 4) + second);
}

/** Nine digits take four bytes. */
function decimalBytes(digits: number): number {
  return 4 * Math.floor(digits / 9) + Math.ceil((digits % 9) / 2);
}

export interface RowImages {
  layouts: Layout[];
  /** Which columns each image has: one bitmap, or for an update one for the old row and one for the new. */
  present: Buffer[];
  /** Whether new rows may hold changes to JSON values in place of the values. */
  isPartial: boolean;
}

/** The keys of all rows up to the cursor's end. An update gives two where it changed the key. */
export function readKeys(cursor: Cursor, { layouts, present, isPartial }: RowImages, key: KeyColumn[]): string[][] {
  const partAt = layouts.map((_, place) => key.findIndex((column) => column.place === place));
  const columnsOf = present.map((bits) => [...layouts.keys()].filter((place) => isSet(bits, 0, place)));
  const partialBits = Math.ceil(layouts.filter(({ isJson }) => isJson).length / 8);

  function readImage(columns: number[], values: string[]): string[] {
    const nulls = cursor.skip(Math.ceil(columns.length / 8));
    for (let index = 0; index < columns.length; index++) {
      if (isSet(cursor.bytes, nulls, index)) continue;
      const { bytes, isPrefixed } = layouts[columns[index]!]!;
      const start = cursor.skip(isPrefixed ? cursor.integer(bytes) : bytes);
      const part = partAt[columns[index]!]!;
      if (part >= 0) values[part] = spell(key[part]!, cursor.bytes, start, cursor.at);
    }
    if (key.some((_, part) => values[part] === undefined)) throw new RangeError('A row lacks its key');
    return values;
  }

  const keys: string[][] = [];
  while (!cursor.isAtEnd) {
    const first = readImage(columnsOf[0]!, []);
    keys.push(first);
    if (!columnsOf[1]) continue;
    if (isPartial && cursor.packedInteger() & 1) cursor.skip(partialBits);
    // A minimal image leaves out what did not change.
    const second = readImage(columnsOf[1], [...first]);
    if (second.some((value, part) => value !== first[part])) keys.push(second);
  }
  return keys;
}

function isSet(bytes: Buffer, start: number, bit: number): boolean {
  return (bytes[start + (bit >> 3)]! & (1 << (bit & 7))) !== 0;
}

function spell({ form, width = 0 }: KeyColumn, bytes: Buffer, start: number, end: number): string {
  const length = end - start;
  const hex = (least: number) => bytes.toString('hex', start, end).padEnd(2 * least, '0');
  switch (form) {
    case 'signed':
      return String(length === 8 ? bytes.readBigInt64LE(start) : bytes.readIntLE(start, length));
    case 'unsigned':
      return String(length === 8 ? bytes.readBigUInt64LE(start) : bytes.readUIntLE(start, length));
    case 'utf8':
      return bytes.toString('utf8', start, end);
    case 'latin1':
      return bytes
        .toString('latin1', start, end)
        .replace(/[\x80-\x9f]/g, (each) => WINDOWS_1252[each.charCodeAt(0) - 0x80]!);
    case 'bytes':
      return hex(width);
    case 'uuid':
      return hex(16).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  }
}
