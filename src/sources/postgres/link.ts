import { connect } from 'node:net';
import { Client, type Connection, escapeLiteral, type FieldDef } from 'pg';
import { BATCH_BYTES } from '../../data/batches';
import { JobError } from '../../job/errors';
import { Link } from '../sql/link';
import { CopyRows, type RawRows } from './copy-rows';
import { serverName } from './errors';
import type { Settings } from './url';

export interface Statement {
  /** What to run. */
  sql?: string;
  /** A SELECT whose columns to describe, without running it. */
  describe?: string;
  /** The server's settings for this statement, besides those that all have. */
  settings?: Record<string, string>;
  /** Only for the publication of a follow. */
  writes?: boolean;
}

export interface Result {
  fields: FieldDef[];
  rows: (string | null)[][];
}

const SETTINGS = {
  TimeZone: 'UTC',
  DateStyle: 'ISO',
  IntervalStyle: 'iso_8601',
  bytea_output: 'hex',
  extra_float_digits: '3',
  // Compiling costs more than it saves, for a page of rows.
  jit: 'off',
};
const CANCEL_REQUEST = 80_877_102;

export class PostgresLink extends Link {
  private readonly driver: Client;
  private copyRows?: CopyRows;
  private isRunning = false;
  private channel: 'unbound' | 'offered' | 'bound' = 'unbound';

  constructor(
    private readonly settings: Settings,
    useTls: boolean,
    signal: AbortSignal,
  ) {
    super(signal);
    const { host, port, user, database, options, sslMode, certificates } = settings;
    const ssl = {
      ...certificates,
      rejectUnauthorized: sslMode.startsWith('verify'),
      ...(sslMode === 'verify-ca' && { checkServerIdentity: () => undefined }),
    };
    this.driver = new Client({
      ...{ host, port, user, database, options },
      // As a function, so that the driver looks for no other in the worker's environment or files.
      password: () => this.password(),
      ssl: useTls && ssl,
      enableChannelBinding: settings.bindsChannel,
      application_name: settings.applicationName,
      keepAlive: true,
      keepAliveInitialDelayMillis: 30_000,
    });
    this.driver.on('error', (error) => this.fail(error));
    this.driver.connection.on('authenticationSASL', ({ mechanisms }: { mechanisms: string[] }) => {
      if (useTls && mechanisms.includes('SCRAM-SHA-256-PLUS')) this.channel = 'offered';
    });
    this.driver.connection.on('authenticationSASLFinal', () => {
      if (this.channel === 'offered') this.channel = 'bound';
    });
  }

  async setUp(): Promise<void> {
    let isIn = false;
    this.driver.connect((error: Error | null) => {
      if (error) this.fail(error);
      isIn = true;
      this.wake();
    });
    await this.until(() => isIn, this.settings.connectTimeoutMs, 'connect_timeout');
    this.requireChannel('bound');

    const { stream } = this.driver.connection;
    const [toDriver] = stream.listeners('data') as ((message: Buffer) => void)[];
    const copyRows = new CopyRows(toDriver!);
    this.copyRows = copyRows;
    stream.off('data', toDriver!).on('data', (chunk: Buffer) => {
      this.noteAnswer();
      copyRows.receive(chunk);
      if (copyRows.size < BATCH_BYTES) return;
      stream.pause();
      this.wake();
    });
  }

  /** The whole of a small result, as text. */
  async query(statement: Statement): Promise<Result> {
    const result = this.send(statement);
    await this.until(() => !this.isRunning, this.settings.socketTimeoutMs, 'socketTimeout');
    return result;
  }

