/** Thrift's compact protocol, in which Parquet writes its footer and page headers. `raw` is a struct kept as bytes. */
type Kind = 'i32' | 'i64' | 'string' | 'raw' | readonly [element: Kind] | Layout;

/** A struct's fields by rising id. Those not listed are skipped, and a listed one must be there unless marked `?`. */
export interface Layout {
  readonly [name: string]: readonly [id: number, kind: Kind, optional?: '?'];
}

type ValueOf<K> = K extends 'i32' | 'i64'
  ? number
  : K extends 'string'
    ? string
    : K extends 'raw'
      ? Uint8Array
      : K extends readonly [infer Element]
        ? ValueOf<Element>[]
        : K extends Layout
          ? Struct<K>
          : never;

export type Struct<L extends Layout> = {
  -readonly [Name in keyof L as L[Name][2] extends '?' ? never : Name]: ValueOf<L[Name][1]>;
} & { -readonly [Name in keyof L as L[Name][2] extends '?' ? Name : never]?: ValueOf<L[Name][1]> };

const WIRE = { true: 1, false: 2, byte: 3, i16: 4, i32: 5, i64: 6, double: 7, string: 8, list: 9, set: 10, raw: 12 };
const MAX_DEPTH = 64;
const isList = (kind: Kind): kind is readonly [Kind] => Array.isArray(kind);
const wireOf = (kind: Kind) => (typeof kind === 'string' ? WIRE[kind] : isList(kind) ? WIRE.list : WIRE.raw);

/** The bytes end before the value does. */
export class CutShort extends Error {
  constructor() {
    super('it ends too soon');
  }
}

export class ThriftReader {
  at = 0;
  private depth = 0;

  constructor(private readonly bytes: Uint8Array) {}

  get isDone(): boolean {
    return this.at >= this.bytes.length;
  }

  struct<L extends Layout>(layout: L): Struct<L> {
    const fields = Object.entries(layout);
    const struct: Record<string, unknown> = {};
    let id = 0;
    for (let head = this.byte(); head !== 0; head = this.byte()) {
      id = head >> 4 === 0 ? this.integer() : id + (head >> 4);
      const field = fields.find(([, [known, kind]]) => known === id && wireOf(kind) === (head & 15));
      if (field) struct[field[0]] = this.value(field[1][1]);
      else if ((head & 15) !== WIRE.true && (head & 15) !== WIRE.false) this.skip(head & 15);
    }
    const missing = fields.find(([name, [, , optional]]) => !optional && !(name in struct));
    if (missing) throw new Error(`its metadata lacks ${missing[0]}`);
    return struct as Struct<L>;
  }

  varint(): number {
    let value = 0;
    for (let scale = 1; scale < 2 ** 70; scale *= 128) {
      const byte = this.byte();
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw new Error('its metadata holds an endless number');
  }

  take(length: number): Uint8Array {
    if (length < 0) throw new Error('it holds a negative size');
    if (this.at + length > this.bytes.length) throw new CutShort();
    this.at += length;
    return this.bytes.subarray(this.at - length, this.at);
  }

  private value(kind: Kind): unknown {
    if (kind === 'i32' || kind === 'i64') return this.integer();
    if (kind === 'string') return Buffer.from(this.take(this.varint())).toString();
    if (isList(kind)) return this.list(() => this.value(kind[0]));
    if (kind !== 'raw') return this.struct(kind);
    const start = this.at;
    this.struct({});
    return this.bytes.subarray(start, this.at);
  }

  private skip(wire: number): void {
    if (++this.depth > MAX_DEPTH) throw new Error('its metadata is nested too deeply');
    if (wire <= WIRE.byte) this.byte();
    else if (wire <= WIRE.i64) this.varint();
    else if (wire === WIRE.double) this.take(8);
    else if (wire === WIRE.string) this.take(this.varint());
    else if (wire === WIRE.list || wire === WIRE.set) this.list((element) => this.skip(element));
    else if (wire === WIRE.raw) this.struct({});
    else throw new Error('its metadata holds an unknown kind of value');
    this.depth--;
  }

  private list(element: (wire: number) => unknown): unknown[] {
    const head = this.byte();
    const length = head >> 4 === 15 ? this.varint() : head >> 4;
    if (length > this.bytes.length - this.at) throw new CutShort();
    return Array.from({ length }, () => element(head & 15));
  }

  private integer(): number {
    const zigzag = this.varint();
    return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
  }

  private byte(): number {
    if (this.isDone) throw new CutShort();
    return this.bytes[this.at++]!;
  }
}

export function varint(value: number): number[] {
  return value < 128 ? [value] : [(value % 128) | 128, ...varint(Math.floor(value / 128))];
}

export function encodeStruct<L extends Layout>(layout: L, struct: Struct<L>): Uint8Array {
  const bytes: number[] = [];
  const append = (more: Iterable<number>) => {
    for (const byte of more) bytes.push(byte);
  };

  function write(kind: Kind, value: unknown): void {
    if (typeof value === 'number') append(varint(value < 0 ? -2 * value - 1 : 2 * value));
    else if (typeof value === 'string') append([...varint(Buffer.byteLength(value)), ...Buffer.from(value)]);
    else if (value instanceof Uint8Array) append(value);
    else if (isList(kind)) {
      const list = value as unknown[];
      bytes.push((Math.min(list.length, 15) << 4) | wireOf(kind[0]));
      if (list.length >= 15) append(varint(list.length));
      for (const element of list) write(kind[0], element);
    } else {
      let lastId = 0;
      for (const [name, [id, fieldKind]] of Object.entries(kind as Layout)) {
        const field = (value as Record<string, unknown>)[name];
        if (field === undefined) continue;
        // Parquet's ids are all below 16, so the short form always fits.
        bytes.push(((id - lastId) << 4) | wireOf(fieldKind));
        lastId = id;
        write(fieldKind, field);
      }
      bytes.push(0);
    }
  }

  write(layout, struct);
  return Uint8Array.from(bytes);
}
