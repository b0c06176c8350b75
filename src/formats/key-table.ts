/**
 * Lines of a key and a few 64-bit values. Stored as the number of lines (uint64), the values line by line, then the keys
 * as a JSON list, or with row keys as a pair of lists; no bytes at all is an empty table.
 */
export class KeyTable<Name extends string> {
  keys: string[] = [];
  /** For a line about one of several rows that its key stands for, that row's own key. Mostly empty. */
  private rowKeys: (string | null)[] = [];
  private values = new BigUint64Array(0);
  /** The same memory, through which values are copied without making a bigint of each. */
  private words = new Int32Array(0);

  constructor(readonly names: readonly Name[]) {}

  static decode<Name extends string>(names: readonly Name[], bytes: Uint8Array): KeyTable<Name> {
    const table = new KeyTable(names);
    if (bytes.length === 0) return table;
    const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const end = 8 + Number(buffer.readBigUInt64LE()) * names.length * 8;
    table.hold(new BigUint64Array(new Uint8Array(buffer.subarray(8, end)).buffer));
    const lists = JSON.parse(buffer.toString('utf8', end));
    [table.keys, table.rowKeys] = Array.isArray(lists[0]) ? lists : [lists, []];
    return table;
  }

  get length(): number {
    return this.keys.length;
  }

  /** `values` are in the order of the table's names. */
  add(key: string, ...values: bigint[]): void {
    const at = this.append(key, key);
    for (let index = 0; index < values.length; index++) this.values[at + index] = values[index]!;
  }

  addRow(key: string, rowKey: string, ...values: bigint[]): void {
    const at = this.append(key, rowKey);
    this.values.set(values, at);
  }

  /** Adds a line of a table whose names are the first of this one's, or begin with them. */
  copy(from: KeyTable<string>, line: number): void {
    const at = 2 * this.append(from.keys[line]!, from.rowKey(line));
    const start = 2 * line * from.names.length;
    const count = 2 * Math.min(from.names.length, this.names.length);
    for (let word = 0; word < count; word++) this.words[at + word] = from.words[start + word]!;
  }

  copyAll(from: KeyTable<string>): void {
    for (let line = 0; line < from.length; line++) this.copy(from, line);
  }

  get(line: number, name: Name): bigint {
    return this.values[line * this.names.length + this.names.indexOf(name)]!;
  }

  set(line: number, name: Name, value: bigint): void {
    this.values[line * this.names.length + this.names.indexOf(name)] = value;
  }

  rowKey(line: number): string {
    return (line < this.rowKeys.length ? this.rowKeys[line] : null) ?? this.keys[line]!;
  }

  encode(): Uint8Array {
    if (this.length === 0) return new Uint8Array(0);
    return Buffer.concat([
      new Uint8Array(BigUint64Array.of(BigInt(this.length)).buffer),
      new Uint8Array(this.values.buffer, 0, this.length * this.names.length * 8),
      Buffer.from(JSON.stringify(this.rowKeys.length > 0 ? [this.keys, this.rowKeys] : this.keys)),
    ]);
  }

  /** Gives the place of the new line's first value. */
  private append(key: string, rowKey: string): number {
    const at = this.length * this.names.length;
    if (at + this.names.length > this.values.length) {
      const grown = new BigUint64Array(2 * (at + this.names.length));
      grown.set(this.values);
      this.hold(grown);
    }
    if (rowKey !== key) {
      while (this.rowKeys.length < this.length) this.rowKeys.push(null);
      this.rowKeys.push(rowKey);
    }
    this.keys.push(key);
    return at;
  }

  private hold(values: BigUint64Array<ArrayBuffer>): void {
    this.values = values;
    this.words = new Int32Array(values.buffer);
  }
}

/** A table for each of several sections of a bundle. */
export class KeyTables<Name extends string> {
  private readonly tables: KeyTable<Name>[];

  constructor(names: readonly Name[], count: number) {
    this.tables = Array.from({ length: count }, () => new KeyTable(names));
  }

  at(section: number): KeyTable<Name> {
    return this.tables[section]!;
  }

  /** Adds to the table of the key's bucket, which is how keys from all chunks meet in flat memory. */
  add(key: string, ...values: bigint[]): void {
    this.at(bucketOf(key, this.tables.length)).add(key, ...values);
  }

  encode(): Uint8Array[] {
    return this.tables.map((table) => table.encode());
  }
}

/** FNV-1a with its high bits folded in. Ledgers are stored by it, so it can never change. */
export function hashKey(key: string): number {
  let hash = 0x811c9dc5;
  for (let index = 0; index < key.length; index++) hash = Math.imul(hash ^ key.charCodeAt(index), 0x01000193);
  return (hash ^ (hash >>> 16)) >>> 0;
}

export function bucketOf(key: string, buckets: number): number {
  return buckets === 1 ? 0 : hashKey(key) % buckets;
}