  /** The rows of a binary COPY, in pieces of about `BATCH_BYTES`. `decode` is also given the described columns. */
  async *copy<Batch>(statement: Statement, decode: (rows: RawRows, fields: FieldDef[]) => Batch) {
    const rows = this.copyRows!;
    const result = this.send(statement);
    try {
      for (let isLast = false; !isLast; ) {
        await this.until(
          () => !this.isRunning || rows.size >= BATCH_BYTES,
          this.settings.socketTimeoutMs,
          'socketTimeout',
        );
        isLast = !this.isRunning;
        const bytes = rows.size;
        const batch = rows.take((raw) => decode(raw, result.fields));
        this.driver.connection.stream.resume();
        yield { batch, bytes, isLast };
      }
    } finally {
      // The protocol cannot skip the rest of a result.
      if (this.isRunning) this.fail(new Error('a result was left unread'));
    }
  }

  protected destroy(): void {
    this.driver.connection.stream.destroy();
    if (this.isRunning) this.cancelStatement();
    this.isRunning = false;
  }

  protected end(): void {
    this.driver.end(() => {});
  }

  /**
   * Each statement has a read-only transaction of its own, which is sent whole and rolled back. So no setting outlives
   * it, which matters where a pooler such as PgBouncer gives the session to another client next.
   */
  private send({ sql, describe, settings, writes }: Statement): Result {
    const { searchPath } = this.settings;
    const all = Object.entries({ ...SETTINGS, ...(searchPath && { search_path: searchPath }), ...settings });
    const setUp = all.map(([name, value]) => `pg_catalog.set_config('${name}', ${escapeLiteral(value)}, true)`);
    const preamble = [writes ? 'BEGIN' : 'BEGIN READ ONLY', `SELECT ${setUp}`];
    const result: Result = { fields: [], rows: [] };
    let completed = 0;

    // The extended protocol takes one command in each text, so that a user's SQL cannot add another.
    const submit = (connection: Connection) => {
      const run = (text: string) => {
        connection.parse({ name: '', text, types: [] }, true);
        connection.bind({}, true);
        connection.execute({}, true);
      };
      connection.stream.cork();
      preamble.forEach(run);
      if (describe) {
        connection.parse({ name: '', text: describe, types: [] }, true);
        connection.describe({ type: 'S' }, true);
      }
      if (sql) run(sql);
      run(writes ? 'COMMIT' : 'ROLLBACK');
      connection.sync();
      connection.stream.uncork();
    };
    const handlers = {
      handleRowDescription: ({ fields }: Pick<Result, 'fields'>) => Object.assign(result, { fields }),
      handleDataRow: ({ fields }: { fields: (string | null)[] }) => {
        if (completed >= preamble.length) result.rows.push(fields);
      },
      handleCommandComplete: () => completed++,
      handleEmptyQuery: () => completed++,
      handleError: (error: Error) => {
        this.isRunning &&= !('severity' in error);
        this.fail(error);
      },
      handleReadyForQuery: () => {
        this.isRunning = false;
        this.wake();
      },
    };
    this.isRunning = true;
    this.driver.query({ submit, ...handlers });
    return result;
  }

  /** A server notices a closed connection only when it next sends a row, which may be hours later. */
  private cancelStatement(): void {
    const { host, port } = this.settings;
    const { processID, secretKey } = this.driver as unknown as { processID: number; secretKey: number };
    const request = Buffer.from(Int32Array.of(16, CANCEL_REQUEST, processID, secretKey).buffer).swap32();
    const socket = host.startsWith('/') ? connect(`${host}/.s.PGSQL.${port}`) : connect(port, host);
    socket.on('error', () => {}).setTimeout(10_000, () => socket.destroy());
    socket.unref().resume().write(request);
  }

  private password(): string {
    this.requireChannel('offered');
    if (this.settings.password) return this.settings.password;
    throw new JobError('BadInput', `${serverName(this.settings)} wants a password. Put it in the connection's URL.`);
  }

  private requireChannel(state: 'offered' | 'bound'): void {
    if (!this.settings.bindsChannel || this.channel === state) return;
    throw new JobError(
      'BadInput',
      `${serverName(this.settings)} offers no login with channel binding, which its URL demands. ` +
        'Give the server TLS and the user a SCRAM password, or remove `channel_binding`.',
    );
  }
}
