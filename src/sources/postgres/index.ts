import type { SourceSpec } from '../../job/sources';
import type { Database } from '../change-log';
import type { SourceContext } from '../source';
import { type SqlSource, sqlSource } from '../sql';
import { handOverSession, inSession } from '../sql/in-session';
import type { ServerMemo } from '../sql/link';
import { openSlot } from './log';
import { removeSlot, slotState } from './log/slot';
import { PostgresSession } from './session';
import { parsePostgresUrl } from './url';

/** A table, a view or a query of PostgreSQL, with or without pgvector. */
export function postgresSource(spec: SourceSpec<'postgres'>, context: SourceContext): SqlSource {
  return sqlSource(spec, sessionsOf(spec, context));
}

export function postgresDatabase(spec: SourceSpec<'postgres'>, context: SourceContext): Database {
  const open = sessionsOf(spec, context);
  return {
    openLog: (request) => handOverSession(open(), (session) => openSlot(session, spec, request)),
    removeLog: (token) => inSession(open(), (session) => removeSlot(session, token)),
    logState: (token) => inSession(open(), (session) => slotState(session, token)),
  };
}

function sessionsOf(spec: SourceSpec<'postgres'>, { connections, signal, hasPlan }: SourceContext) {
  const connection = connections.find(spec.connection, 'postgres');
  const settings = parsePostgresUrl(connection);
  const memo = connections.client<ServerMemo>(`postgres:${connection.name}`, () => ({}));
  return (isDescribed = false) => new PostgresSession(settings, memo, signal, hasPlan || isDescribed);
}
