import { JobError } from '../../../job/errors';
import { firstOf } from '../../sql/select';
import type { MysqlSession } from '../session';
import { quoteName } from '../sql';
import { describeServer, logStatus, type Place } from './position';

/** What the server and the user lack for a follow by the binary log; with `database`, of a table in that one. */
export async function missingOnServer(session: MysqlSession, database?: string): Promise<string[]> {
  const { isMariaDb } = await describeServer(session);
  const [isOn, format, account] = (await session.texts('SELECT @@log_bin, @@global.binlog_format, CURRENT_USER()'))[0]!;
  const inFile = (setting: string) => `-- In the [mysqld] section of my.cnf, ${setting}, and then restart the server`;
  const status = await logStatus(session);
  const mayRead = status ? await canRead(session, status) : isOn !== '1' && (await isGranted(session));
  const isLeftOut =
    status && database && (status.only.length > 0 ? !status.only.includes(database) : status.except.includes(database));
  const at = account!.lastIndexOf('@');
  const user = `${quoteName(account!.slice(0, at))}@${quoteName(account!.slice(at + 1))}`;
  return [
    isOn !== '1' && inFile(isMariaDb ? 'add log_bin and server_id = 1' : 'remove skip-log-bin'),
    format !== 'ROW' &&
      (isMariaDb ? "SET GLOBAL binlog_format = 'ROW'; -- and in my.cnf" : "SET PERSIST binlog_format = 'ROW';"),
    isLeftOut && inFile(`let binlog_do_db and binlog_ignore_db include ${database}`),
    !mayRead && `GRANT REPLICATION SLAVE, REPLICATION CLIENT ON *.* TO ${user};`,
  ].filter((statement) => typeof statement === 'string' && statement !== '') as string[];
}

/** Trying is the one test that knows of roles. */
async function canRead(session: MysqlSession, { file, offset }: Place): Promise<boolean> {
  const reader = session.another();
  try {
    return Boolean(await firstOf(reader.binlog(file, offset)));
  } catch (error) {
    if (error instanceof JobError) return false;
    throw error;
  } finally {
    reader.close();
  }
}

async function isGranted(session: MysqlSession): Promise<boolean> {
  const grants = (await session.texts('SHOW GRANTS')).flat().filter((grant) => grant!.includes(' ON *.* '));
  const has = (right: RegExp) => grants.some((grant) => grant!.includes('ALL PRIVILEGES') || right.test(grant!));
  return has(/REPLICATION SLAVE/) && has(/REPLICATION CLIENT|BINLOG MONITOR/);
}
