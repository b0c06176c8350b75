// Follows a binary log event by event: where it stands, which keys have changed, and what it cannot tell.

import { inflateSync } from 'node:zlib';
import { decompress } from 'fzstd';
import { messageOf } from '../../../job/errors';
import type { Place, Position } from './position';
import { Cursor, type KeyColumn, type Layout, readKeys, readLayouts } from './rows';

export interface FollowedTable {
  database: string;
  name: string;
  key: KeyColumn[];
}

interface Statement {
  /** The session's default. */
  database: string;
  sql: string;
}

const HEADER_BYTES = 19;
const CHECKSUM_BYTES = 4;
const [QUERY, ROTATE, FORMAT, XID, LOAD_QUERY, TABLE_MAP, INCIDENT] = [2, 4, 15, 16, 18, 19, 26];
const [XA_PREPARE, PARTIAL_UPDATE, PAYLOAD, COMPRESSED_QUERY] = [38, 39, 40, 165];
const HEARTBEATS = [27, 41];
/** Each transaction begins with one of these. */
const GTIDS = [33, 34, 42, 162];
const ROWS = [23, 24, 25, 30, 31, 32, PARTIAL_UPDATE, 166, 167, 168, 169, 170, 171];
const UPDATES = [24, 31, PARTIAL_UPDATE, 167, 170];
const WITHOUT_EXTRA_DATA = [23, 24, 25, 166, 167, 168];
const FIRST_COMPRESSED_ROWS = 166;
/** Those that change no row. */
const HARMLESS = [3, 5, 9, 11, 13, 14, 17, 28, 29, 35, 36, 37, 160, 161, 163, 164];
const IGNORABLE_FLAG = 0x80;
const HARMLESS_SQL = /^\s*(BEGIN|SAVEPOINT|ROLLBACK TO|ANALYZE|OPTIMIZE|GRANT|REVOKE|FLUSH|XA START)\b/i;
/** Beyond these, reading the table again takes less memory. */
const MAX_INFLATED_BYTES = 256 * 2 ** 20;
const MAX_PREPARED_KEYS = 10_000;

export class BinlogDecoder {
  keys: string[][] = [];
  /** Where the last transaction begins that gave keys. */
  lastChange?: Place;
  /** Every change before this time has been seen. */
  asOfMs = 0;
  gap?: string;
  private hasChecksums = false;
  private readonly layouts = new Map<number, Layout[]>();
  private readonly names: { table: RegExp; database: RegExp };
  /** The keys of this transaction, and by id those of XA transactions that are prepared. Null if there were too many. */
  private current: string[][] | null = [];
  private readonly prepared = new Map<string, string[][] | null>();

  constructor(
    private readonly table: FollowedTable,
    /** The start of the transaction that is being read. */
    public position: Position,
  ) {
    const word = (name: string) =>
      `(?<![\\w$])${name.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&').replace(/[`"]/g, '$&+')}(?![\\w$])`;
    this.names = { table: new RegExp(word(table.name), 'i'), database: new RegExp(word(table.database), 'i') };
  }

  add(event: Buffer): void {
    try {
      if (event[4] === FORMAT) this.hasChecksums = event.at(-1 - CHECKSUM_BYTES) === 1;
      this.decode(this.hasChecksums ? event.subarray(0, -CHECKSUM_BYTES) : event, event.readUInt32LE(13));
    } catch (error) {
      this.gap = `an event of the binary log cannot be decoded (${messageOf(error)})`;
    }
  }

  /** `end` is where the event ends in its file, or 0 for one that is in none. */
  private decode(event: Buffer, end: number): void {
    const [seconds, type, body] = [event.readUInt32LE(0), event[4]!, new Cursor(event.subarray(HEADER_BYTES))];
    if (type === TABLE_MAP) this.addTable(body);
    else if (ROWS.includes(type)) this.addRows(type, body);
    else if (GTIDS.includes(type)) this.begin(end - event.readUInt32LE(9));
    else if (type === XID || type === XA_PREPARE) this.commit(end, seconds);
    else if (type === QUERY || type === COMPRESSED_QUERY || type === LOAD_QUERY)
      this.addQuery(statementOf(type, body), end, seconds);
    else if (type === PAYLOAD) this.addPayload(body, end, seconds);
    else if (type === ROTATE) this.rotate(body);
    else if (type === FORMAT) this.checkFile(seconds);
    else if (HEARTBEATS.includes(type)) this.asOfMs = Date.now();
    else if (type === INCIDENT) this.gap = 'the server says that its binary log lacks changes';
    else if (!HARMLESS.includes(type) && !(event.readUInt16LE(17) & IGNORABLE_FLAG))
      throw new RangeError(`its type, ${type}, is not known`);
  }

  private begin(offset: number): void {
    this.moveTo(offset);
    this.current = [];
    this.layouts.clear();
  }

  private commit(end: number, seconds: number): void {
    this.moveTo(end);
    this.asOfMs = Math.max(this.asOfMs, Math.min(Date.now(), 1000 * (seconds + 1)));
  }

