import { JobError, messageOf, TransientError } from '../../job/errors';
import type { Settings } from './url';

/** The server stopped a statement for running too long. A smaller one may pass. */
export class StatementTimeout extends TransientError {}

const STATEMENT_TIMEOUTS = [1969, 3024];
const TRANSIENT = [
  ...[1037, 1040, 1041, 1135, 1203, 1226, 1461], // limits on connections and memory
  ...[1047, 1053, 1317, 1927, 3169, 4031], // starting, stopping, killed, idle
  ...[1043, 1152, 1154, 1156, 1158, 1159, 1160, 1161, 1184], // network
  ...[1205, 1213, 1412, 1615], // locks, and a table being altered
];
const REMEDIES: [errors: number[], remedy: string][] = [
  [[1045, 1130, 1251, 1698], "Check the user and password in the connection's URL, and whether the user needs TLS."],
  [[1044, 1142, 1143, 1227, 1370], 'Check the name, and that the user has been granted SELECT on it.'],
  [[1046], "Name a database in the connection's URL, or write `database.table`."],
  [[1049], "Check the database in the connection's URL."],
  [[1103, 1146], "Check the table's name, and the database in the connection's URL."],
  [[1054], "Check the names in the source's `query` and `where`, and whether the table was altered."],
  [[1060], 'Give each column of `query` a name of its own, with AS.'],
  [[1064, 1149, 1210], '`query` must be a single SELECT, and `where` a single condition.'],
  [[1792], 'Jobs read in read-only sessions. Take what writes out of `query` and `where`.'],
  [[3159], "Set `sslMode=REQUIRED` in the connection's URL."],
];
const NO_TLS = 'HANDSHAKE_NO_SSL_SUPPORT';
/** The driver's own refusals, which a retry would only repeat. */
const PERMANENT = ['CLIENT_CHARSET_UNKNOWN', 'ER_NET_PACKET_TOO_LARGE', 'PROTOCOL_UNREQUESTED_LOCAL_INFILE'];

interface DriverError {
  code?: string;
  errno?: number;
}

export function lacksTls(error: unknown): boolean {
  return (error as DriverError).code === NO_TLS;
}

/** Sorts what the driver or the socket threw into "retry" and "stop". */
export function sortError(
  error: unknown,
  { name, host, port }: Settings,
  wasReached = false,
): JobError | TransientError {
  if (error instanceof JobError || error instanceof TransientError) return error;
  const { code = '', errno = 0 } = error as DriverError;
  const server = `MySQL (connection "${name}", ${host}:${port})`;
  const reason = (messageOf(error) || code).replace(/\.$/, '');

  if (errno > 0) {
    const said = `${server} said: ${reason}.`;
    if (STATEMENT_TIMEOUTS.includes(errno)) return new StatementTimeout(`${said} Raise its time limit for this user.`);
    if (TRANSIENT.includes(errno)) return new TransientError(said);
    const remedy = REMEDIES.find(([errors]) => errors.includes(errno))?.[1];
    return remedy ? new JobError('BadInput', `${said} ${remedy}`) : new JobError('Refused', said);
  }
  if (code === NO_TLS) {
    return new JobError(
      'BadInput',
      `${server} offers no TLS, which its URL demands. Turn TLS on, or change \`sslMode\`.`,
    );
  }
  if (code === 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED') {
    return new JobError(
      'BadInput',
      `${server} takes this user's password only encrypted. Turn TLS on with \`sslMode=REQUIRED\` in its URL or, ` +
        'on a network that you trust, set `allowPublicKeyRetrieval=true`.',
    );
  }
  if (PERMANENT.includes(code)) return new JobError('Refused', `The worker cannot read from ${server}: ${reason}.`);
  const isNetwork = /ECONNRESET|EPIPE|ETIMEDOUT|disconnected|hang up/.test(reason);
  if (/SSL|TLS/.test(code) && !isNetwork) {
    return new JobError(
      'BadInput',
      `TLS with ${server} failed: ${reason}. Check \`sslMode\`, \`sslCa\`, \`sslCert\` and \`sslKey\` in its URL.`,
    );
  }
  if (/AUTH|PASSWORD/.test(code)) return new JobError('BadInput', `The worker cannot log in to ${server}: ${reason}.`);
  // A name that has worked is no typing mistake: a container's name is unknown while it restarts.
  if (code === 'ENOTFOUND' && !wasReached)
    return new JobError('BadInput', `${server} has a host name that is unknown. Check its URL.`);
  return new TransientError(
    `The connection to ${server} failed: ${reason}. Check that it is running and can be reached.`,
  );
}
