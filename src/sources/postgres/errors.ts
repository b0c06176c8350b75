import { DatabaseError } from 'pg';
import { JobError, messageOf, TransientError } from '../../job/errors';
import { DatabaseOutage } from '../../job/outages';
import { CharsetMismatch, connectionError, reasonOf, StatementTimeout, withoutValues } from '../sql/errors';
import type { Settings } from './url';

const STATEMENT_TIMEOUT = '57014';
const UNTRANSLATABLE_CHARACTER = '22P05';
/** Connections, conflicts with other transactions or with recovery, resources, shutdowns, the disk, and locks. */
const TRANSIENT = /^(08|40|53|57|58|55P03|55006|25P0[34])/;
const ONE_SELECT = '`query` must be a single SELECT, and `where` a single condition.';
const REMEDIES: Record<string, string> = {
  '28P01': "Check the user and password in the connection's URL.",
  '28000': "Check the user in the connection's URL, and whether the server's pg_hba.conf wants TLS or a certificate.",
  '3D000': "Check the database in the connection's URL.",
  '3F000': "Check the schema's name.",
  '42501': 'Grant the user SELECT on the table, and USAGE on its schema.',
  '42P01': "Check the table's name, and the database in the connection's URL.",
  '42703':
    'Check the names in `query` and `where`, and whether the table was altered. Put a name with capitals in "quotes".',
  '42601': ONE_SELECT,
  '25006': 'Jobs read in read-only transactions. Take what writes out of `query` and `where`.',
};
/** Errors that quote only names from the statement. Any other may quote a value. */
const ABOUT_NAMES = /^(42|0A|55|XX000)/;
const RAISED_BY_FUNCTION = /^P0/;

export function lacksTls(error: unknown): boolean {
  return messageOf(error) === 'The server does not support SSL connections';
}

export function serverName({ name, host, port }: Settings): string {
  return `PostgreSQL (connection "${name}", ${host}:${port})`;
}

/** Sorts what the driver or the socket threw into "retry" and "stop". */
export function sortError(cause: unknown, settings: Settings, wasReached = false): JobError | TransientError {
  if (cause instanceof JobError || cause instanceof TransientError) return cause;
  const server = serverName(settings);
  if (cause instanceof DatabaseError) return serverError(cause, server);
  const badInput = (message: string) => new JobError('BadInput', message, { cause });
  if (lacksTls(cause)) {
    return badInput(`${server} offers no TLS, which its URL demands. Turn TLS on, or change \`sslmode\`.`);
  }
  if (reasonOf(cause).startsWith('SASL')) return badInput(`The worker cannot log in to ${server}: ${reasonOf(cause)}.`);
  const tlsSettings = '`sslmode`, `sslrootcert`, `sslcert` and `sslkey`';
  return connectionError(cause, { server, tlsSettings, wasReached });
}

function serverError(cause: DatabaseError, server: string): JobError | TransientError {
  const { code = '' } = cause;
  const reason = reasonOf(cause);
  const said = `${server} said: ${reason}.`;
  if (code === STATEMENT_TIMEOUT) {
    return new StatementTimeout(`${said} Raise \`statement_timeout\` for this user.`, { cause });
  }
  // This one has the code of a broken connection.
  if (cause.routine === 'exec_bind_message' && code === '08P01') {
    return new JobError('BadInput', '`query` and `where` take no parameters, such as $1. Write the values.', { cause });
  }
  if (TRANSIENT.test(code)) return new DatabaseOutage(said, { cause });
  if (code === UNTRANSLATABLE_CHARACTER) return new CharsetMismatch('Refused', said, { cause });
  if (REMEDIES[code]) return new JobError('BadInput', `${said} ${REMEDIES[code]}`, { cause });
  if (ABOUT_NAMES.test(code)) return new JobError('Refused', said, { cause });
  // What a function raises is the user's own text, and may hold a value anywhere.
  const words = RAISED_BY_FUNCTION.test(code) ? 'a function failed' : withoutValues(reason);
  const where = "Run the source's SELECT in psql to see the whole message.";
  return new JobError('Refused', `${server} said: ${words} (error ${code}). ${where}`, { cause });
}