  /** An offset has 32 bits, and may wrap around in a huge file. */
  private moveTo(offset: number): void {
    if (offset > this.position.offset) this.position = { ...this.position, offset };
  }

  private rotate(body: Cursor): void {
    const [offset, file] = [body.integer(8), body.bytes.toString('utf8', body.at)];
    if (file !== this.position.file) this.position = { server: this.position.server, file, offset };
  }

  private checkFile(createdAt: number): void {
    if ((this.position.createdAt ?? createdAt) !== createdAt) this.gap = 'the binary log was reset';
    this.position = { ...this.position, createdAt };
  }

  private addTable(body: Cursor): void {
    const id = body.integer(6);
    body.skip(2);
    const isNamed = (name: string) => {
      const found = body.take(body.integer(1) + 1).subarray(0, -1);
      return found.toString().toLowerCase() === name.toLowerCase();
    };
    if (isNamed(this.table.database) && isNamed(this.table.name)) this.layouts.set(id, readLayouts(body));
    else this.layouts.delete(id);
  }

  private addRows(type: number, body: Cursor): void {
    const layouts = this.layouts.get(body.integer(6));
    if (!layouts) return;
    body.skip(2);
    if (!WITHOUT_EXTRA_DATA.includes(type)) body.skip(body.integer(2) - 2);
    const bitmapBytes = Math.ceil(body.packedInteger() / 8);
    const present = Array.from({ length: UPDATES.includes(type) ? 2 : 1 }, () => body.take(bitmapBytes));
    const rows = type >= FIRST_COMPRESSED_ROWS ? new Cursor(inflate(body)) : body;
    this.addKeys(readKeys(rows, { layouts, present, isPartial: type === PARTIAL_UPDATE }, this.table.key));
  }

  private addKeys(keys: string[][]): void {
    if (keys.length === 0) return;
    this.lastChange = this.position;
    if (this.current && this.current.length + keys.length > MAX_PREPARED_KEYS) this.current = null;
    for (const key of keys) {
      this.keys.push(key);
      this.current?.push(key);
    }
  }

  /** The rows of an XA transaction are logged when it is prepared, and can be read only once it is committed. */
  private addQuery(statement: Statement, end: number, seconds: number): void {
    const { sql } = statement;
    const [, step, id = ''] = /^XA (END|COMMIT|ROLLBACK) (\S+)/i.exec(sql) ?? [];
    if (step === 'END') return void this.prepared.set(id, this.current);
    if (step === 'COMMIT') {
      const keys = this.prepared.get(id);
      if (keys) this.addKeys(keys);
      else this.gap = 'an XA transaction was committed whose rows are not known';
    }
    this.prepared.delete(id);
    if (step || sql === 'COMMIT' || sql === 'ROLLBACK') this.commit(end, seconds);
    else if (!HARMLESS_SQL.test(sql) && this.concernsTable(statement))
      this.gap = 'a statement such as ALTER or TRUNCATE named the table';
  }

  private concernsTable({ database, sql }: Statement): boolean {
    const namesDatabase = this.names.database.test(sql);
    if (namesDatabase && /\bDROP\s+(DATABASE|SCHEMA)\b/i.test(sql)) return true;
    const isInDatabase = database.toLowerCase() === this.table.database.toLowerCase();
    return (isInDatabase || namesDatabase) && this.names.table.test(sql);
  }

  /** MySQL's compressed transaction: a list of fields, and then its events, which have no checksums. */
  private addPayload(body: Cursor, end: number, seconds: number): void {
    const fields = new Map<number, number>();
    for (let field = body.packedInteger(); field !== 0; field = body.packedInteger())
      fields.set(field, new Cursor(body.take(body.packedInteger())).packedInteger());
    const [isZstd, size = 0] = [fields.get(2) === 0, fields.get(3)];
    if (size > MAX_INFLATED_BYTES) throw new RangeError('a compressed transaction is too large');
    const packed = body.bytes.subarray(body.at);
    // Without a buffer to fill, it would allocate whatever the frame claims to need, up to 2 GB.
    const events = new Cursor(isZstd ? Buffer.from(decompress(packed, new Uint8Array(size))) : packed);
    while (!events.isAtEnd) this.decode(events.take(events.bytes.readUInt32LE(events.at + 9)), 0);
    this.commit(end, seconds);
  }
}

function statementOf(type: number, body: Cursor): Statement {
  body.skip(8);
  const databaseBytes = body.integer(1);
  body.skip(2);
  body.skip(body.integer(2) + (type === LOAD_QUERY ? 13 : 0));
  const database = body.take(databaseBytes + 1).toString('utf8', 0, databaseBytes);
  return { database, sql: (type === COMPRESSED_QUERY ? inflate(body) : body.bytes.subarray(body.at)).toString() };
}

/** MariaDB's compression: a byte that says how long the length is, the length, and zlib. */
function inflate(body: Cursor): Buffer {
  body.skip(body.integer(1) & 7);
  return inflateSync(body.bytes.subarray(body.at), { maxOutputLength: MAX_INFLATED_BYTES });
}
