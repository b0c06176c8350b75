import { readFileSync } from 'node:fs';
import type { Connection } from '../../config/connections';
import { JobError } from '../../job/errors';
import { percentDecoded } from '../../net/http';

type SslMode = 'DISABLED' | 'PREFERRED' | 'REQUIRED' | 'VERIFY_CA' | 'VERIFY_IDENTITY';
export type ZeroDates = 'CONVERT_TO_NULL' | 'ROUND' | 'EXCEPTION';

/** All that a connection's URL says. */
export interface Settings {
  /** The connection's name, for messages. */
  name: string;
  host: string;
  port: number;
  user?: string;
  password?: string;
  database?: string;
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
const FLAGS = { true: true, false: false, yes: true, no: false, 1: true, 0: false };
/** Often in a pasted URL, and with nothing to change here. */
const HARMLESS = /^(useunicode|characterencoding|charset|autoreconnect|usecursorfetch|rewritebatchedstatements)$/;

/**
 * Reads a `mysql://` or JDBC URL. The driver's own parser would take `sslMode=REQUIRED` for an unknown option and
 * connect in the clear, and would let a URL turn on several statements and local files.
 */
export function parseMysqlUrl({ name, url }: Pick<Connection<'mysql'>, 'name' | 'url'>): Settings {
  const refuse = (why: string): never => {
    throw new JobError('BadInput', `The URL of the MySQL connection "${name}" ${why}`);
  };
  const malformed = 'is not of the form mysql://user:password@host:port/database.';
  const rest = /^(?:jdbc:)?(?:mysql|mariadb):\/\/(.*)$/is.exec(url.trim())?.[1] ?? refuse(malformed);
  // A password may hold "@", "/" or "?" unescaped, so the login ends at the last "@" before the parameters.
  const at = rest.lastIndexOf('@', /\?[\w.-]+=/.exec(rest)?.index);
  const [, user, password] = /^([^:]*)(?::(.*))?$/s.exec(rest.slice(0, Math.max(at, 0)))!;
  const address = rest.slice(at + 1);
  if (/^[^/?]*[,(]/.test(address)) refuse('lists several hosts. Give one.');
  const [, host, port = '3306', database, query = ''] =
    /^(\[[\da-f:.]+\]|[\w.-]+)(?::(\d{1,5}))?(?:\/([^?@]*))?(?:\?(.*))?$/is.exec(address) ?? refuse(malformed);
  if (Number(port) > 65_535) refuse(malformed);

  const parameters = new Parameters(query, refuse);
  const certificates = {
    ca: parameters.file('sslCa') ?? parameters.file('serverSslCert'),
    cert: parameters.file('sslCert'),
    key: parameters.file('sslKey'),
  };
  const zone = parameters.text('connectionTimeZone', 'serverTimezone');
  return {
    name,
    host: host!.replace(/^\[|\]$/g, ''),
    port: Number(port),
    user: parameters.text('user') ?? (percentDecoded(user!) || undefined),
    password: parameters.text('password') ?? (password && percentDecoded(password)),
    database: database ? percentDecoded(database) : undefined,
    sslMode: sslModeOf(parameters, certificates.ca !== undefined),
    certificates,
    allowPublicKeyRetrieval: parameters.choice('allowPublicKeyRetrieval', FLAGS) ?? false,
    connectTimeoutMs: parameters.milliseconds('connectTimeout') ?? 10_000,
    socketTimeoutMs: parameters.milliseconds('socketTimeout') ?? 600_000,
    timeZone: /^(server|local)$/i.test(zone ?? '') ? undefined : zone,
    tinyIntIsBool: parameters.choice('tinyInt1isBit', FLAGS) ?? false,
    zeroDates: parameters.choice('zeroDateTimeBehavior', ZERO_DATES) ?? 'CONVERT_TO_NULL',
    warnings: parameters.unused().map((unused) => `The URL of "${name}" sets \`${unused}\`, which has no effect here.`),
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

/** A URL's parameters, which remembers those that nobody asked for. */
class Parameters {
  private readonly left = new Map<string, { name: string; value: string }>();

  constructor(
    query: string,
    private readonly refuse: (why: string) => never,
  ) {
    for (const [, name, value = ''] of query.matchAll(/([^&=]+)(?:=([^&]*))?/g)) {
      this.left.set(plain(name!), { name: name!, value: percentDecoded(value) });
    }
  }

  text(...names: string[]): string | undefined {
    const values = names.map((name) => this.left.get(plain(name))?.value);
    for (const name of names) this.left.delete(plain(name));
    return values.find((value) => value !== undefined);
  }

  choice<Value>(name: string, choices: Record<string, Value>): Value | undefined {
    const value = this.text(name);
    if (value === undefined) return undefined;
    if (Object.hasOwn(choices, plain(value))) return choices[plain(value)];
    return this.refuse(`needs \`${name}\` to be one of: ${[...new Set(Object.values(choices))].join(', ')}.`);
  }

  milliseconds(name: string): number | undefined {
    const value = this.text(name);
    if (value === undefined) return undefined;
    return /^\d{1,9}$/.test(value) ? Number(value) : this.refuse(`needs \`${name}\` to be a number of milliseconds.`);
  }

  file(name: string): string | undefined {
    const path = this.text(name);
    try {
      return path && readFileSync(path, 'utf8');
    } catch {
      return this.refuse(`sets \`${name}\` to a file that the worker cannot read. Give the path of a PEM file.`);
    }
  }

  /** To ignore a setting about TLS would be to connect less safely than was asked. */
  unused(): string[] {
    const names = [...this.left].filter(([key]) => !HARMLESS.test(key)).map(([, { name }]) => name);
    const aboutTls = names.find((name) => /ssl|tls|cert|store/i.test(name));
    if (!aboutTls) return names;
    return this.refuse(
      `sets \`${aboutTls}\`, which is not supported. Use \`sslMode\`, and PEM files in \`sslCa\`, \`sslCert\` and \`sslKey\`.`,
    );
  }
}

function plain(name: string): string {
  return name.toLowerCase().replace(/[-_ ]/g, '');
}
