import type { SourceSpec } from '../../job/sources';
import type { SourceContext } from '../source';
import { type SqlSource, sqlSource } from '../sql';
import type { ServerMemo } from '../sql/link';
import { PostgresSession } from './session';
import { parsePostgresUrl } from './url';

/** A table, a view or a query of PostgreSQL, with or without pgvector. */
export function postgresSource(
  spec: SourceSpec<'postgres'>,
  { connections, signal, hasPlan }: SourceContext,
): SqlSource {
  const connection = connections.find(spec.connection, 'postgres');
  const settings = parsePostgresUrl(connection);
  const memo = connections.client<ServerMemo>(`postgres:${connection.name}`, () => ({}));
  return sqlSource(spec, (isDescribed) => new PostgresSession(settings, memo, signal, hasPlan || isDescribed));
}
