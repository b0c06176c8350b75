import { readFileSync } from 'node:fs';
import { JobError } from '../../job/errors';
import { percentDecoded } from '../../net/http';

export const FLAGS = { true: true, false: false, yes: true, no: false, 1: true, 0: false };
const MAX_TIMER_MS = 2 ** 31 - 1;

interface UrlForm {
  title: string;
  /** Matches all up to `://`. */
  scheme: RegExp;
  example: string;
  port: number;
  /** Whether the parameters `host`, `port` and `dbname` may stand in for those parts. */
  hasAddressParameters?: boolean;
}

/** The parts that the URLs of all databases share, also in their JDBC forms. */
export function splitUrl({ name, url }: { name: string; url: string }, form: UrlForm) {
  const refuse = (why: string, cause?: unknown): never => {
    throw new JobError('BadInput', `The URL of the ${form.title} connection "${name}" ${why}`, { cause });
  };
  const malformed = `is not of the form ${form.example}.`;
  const severalHosts = 'lists several hosts. Give one.';
  const [, scheme, rest = ''] = /^(.*?):\/\/(.*)$/s.exec(url.trim()) ?? refuse(malformed);
  if (!form.scheme.test(scheme!)) refuse(malformed);
  // A password may hold "@", "/" or "?" unescaped, so the login ends at the last "@" before the parameters.
  const at = rest.lastIndexOf('@', /\?[\w.-]+=/.exec(rest)?.index);
  const [, user, password] = /^([^:]*)(?::(.*))?$/s.exec(rest.slice(0, Math.max(at, 0)))!;
  const address = rest.slice(at + 1);
  if (/^[^/?]*[,(]/.test(address)) refuse(severalHosts);
  const [, ownHost, ownPort, database, query = ''] =
    /^(\[[\da-f:.]+\]|[\w.-]+)?(?::(\d{1,5}))?(?:\/([^?@]*))?(?:\?(.*))?$/is.exec(address) ?? refuse(malformed);

  const parameters = new Parameters(query, refuse);
  const stated = (parameter: string) => (form.hasAddressParameters && parameters.text(parameter)) || undefined;
  const host = stated('host') ?? ownHost ?? refuse(malformed);
  if (host.includes(',')) refuse(severalHosts);
  const port = Number(stated('port') ?? ownPort ?? form.port);
  if (!Number.isInteger(port) || port < 0 || port > 65_535) refuse(malformed);
  const login = {
    name,
    host: host.replace(/^\[|\]$/g, ''),
    port,
    user: parameters.text('user') ?? (percentDecoded(user!) || undefined),
    password: parameters.text('password') ?? (password && percentDecoded(password)),
    database: stated('dbname') ?? (database ? percentDecoded(database) : undefined),
  };
  const warnings = (harmless: RegExp, tlsRemedy: string) =>
    parameters
      .unused(harmless, tlsRemedy)
      .map((unused) => `The URL of "${name}" sets \`${unused}\`, which has no effect here.`);
  return { login, parameters, refuse, warnings };
}

/** Where a server is, and who logs in. `name` is the connection's, for messages. */
export type Login = ReturnType<typeof splitUrl>['login'];

/** A URL's parameters, which remembers those that nobody asked for. */
export class Parameters {
  private readonly left = new Map<string, { name: string; value: string }>();

  constructor(
    query: string,
    private readonly refuse: (why: string, cause?: unknown) => never,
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

  /** In milliseconds, whatever the URL's `unit`. */
  duration(name: string, unit: 'milliseconds' | 'seconds'): number | undefined {
    const value = this.text(name);
    if (value === undefined) return undefined;
    if (!/^\d{1,9}$/.test(value)) this.refuse(`needs \`${name}\` to be a number of ${unit}.`);
    return Math.min(Number(value) * (unit === 'seconds' ? 1000 : 1), MAX_TIMER_MS);
  }

  file(name: string, path = this.text(name)): string | undefined {
    try {
      return path && readFileSync(path, 'utf8');
    } catch (error) {
      return this.refuse(`sets \`${name}\` to a file that the worker cannot read. Give the path of a PEM file.`, error);
    }
  }

  /** To ignore a setting about TLS would be to connect less safely than was asked. */
  unused(harmless: RegExp, tlsRemedy: string): string[] {
    const names = [...this.left].filter(([key]) => !harmless.test(key)).map(([, { name }]) => name);
    const aboutTls = names.find((name) => /ssl|tls|cert|store/i.test(name));
    if (!aboutTls) return names;
    return this.refuse(`sets \`${aboutTls}\`, which is not supported. ${tlsRemedy}`);
  }
}

function plain(name: string): string {
  return name.toLowerCase().replace(/[-_ ]/g, '');
}
