import { randomUUID } from 'node:crypto';
import type { Connection, Connections } from '../config/connections';
import { withoutSecrets } from '../config/secrets';
import type { WorkerEnvironment } from '../engine/environment';
import { messageOf, TransientError } from '../job/errors';
import { openMilvus } from '../milvus/client';
import { listCollections } from '../milvus/collections';
import { openImporter } from '../milvus/import/open';
import { checkImportBucket } from '../milvus/import/probe';
import { openWorkspace } from '../sources/databricks/workspace';
import { missingOnServer as missingOnMysql } from '../sources/mysql/log/readiness';
import { MysqlSession } from '../sources/mysql/session';
import { parseMysqlUrl } from '../sources/mysql/url';
import { missingOnServer as missingOnPostgres } from '../sources/postgres/log/readiness';
import { listSlots } from '../sources/postgres/log/slot';
import { PostgresSession } from '../sources/postgres/session';
import { parsePostgresUrl } from '../sources/postgres/url';
import type { Session } from '../sources/sql/dialect';
import { inSession } from '../sources/sql/in-session';
import { selectValue } from '../sources/sql/select';
import { openStore } from '../storage/open';
import type { Store } from '../storage/store';
import { checkEmbeddingService } from '../transforms/embed/openai-service';

export interface Check {
  subject: string;
  state: 'ok' | 'warning' | 'failed';
  /** What was found; for a failure, the cause and the remedy. */
  detail: string;
}

type Finding = string | { warning: string };

const PATIENCE_MS = 30_000;
const LARGE_SLOT_BYTES = 1e9;
const POSTGRES_VERSION = `SELECT concat(current_setting('server_version'),
  (SELECT ', pgvector ' || extversion FROM pg_extension WHERE extname = 'vector'))`;
const REMEDY = 'Check that it runs, and its address in the configuration.';

/** Asks each system one cheap thing, all at once. */
export async function checkConnections(environment: WorkerEnvironment): Promise<Check[]> {
  const { connections } = environment;

  async function check(subject: string, ask: (signal: AbortSignal) => Promise<Finding>): Promise<Check> {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    try {
      const finding = await ask(signal);
      if (typeof finding === 'string') return { subject, state: 'ok', detail: finding };
      return { subject, state: 'warning', detail: finding.warning };
    } catch (error) {
      const cause = signal.aborted ? `No answer in ${PATIENCE_MS / 1000} seconds.` : messageOf(error);
      const detail = signal.aborted || error instanceof TransientError ? `${cause} ${REMEDY}` : cause;
      return { subject, state: 'failed', detail: withoutSecrets(detail, environment.config) };
    }
  }

  async function checkConnection(connection: Connection): Promise<Check[]> {
    const { name, type } = connection;
    const reached = await check(name, (signal) => reach(connections, connection, signal));
    if (reached.state === 'failed') return [reached];
    if (type === 'mysql' || type === 'postgres')
      return [reached, await check(`${name} log`, (signal) => tryLog(connection, signal))];
    if ((type !== 'milvus' && type !== 'zilliz') || !connection.storage) return [reached];
    return [reached, await check(`${name} import`, (signal) => tryImport(connections, name, signal))];
  }

  const checks = await Promise.all([
    ...connections.all.map(checkConnection),
    check('staging', (signal) => tryWriting(environment.staging(signal))),
    check('state', (signal) => tryWriting(environment.state(signal))),
  ]);
  return checks.flat();
}

async function reach(connections: Connections, connection: Connection, signal: AbortSignal): Promise<Finding> {
  switch (connection.type) {
    case 'mysql':
      return `MySQL ${await ask(new MysqlSession(parseMysqlUrl(connection), {}, signal), 'SELECT VERSION()')}`;
    case 'postgres':
      return `PostgreSQL ${await ask(new PostgresSession(parsePostgresUrl(connection), {}, signal), POSTGRES_VERSION)}`;
    case 's3':
    case 'directory': {
      const store = openStore(connections, connection.name, signal);
      // A prefix that matches nothing, since a bucket may hold millions of files.
      for await (const _ of store.list(`doctor-${randomUUID()}`));
      return `${store.url()} can be listed`;
    }
    case 'milvus':
    case 'zilliz': {
      const milvus = openMilvus(connections, { connection: connection.name }, signal);
      // Milvus tells its version without a login.
      await listCollections(milvus);
      return `Milvus ${(await milvus.server()).version}`;
    }
    case 'databricks': {
      const path = `/api/2.0/sql/warehouses/${encodeURIComponent(connection.warehouseId)}`;
      const { state } = await openWorkspace(connections, connection.name).call<{ state: string }>(path, signal);
      return `The warehouse is ${state}`;
    }
    case 'openai':
      return (await checkEmbeddingService(connection, signal))
        ? 'The service lists its models'
        : { warning: 'The service answers, but lists no models, so its path and key are untried.' };
  }
}

function ask(session: Session, sql: string): Promise<string | null> {
  return inSession(session, () => selectValue(session, sql));
}

/** Only a follow needs the log, so what is missing is no failure. */
async function tryLog(connection: Connection<'mysql' | 'postgres'>, signal: AbortSignal): Promise<Finding> {
  const [missing, slots] =
    connection.type === 'mysql'
      ? [await inSession(new MysqlSession(parseMysqlUrl(connection), {}, signal), missingOnMysql), []]
      : await inSession(new PostgresSession(parsePostgresUrl(connection), {}, signal), async (session) => {
          const missing = await missingOnPostgres(session);
          return [missing, missing.length > 0 ? [] : await listSlots(session)] as const;
        });
  if (missing.length > 0)
    return { warning: `To follow its log, have an administrator run:\n  ${missing.join('\n  ')}` };
  const large = slots.filter(({ logBytes }) => logBytes > LARGE_SLOT_BYTES);
  if (large.length === 0) return 'Its log can be followed';
  const sizes = large.map(({ name, logBytes }) => `${name} holds ${(logBytes / 1e9).toFixed(1)} GB of WAL`);
  return { warning: `The slot ${sizes.join(', and ')}. Resume its follow, or run \`temporal-milvus unfollow\`.` };
}

async function tryImport(connections: Connections, connection: string, signal: AbortSignal): Promise<Finding> {
  const milvus = openMilvus(connections, { connection }, signal);
  const importer = await openImporter(milvus, connections, 'any');
  if ('unavailable' in importer) return { warning: importer.unavailable };
  return (await checkImportBucket(milvus, connections)) === 'readable'
    ? `The server can read ${importer.store.url()}`
    : { warning: `The server is too busy to tell whether it can read ${importer.store.url()}. Try again later.` };
}

async function tryWriting(store: Store): Promise<Finding> {
  const key = `doctor-${randomUUID()}`;
  await store.write(key, key);
  await store.read(key).finally(() => store.remove(key));
  return `${store.url()} can be written and read`;
}
