import { connect, type Socket } from 'node:net';
import { type Connection, createConnection, type FieldPacket } from 'mysql2';
import { BATCH_BYTES } from '../../data/batches';
import { lacksTls, sortError } from './errors';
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

/** What one worker has learnt about a server. It need not ask for TLS in vain each time, for one. */
export interface ServerMemo {
  lacksTls?: boolean;
  wasReached?: boolean;
}

const VALUE_OVERHEAD_BYTES = 24;
const SET_UP = [
  // A server may overrule what the handshake asked for, and would then send "?" for each character it cannot.
  'SET NAMES utf8mb4 COLLATE utf8mb4_unicode_ci',
  // A session sits idle while its rows are embedded, and a copy to staging may keep the server waiting.
  "SET time_zone = '+00:00', autocommit = 1, wait_timeout = 28800, net_write_timeout = 600, sql_select_limit = 18446744073709551615",
  'SET SESSION TRANSACTION READ ONLY',
];

/** A read-only session in UTC, for one statement at a time. It connects when first needed, and again if it must. */
export class Session {
  private link?: Link;

  constructor(
    readonly settings: Settings,
    private readonly memo: ServerMemo,
    private readonly signal: AbortSignal,
  ) {}

  /** A result in pieces of about `BATCH_BYTES`, at least one. To stop early costs the connection. */
  async *stream(sql: string): AsyncIterable<Rows> {
    try {
      this.signal.throwIfAborted();
      if (!this.link?.isOpen) this.link = await this.connect();
      yield* this.link.run(sql);
    } catch (error) {
      this.signal.throwIfAborted();
      throw sortError(error, this.settings, this.memo.wasReached);
    }
  }

  /** The whole of a small result. */
  async all(sql: string): Promise<Rows> {
    const pieces: Rows[] = [];
    for await (const piece of this.stream(sql)) pieces.push(piece);
    const bytes = pieces.reduce((sum, piece) => sum + piece.bytes, 0);
    return { fields: pieces[0]!.fields, rows: pieces.flatMap((piece) => piece.rows), bytes, isLast: true };
  }

  /** The first piece of a result. */
  async first(sql: string): Promise<Rows> {
    for await (const piece of this.stream(sql)) return piece;
    throw new RangeError('A result has at least one piece');
  }

  /** A small result as objects. */
  async records(sql: string): Promise<Record<string, unknown>[]> {
    const { fields, rows } = await this.all(sql);
    return rows.map((row) => Object.fromEntries(fields.map((field, at) => [field.name, row[at]])));
  }

  async value(sql: string): Promise<unknown> {
    return (await this.all(sql)).rows[0]?.[0];
  }

  close(): void {
    this.link?.close();
  }

  private async connect(): Promise<Link> {
    const { sslMode } = this.settings;
    const useTls = sslMode === 'PREFERRED' ? !this.memo.lacksTls : sslMode !== 'DISABLED';
    const link = new Link(this.settings, useTls, this.signal);
    try {
      await link.setUp();
      this.memo.wasReached = true;
      return link;
    } catch (error) {
      link.fail(error);
      this.memo.lacksTls = sslMode === 'PREFERRED' && lacksTls(error);
      if (this.memo.lacksTls) return this.connect();
      throw error;
    }
  }
}

/** One connection. The driver reports its loss on the connection and not to the reader, so every wait watches both. */
class Link {
  private readonly socket: Socket;
  private readonly driver: Connection;
  private failure?: { error: unknown };
  private wake = () => {};
  private timer?: NodeJS.Timeout;
  private readonly abort = () => this.fail(this.signal.reason);

  constructor(
    private readonly settings: Settings,
    useTls: boolean,
    private readonly signal: AbortSignal,
  ) {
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
    signal.addEventListener('abort', this.abort);
  }

  get isOpen(): boolean {
    return !this.failure;
  }

  async setUp(): Promise<void> {
    for (const sql of SET_UP) {
      let done = false;
      this.driver.query(sql, (error) => {
        if (error) this.fail(error);
        done = true;
        this.wake();
      });
      await this.until(() => done, this.settings.connectTimeoutMs, 'connectTimeout');
    }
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
      if (filling.rows.length % 64 === 0) this.timer?.refresh();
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

  fail(error: unknown): void {
    this.failure ??= { error };
    this.signal.removeEventListener('abort', this.abort);
    this.socket.destroy();
    this.wake();
  }

  close(): void {
    if (!this.isOpen) return;
    // Saying goodbye keeps "Aborted connection" out of the server's log.
    this.driver.end(() => this.socket.destroySoon());
    this.signal.removeEventListener('abort', this.abort);
    this.failure = { error: new Error('it was closed') };
  }

  private async until(isReady: () => boolean, timeoutMs: number, setting: string): Promise<void> {
    const giveUp = () => this.fail(new Error(`no answer for ${timeoutMs / 1000} s (\`${setting}\` in its URL)`));
    this.timer = timeoutMs > 0 ? setTimeout(giveUp, timeoutMs) : undefined;
    while (!this.failure && !isReady()) {
      await new Promise<void>((resolve) => {
        this.wake = resolve;
      });
    }
    clearTimeout(this.timer);
    this.timer = undefined;
    if (this.failure) throw this.failure.error;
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
