// Where the binary log ends, and whether what it holds can be read yet.

import { setTimeout as sleep } from 'node:timers/promises';
import { JobError } from '../../../job/errors';
import type { LogState } from '../../change-log';
import { selectValue } from '../../sql/select';
import type { MysqlSession } from '../session';

export interface Place {
  file: string;
  offset: number;
}

export interface Position extends Place {
  /** Another server, or a log that was reset, may have a file of the same name. These tell them apart. */
  server: string;
  createdAt?: number;
}

export interface Server {
  isMariaDb: boolean;
  id: string;
}

export async function describeServer(session: MysqlSession): Promise<Server> {
  const isMariaDb = /mariadb/i.test((await selectValue(session, 'SELECT VERSION()'))!);
  const id = await selectValue(session, `SELECT CONCAT(@@server_id, ${isMariaDb ? "''" : "' ', @@server_uuid"})`);
  return { isMariaDb, id: id! };
}

/** The end of the log, and the databases that are written to it. Undefined for a user who may not ask. */
export async function logStatus(
  session: MysqlSession,
): Promise<(Place & { only: string[]; except: string[] }) | undefined> {
  for (const statement of ['SHOW BINARY LOG STATUS', 'SHOW MASTER STATUS']) {
    const [status] = await session.recordsIfAllowed(statement);
    if (!status) continue;
    const list = (names: unknown) => String(names).split(',').filter(Boolean);
    const place = { file: String(status.File), offset: Number(status.Position) };
    return { ...place, only: list(status.Binlog_Do_DB), except: list(status.Binlog_Ignore_DB) };
  }
  return undefined;
}

/** A place before which every transaction can be read. */
export async function visibleEnd(session: MysqlSession, { isMariaDb }: Server): Promise<Place> {
  if (isMariaDb) return committedEnd(session);
  const status = await logStatus(session);
  if (!status)
    throw new JobError('Refused', 'MySQL no longer tells where its binary log ends. Run `temporal-milvus doctor`.');
  await awaitCommitsUnderWay(session);
  return { file: status.file, offset: status.offset };
}

/**
 * A transaction is in the log before other sessions can see it. Read too early, a new row would be taken for deleted.
 * This waits for the one that begins at `start`, and for all before it. It takes no lock.
 */
export async function awaitVisible(session: MysqlSession, { isMariaDb }: Server, start: Place): Promise<void> {
  if (isMariaDb) await until(session, async () => compare(await committedEnd(session), start) > 0);
  else await awaitCommitsUnderWay(session);
}

export async function binlogState(session: MysqlSession, { file, offset }: Position): Promise<LogState> {
  const files = await session.recordsIfAllowed('SHOW BINARY LOGS');
  const first = files.findIndex(({ Log_name }) => Log_name === file);
  const bytes = files.slice(first).reduce((sum, { File_size }) => sum + Number(File_size), 0);
  return { position: `${file}:${offset}`, logBytes: first < 0 ? undefined : bytes - offset };
}

async function committedEnd(session: MysqlSession): Promise<Place> {
  const values = new Map((await session.texts("SHOW STATUS LIKE 'Binlog\\_snapshot\\_%'")) as [string, string][]);
  return { file: values.get('Binlog_snapshot_file')!, offset: Number(values.get('Binlog_snapshot_position')) };
}

/** From when it is written to the log until it is committed, a transaction owns its GTID, or counts as anonymous. */
async function awaitCommitsUnderWay(session: MysqlSession): Promise<void> {
  let awaited: string[] | undefined;
  await until(session, async () => {
    const [owned, mode] = (await session.texts('SELECT @@global.gtid_owned, @@gtid_mode'))[0]!;
    const now = (owned ?? '').match(/\d+#\d+/g) ?? ([] as string[]);
    awaited = (awaited ?? now).filter((each) => now.includes(each));
    if (awaited.length > 0 || mode === 'ON') return awaited.length === 0;
    return (await session.texts("SHOW GLOBAL STATUS LIKE 'Ongoing_anonymous_transaction_count'"))[0]![1] === '0';
  });
}

async function until({ signal }: MysqlSession, isDone: () => Promise<boolean>): Promise<void> {
  for (let looks = 1; !(await isDone()); looks++) await sleep(Math.min(looks, 100), undefined, { signal });
}

function compare(one: Place, other: Place): number {
  const numberOf = ({ file }: Place) => Number(file.slice(file.lastIndexOf('.') + 1));
  return numberOf(one) - numberOf(other) || one.offset - other.offset;
}
