import type { Connection } from '../../config/connections';
import { type Login, splitUrl } from '../sql/url';

type SslMode = 'disable' | 'prefer' | 'require' | 'verify-ca' | 'verify-full';

/** All that a connection's URL says. */
export interface Settings extends Login {
  sslMode: SslMode;
  certificates: { ca?: string; cert?: string; key?: string; passphrase?: string };
  /** Whether the login must prove that nobody stands between the worker and the server. */
  bindsChannel: boolean;
  /** Zero means no limit. */
  connectTimeoutMs: number;
  socketTimeoutMs: number;
  applicationName: string;
  /** Flags for the server, as in `-c work_mem=64MB`. */
  options?: string;
  searchPath?: string;
  warnings: string[];
}

/** The names of libpq, the JDBC driver and node-postgres, without their hyphens. */
const SSL_MODES: Record<string, SslMode> = {
  disable: 'disable',
  allow: 'prefer',
  prefer: 'prefer',
  require: 'require',
  noverify: 'require',
  verifyca: 'verify-ca',
  verifyfull: 'verify-full',
};
/** Often in a pasted URL, and with nothing to change here. */
const HARMLESS = /^(pgbouncer|connectionlimit|pooltimeout|preparethreshold|rewritebatchedinserts|clientencoding)$/;

/** Reads a `postgres://` or JDBC URL as libpq does. The driver's own parser gives `sslmode` other meanings. */
export function parsePostgresUrl(connection: Pick<Connection<'postgres'>, 'name' | 'url'>): Settings {
  const { login, parameters, refuse, warnings } = splitUrl(connection, {
    title: 'PostgreSQL',
    scheme: /^(jdbc:)?postgres(ql)?(\+\w+)?$/i,
    example: 'postgres://user:password@host:port/database',
    port: 5432,
    hasAddressParameters: true,
  });
  const rootCert = parameters.text('sslrootcert');
  const trustsSystem = rootCert === 'system';
  const certificates = {
    ca: trustsSystem ? undefined : parameters.file('sslrootcert', rootCert),
    cert: parameters.file('sslcert'),
    key: parameters.file('sslkey'),
    passphrase: parameters.text('sslpassword'),
  };
  const ssl = parameters.choice<SslMode>('ssl', { true: 'verify-full', '': 'verify-full', false: 'disable' });
  let sslMode = parameters.choice('sslmode', SSL_MODES) ?? ssl ?? (rootCert ? 'require' : 'prefer');
  if (rootCert && sslMode === 'require') sslMode = trustsSystem ? 'verify-full' : 'verify-ca';

  const wishes = { disable: 'disable', prefer: 'prefer' };
  parameters.choice('gssencmode', wishes);
  const bindsChannel = parameters.choice('channel_binding', { ...wishes, require: 'require' }) === 'require';
  if (bindsChannel && sslMode === 'disable')
    refuse('sets `channel_binding=require`, which needs TLS. Change `sslmode`.');
  const isLocalSocket = login.host.startsWith('/');
  return {
    ...login,
    sslMode: isLocalSocket ? 'disable' : sslMode,
    certificates,
    bindsChannel,
    connectTimeoutMs: parameters.duration('connect_timeout', 'seconds') ?? 10_000,
    socketTimeoutMs: parameters.duration('socketTimeout', 'seconds') ?? 600_000,
    applicationName: parameters.text('application_name') ?? 'temporal-milvus',
    options: parameters.text('options'),
    searchPath: parameters.text('currentSchema', 'schema'),
    warnings: warnings(HARMLESS, 'Use `sslmode`, and PEM files in `sslrootcert`, `sslcert` and `sslkey`.'),
  };
}
