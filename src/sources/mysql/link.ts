import { randomInt } from 'node:crypto';
import { connect, type Socket } from 'node:net';
import { type Connection, createConnection, type FieldPacket } from 'mysql2';
import { BATCH_BYTES } from '../../data/batches';
import { Link } from '../sql/link';
import type { Settings } from './url';

export type Values = unknown[];

export interface Rows {
  fields: FieldPacket[];
  rows: Values[];
  /** Roughly what they take in memory. */
  bytes: number;
  /** Whether the result ends with these. */
  isLast?: boolean;
}

export interface Events {
  events: Buffer[];
  /** Whether the server has more waiting. */
  isBacklog: boolean;
}

export interface Warning {
  code: number;
  message: string;
}

const VALUE_OVERHEAD_BYTES = 24;
const SET_UP = [
  // A server may overrule what the handshake asked for, and would then send "?" for each character it cannot.
  'SET NAMES utf8mb4 COLLATE utf8mb4_unicode_ci',
  // A session sits idle while its rows are embedded, and a copy to staging may keep the server waiting.
  "SET time_zone = '+00:00', autocommit = 1, wait_timeout = 28800, net_write_timeout = 600, sql_select_limit = 18446744073709551615",
  // By default, MySQL cuts the result of GROUP_CONCAT at 1,024 bytes.
  'SET group_concat_max_len = 268435456',
  'SET SESSION TRANSACTION READ ONLY',
];

const BINLOG_DUMP = 0x12;
/** The server sends a heartbeat each second, and MariaDB's own events only to a reader that says it knows them. */
const BINLOG_SET_UP = `SET @master_heartbeat_period = 1000000000, @source_heartbeat_period = 1000000000,
  @master_binlog_checksum = 'NONE', @source_binlog_checksum = 'NONE', @mariadb_slave_capability = 4`;
const BINLOG_SILENCE_MS = 60_000;

/** What we use of the driver's inner workings, since its own reader of the log decodes no rows. */
interface RawDriver {
  stream: Socket;
  write(bytes: Buffer): void;
  handlePacket(packet: { buffer: Buffer; offset: number; end: number; asError(encoding: string): Error }): void;
}

export class MysqlLink extends Link {
  private readonly socket: Socket;
  private readonly driver: Connection;
  private isReadingLog = false;

  constructor(
    private readonly settings: Settings,
    useTls: boolean,
    signal: AbortSignal,
  ) {
    super(signal);
    const { host, port, user, password, database, sslMode, certificates } = settings;
    const verify = { rejectUnauthorized: sslMode.startsWith('VERIFY'), verifyIdentity: sslMode === 'VERIFY_IDENTITY' };
    this.socket = connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 30_000 });
    // The driver does not tell TLS the host when that is an IP address, and Node would check the name "localhost".
    Object.assign(this.socket, { _host: host });
    this.driver = createConnection({
      ...{ host, port, user, password, database, stream: this.socket },
      ssl: useTls ? { ...certificates, ...verify } : undefined,
      allowPublicKeyRetrieval: settings.allowPublicKeyRetrieval,
      flags: ['-LOCAL_FILES'],
      connectTimeout: 0,
      maxPreparedStatements: 2,
      rowsAsArray: true,
      supportBigNumbers: true,
      bigNumberStrings: true,
      dateStrings: true,
      jsonStrings: true,
    });
    this.driver.on('error', (error) => this.fail(error));
    this.socket.on('close', () => this.fail(new Error('the server closed it')));
  }

  async setUp(): Promise<void> {
    for (const sql of SET_UP) await this.query(sql, this.settings.connectTimeoutMs, 'connectTimeout');
  }

  /** Those of the last statement. */
  async warnings(): Promise<Warning[]> {
    const rows = await this.query('SHOW WARNINGS', this.settings.socketTimeoutMs, 'socketTimeout');
    return (rows as Values[]).map(([, code, message]) => ({ code: Number(code), message: String(message) }));
  }

  /** Prepared, because only the binary protocol carries every bit of a FLOAT. */
  async *run(sql: string): AsyncIterable<Rows> {
    const full: Rows[] = [];
    let filling: Rows = { fields: [], rows: [], bytes: 0 };
    let ended = false;
    const statement = this.driver.execute(sql);
    statement.on('error', (error) => this.fail(error));
    statement.on('fields', (fields: FieldPacket[]) => Object.assign(filling, { fields }));
    statement.on('result', (row) => {
      if (filling.bytes >= BATCH_BYTES) {
        full.push(filling);
        filling = { fields: filling.fields, rows: [], bytes: 0 };
        this.driver.pause();
        this.wake();
      }
      if (filling.rows.length % 64 === 0) this.noteAnswer();
      filling.rows.push(row as Values);
      filling.bytes += bytesOf(row as Values);
    });
    statement.on('end', () => {
      ended = true;
      this.wake();
    });

    try {
      for (;;) {
        await this.until(() => ended || full.length > 0, this.settings.socketTimeoutMs, 'socketTimeout');
        const piece = full.shift();
        yield piece ?? { ...filling, isLast: true };
        if (!piece) return;
        this.driver.resume();
      }
    } finally {
      // The protocol cannot skip the rest of a result.
      if (ended) this.driver.resume();
      else this.fail(new Error('a result was left unread'));
    }
  }

  async *binlog(file: string, offset: number): AsyncIterable<Events> {
    await this.query(BINLOG_SET_UP, this.settings.connectTimeoutMs, 'connectTimeout');
    this.isReadingLog = true;
    const driver = this.driver as unknown as RawDriver;
    let [events, bytes] = [[] as Buffer[], 0];
    driver.handlePacket = (packet) => {
      const status = packet.buffer[packet.offset];
      if (status !== 0)
        return this.fail(status === 0xff ? packet.asError('utf8') : new Error('the server ended its log'));
      events.push(packet.buffer.subarray(packet.offset + 1, packet.end));
      bytes += packet.end - packet.offset;
      if (bytes >= BATCH_BYTES) driver.stream.pause();
      this.wake();
    };

    const request = Buffer.concat([Buffer.alloc(15), Buffer.from(file)]);
    request.writeUIntLE(request.length - 4, 0, 3);
    request.writeUInt8(BINLOG_DUMP, 4);
    request.writeUInt32LE(offset, 5);
    // A reader cuts off any other that has its server id.
    request.writeUInt32LE(randomInt(2 ** 30, 2 ** 31), 11);
    driver.write(request);
    try {
      for (;;) {
        await this.until(() => events.length > 0, BINLOG_SILENCE_MS, 'socketTimeout');
        const arrived = { events, isBacklog: bytes >= BATCH_BYTES };
        [events, bytes] = [[], 0];
        driver.stream.resume();
        yield arrived;
      }
    } finally {
      this.fail(new Error('it was closed'));
    }
  }

  protected destroy(): void {
    this.socket.destroy();
  }

  protected end(): void {
    if (this.isReadingLog) this.destroy();
    else this.driver.end(() => this.socket.destroySoon());
  }

  private async query(sql: string, timeoutMs: number, setting: string): Promise<unknown> {
    let answer: { result: unknown } | undefined;
    this.driver.query(sql, (error, result) => {
      if (error) this.fail(error);
      answer = { result };
      this.wake();
    });
    await this.until(() => answer !== undefined, timeoutMs, setting);
    return answer!.result;
  }
}

function bytesOf(row: Values): number {
  let bytes = 0;
  for (const value of row) {
    const length = (value as { length?: number } | null)?.length ?? 0;
    bytes += VALUE_OVERHEAD_BYTES + (Array.isArray(value) ? 8 * length : length);
  }
  return bytes;
}
