import { JobError, TransientError } from '../../job/errors';
import { DatabaseOutage } from '../../job/outages';
import { CharsetMismatch, connectionError, reasonOf, StatementTimeout, withoutValues } from '../sql/errors';
import type { Settings } from './url';

const STATEMENT_TIMEOUTS = [1969, 3024];
const MIXED_COLLATIONS = [1267, 1270, 1271];
const TRANSIENT = [
  ...[1037, 1040, 1041, 1135, 1203, 1226, 1461], // limits on connections and memory
  ...[1047, 1053, 1317, 1927, 3169, 4031], // starting, stopping, killed, idle
  ...[1043, 1152, 1154, 1156, 1158, 1159, 1160, 1161, 1184], // network
  ...[1205, 1213, 1412, 1615], // locks, and a table being altered
  ...[2002, 2003, 2006, 2013, 9001], // a proxy, such as ProxySQL, that has lost its server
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
/** Errors that quote only names from the statement. Any other may quote a value. */
const ABOUT_NAMES = [1052, 1109, 1166, 1235, 1305, 1345, 1356, 1449, 1582, 1630];
const SIGNAL = 1644;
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

export function serverName({ name, host, port }: Settings): string {
  return `MySQL (connection "${name}", ${host}:${port})`;
}

/** Sorts what the driver or the socket threw into "retry" and "stop". */
export function sortError(cause: unknown, settings: Settings, wasReached = false): JobError | TransientError {
  if (cause instanceof JobError || cause instanceof TransientError) return cause;
  const { code = '', errno = 0 } = cause as DriverError;
  const server = serverName(settings);
  const reason = reasonOf(cause);
  const badInput = (message: string) => new JobError('BadInput', message, { cause });

  if (errno > 0) return serverError(cause, errno, server);
  if (code === NO_TLS) {
    return badInput(`${server} offers no TLS, which its URL demands. Turn TLS on, or change \`sslMode\`.`);
  }
  if (code === 'PUBLIC_KEY_RETRIEVAL_NOT_ALLOWED') {
    return badInput(
      `${server} takes this user's password only encrypted. Turn TLS on with \`sslMode=REQUIRED\` in its URL or, ` +
        'on a network that you trust, set `allowPublicKeyRetrieval=true`.',
    );
  }
  if (PERMANENT.includes(code)) {
    return new JobError('Refused', `The worker cannot read from ${server}: ${reason}.`, { cause });
  }
  if (/AUTH|PASSWORD/.test(code)) return badInput(`The worker cannot log in to ${server}: ${reason}.`);
  return connectionError(cause, { server, tlsSettings: '`sslMode`, `sslCa`, `sslCert` and `sslKey`', wasReached });
}

function serverError(cause: unknown, errno: number, server: string): JobError | TransientError {
  const reason = reasonOf(cause);
  const said = `${server} said: ${reason}.`;
  if (STATEMENT_TIMEOUTS.includes(errno)) {
    return new StatementTimeout(`${said} Raise its time limit for this user.`, { cause });
  }
  if (TRANSIENT.includes(errno)) return new DatabaseOutage(said, { cause });
  if (MIXED_COLLATIONS.includes(errno)) return new CharsetMismatch('Refused', said, { cause });
  if (/\btidb_enable_noop_functions\b/.test(reason)) {
    const remedy = 'Export the rows, as with Dumpling, and read them with a `files` source.';
    return new JobError(
      'Refused',
      `${server} is TiDB, which has no read-only sessions and is not supported. ${remedy}`,
      { cause },
    );
  }
  const remedy = REMEDIES.find(([errors]) => errors.includes(errno))?.[1];
  if (remedy) return new JobError('BadInput', `${said} ${remedy}`, { cause });
  if (ABOUT_NAMES.includes(errno)) return new JobError('Refused', said, { cause });
  // The text of a SIGNAL is the user's own, and may hold a value anywhere.
  const words = errno === SIGNAL ? 'a stored function failed' : withoutValues(reason);
  const where = "Run the source's SELECT in a client to see the whole message.";
  return new JobError('Refused', `${server} said: ${words} (error ${errno}). ${where}`, { cause });
}
