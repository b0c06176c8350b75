import type { Connection } from '../../config/connections';
import { FLAGS, type Login, type Parameters, splitUrl } from '../sql/url';

type SslMode = 'DISABLED' | 'PREFERRED' | 'REQUIRED' | 'VERIFY_CA' | 'VERIFY_IDENTITY';
export type ZeroDates = 'CONVERT_TO_NULL' | 'ROUND' | 'EXCEPTION';

/** All that a connection's URL says. */
export interface Settings extends Login {
  sslMode: SslMode;
  certificates: { ca?: string; cert?: string; key?: string };
  /** Whether a login without TLS may trust the key that the server sends. */
  allowPublicKeyRetrieval: boolean;
  /** Zero means no limit. */
  connectTimeoutMs: number;
  socketTimeoutMs: number;
  /** The zone in which DATETIME values are written, where it is not the server's. */
  timeZone?: string;
  tinyIntIsBool: boolean;
  zeroDates: ZeroDates;
  warnings: string[];
}

/** The names of MySQL's and MariaDB's clients, written as `plain` leaves them. */
const SSL_MODES: Record<string, SslMode> = {
  disabled: 'DISABLED',
  preferred: 'PREFERRED',
  required: 'REQUIRED',
  verifyca: 'VERIFY_CA',
  verifyidentity: 'VERIFY_IDENTITY',
  disable: 'DISABLED',
  trust: 'REQUIRED',
  verifyfull: 'VERIFY_IDENTITY',
};
const ZERO_DATES: Record<string, ZeroDates> = {
  converttonull: 'CONVERT_TO_NULL',
  round: 'ROUND',
  exception: 'EXCEPTION',
};
/** Often in a pasted URL, and with nothing to change here. */
const HARMLESS = /^(useunicode|characterencoding|charset|autoreconnect|usecursorfetch|rewritebatchedstatements)$/;

/**
 * Reads a `mysql://` or JDBC URL. The driver's own parser would take `sslMode=REQUIRED` for an unknown option and
 * connect in the clear, and would let a URL turn on several statements and local files.
 */
export function parseMysqlUrl(connection: Pick<Connection<'mysql'>, 'name' | 'url'>): Settings {
  const { login, parameters, warnings } = splitUrl(connection, {
    title: 'MySQL',
    scheme: /^(jdbc:)?(mysql|mariadb)$/i,
    example: 'mysql://user:password@host:port/database',
    port: 3306,
  });
  const certificates = {
    ca: parameters.file('sslCa') ?? parameters.file('serverSslCert'),
    cert: parameters.file('sslCert'),
    key: parameters.file('sslKey'),
  };
  const zone = parameters.text('connectionTimeZone', 'serverTimezone');
  return {
    ...login,
    sslMode: sslModeOf(parameters, certificates.ca !== undefined),
    certificates,
    allowPublicKeyRetrieval: parameters.choice('allowPublicKeyRetrieval', FLAGS) ?? false,
    connectTimeoutMs: parameters.duration('connectTimeout', 'milliseconds') ?? 10_000,
    socketTimeoutMs: parameters.duration('socketTimeout', 'milliseconds') ?? 600_000,
    timeZone: /^(server|local)$/i.test(zone ?? '') ? undefined : zone,
    tinyIntIsBool: parameters.choice('tinyInt1isBit', FLAGS) ?? false,
    zeroDates: parameters.choice('zeroDateTimeBehavior', ZERO_DATES) ?? 'CONVERT_TO_NULL',
    warnings: warnings(HARMLESS, 'Use `sslMode`, and PEM files in `sslCa`, `sslCert` and `sslKey`.'),
  };
}

function sslModeOf(parameters: Parameters, hasCa: boolean): SslMode {
  const mode = parameters.choice('sslMode', SSL_MODES);
  const [use, require, verify] = ['useSSL', 'requireSSL', 'verifyServerCertificate'].map((name) =>
    parameters.choice(name, FLAGS),
  );
  const ssl = parameters.choice<SslMode>('ssl', {
    true: 'VERIFY_IDENTITY',
    false: 'DISABLED',
    '{"rejectunauthorized":true}': 'VERIFY_IDENTITY',
    '{"rejectunauthorized":false}': 'REQUIRED',
  });
  const stated = mode ?? ssl;
  if (stated) return stated;
  if (use === false) return 'DISABLED';
  if (verify ?? hasCa) return 'VERIFY_CA';
  return use || require ? 'REQUIRED' : 'PREFERRED';
}
