import type { SourceSpec } from '../../job/sources';
import type { SourceContext } from '../source';
import { type SqlSource, sqlSource } from '../sql';
import type { ServerMemo } from '../sql/link';
import { MysqlSession } from './session';
import { parseMysqlUrl } from './url';

/** A table, a view or a query of MySQL or MariaDB. */
export function mysqlSource(spec: SourceSpec<'mysql'>, { connections, signal, hasPlan }: SourceContext): SqlSource {
  const connection = connections.find(spec.connection, 'mysql');
  const settings = parseMysqlUrl(connection);
  const memo = connections.client<ServerMemo>(`mysql:${connection.name}`, () => ({}));
  return sqlSource(spec, (isDescribed) => new MysqlSession(settings, memo, signal, hasPlan || isDescribed));
}
