/**
 * Keys, each with a few 64-bit values. Stored as the number of keys (uint64), the values row by row, then the keys as
 * a JSON list; no bytes at all is an empty table.
 */
export class KeyTable<Name extends string> {
  keys: string[] = [];
  private values = new BigUint64Array(0);

  constructor(private readonly names: readonly Name[]) {}

  static decode<Name extends string>(names: readonly Name[], bytes: Uint8Array): KeyTable<Name> {
    const table = new KeyTable(names);
    if (bytes.length === 0) return table;
    const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    const end = 8 + Number(buffer.readBigUInt64LE()) * names.length * 8;
    table.values = new BigUint64Array(new Uint8Array(buffer.subarray(8, end)).buffer);
    table.keys = JSON.parse(buffer.toString('utf8', end));
    return table;
  }

  /** `values` are in the order of the table's names. */
  add(key: string, ...values: bigint[]): void {
    const at = this.keys.length * this.names.length;
    if (at + values.length > this.values.length) {
      const grown = new BigUint64Array(2 * (at + values.length));
      grown.set(this.values);
      this.values = grown;
    }
    this.values.set(values, at);
    this.keys.push(key);
  }

  get(row: number, name: Name): bigint {
    return this.values[row * this.names.length + this.names.indexOf(name)]!;
  }

  encode(): Uint8Array {
    if (this.keys.length === 0) return new Uint8Array(0);
    return Buffer.concat([
      new Uint8Array(BigUint64Array.of(BigInt(this.keys.length)).buffer),
      new Uint8Array(this.values.buffer, 0, this.keys.length * this.names.length * 8),
      Buffer.from(JSON.stringify(this.keys)),
    ]);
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
export function bucketOf(key: string, buckets: number): number {
  if (buckets === 1) return 0;
  let hash = 0x811c9dc5;
  for (let index = 0; index < key.length; index++) hash = Math.imul(hash ^ key.charCodeAt(index), 0x01000193);
  return ((hash ^ (hash >>> 16)) >>> 0) % buckets;
}
