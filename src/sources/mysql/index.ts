import type { SourceSpec } from '../../job/sources';
import type { Database } from '../change-log';
import type { SourceContext } from '../source';
import { type SqlSource, sqlSource } from '../sql';
import { handOverSession, inSession } from '../sql/in-session';
import type { ServerMemo } from '../sql/link';
import { openBinlog } from './log';
import { binlogState, type Position } from './log/position';
import { MysqlSession } from './session';
import { parseMysqlUrl } from './url';

/** A table, a view or a query of MySQL or MariaDB. */
export function mysqlSource(spec: SourceSpec<'mysql'>, context: SourceContext): SqlSource {
  return sqlSource(spec, sessionsOf(spec, context));
}

export function mysqlDatabase(spec: SourceSpec<'mysql'>, context: SourceContext): Database {
  const open = sessionsOf(spec, context);
  return {
    openLog: ({ columns }) => handOverSession(open(), (session) => openBinlog(session, spec, columns)),
    removeLog: async () => [],
    logState: (_token, position) => inSession(open(), (session) => binlogState(session, position as Position)),
  };
}

function sessionsOf(spec: SourceSpec<'mysql'>, { connections, signal, hasPlan }: SourceContext) {
  const connection = connections.find(spec.connection, 'mysql');
  const settings = parseMysqlUrl(connection);
  const memo = connections.client<ServerMemo>(`mysql:${connection.name}`, () => ({}));
  return (isDescribed = false) => new MysqlSession(settings, memo, signal, hasPlan || isDescribed);
}
