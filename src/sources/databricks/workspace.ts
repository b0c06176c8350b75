import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection, Connections } from '../../config/connections';
import { JobError, TransientError } from '../../job/errors';
import { isTransientStatus, objectIn, redacted, retryAfterMs } from '../../net/http';

const REQUEST_TIMEOUT_MS = 60_000;
const BRIEF_WAITS = 5;
const LONGEST_BRIEF_WAIT_MS = 10_000;
const TOKEN_MARGIN_MS = 40_000;
const LOOPBACK = /^(localhost|127(\.\d+){3}|\[::1\])$/;

interface Answer {
  status: number;
  body: Record<string, unknown>;
}

/** The workspace does not know, or no longer keeps, what was asked for. */
export class NotFound extends JobError {}

export function openWorkspace(connections: Connections, name: string | undefined): Workspace {
  const connection = connections.find(name, 'databricks');
  return connections.client(`databricks ${connection.name}`, () => new Workspace(connection));
}

/** The REST API of one Databricks workspace, with its login. */
export class Workspace {
  private readonly origin: string;
  private login?: { token: string; expiresMs: number };

  constructor(readonly connection: Connection<'databricks'>) {
    const { name, host, token, clientId, clientSecret } = connection;
    const address = host.includes('://') ? host : `https://${host}`;
    if (!isSecure(address)) {
      throw new JobError(
        'BadInput',
        `The \`host\` of the connection "${name}" must be the workspace's https address, such as dbc-1234.cloud.databricks.com.`,
      );
    }
    if (token ? clientId || clientSecret : !(clientId && clientSecret)) {
      throw new JobError(
        'BadInput',
        `The connection "${name}" needs either \`token\`, or \`clientId\` and \`clientSecret\`.`,
      );
    }
    if (token && !/^[!-~]+$/.test(token.trim())) {
      throw new JobError(
        'BadInput',
        `The \`token\` of the connection "${name}" has a character that no token has. Copy it again.`,
      );
    }
    this.origin = new URL(address).origin;
  }

  /** A GET, or with a `body` a POST. */
  async call<Reply>(path: string, signal: AbortSignal | undefined, body?: object): Promise<Reply> {
    const send = async () => {
      const headers = { authorization: `Bearer ${await this.token(signal)}`, 'content-type': 'application/json' };
      return this.send(path, { method: body ? 'POST' : 'GET', headers, body: body && JSON.stringify(body) }, signal);
    };
    const hadLogin = this.login !== undefined;
    let answer = await send();
    if (hadLogin && isDenied(answer)) {
      // An OAuth token can be revoked before its time.
      this.login = undefined;
      answer = await send();
    }
    if (answer.status !== 200) throw this.refusal(answer);
    return answer.body as Reply;
  }

  /** Words of the service, made safe to repeat. */
  redact(text: unknown): string {
    const secrets = [this.connection.token?.trim(), this.connection.clientSecret, this.login?.token];
    const plain = redacted(String(text), secrets);
    return plain.replace(/https?:\/\/\S+\?\S+/g, '…').slice(0, 1000);
  }

  private async token(signal?: AbortSignal): Promise<string> {
    const { token, clientId, clientSecret } = this.connection;
    if (token) return token.trim();
    if (this.login && Date.now() < this.login.expiresMs) return this.login.token;

    const headers = { authorization: `Basic ${Buffer.from(`${clientId}:${clientSecret}`).toString('base64')}` };
    const body = new URLSearchParams({ grant_type: 'client_credentials', scope: 'all-apis' });
    const answer = await this.send('/oidc/v1/token', { method: 'POST', headers, body }, signal);
    const { access_token, expires_in } = answer.body;
    if (typeof access_token !== 'string') throw this.refusal(answer);
    this.login = { token: access_token, expiresMs: Date.now() + Number(expires_in) * 1000 - TOKEN_MARGIN_MS };
    return access_token;
  }

  /** Repeats a request only on 429 and 503, which promise that it was not acted on. */
  private async send(path: string, request: RequestInit, signal?: AbortSignal): Promise<Answer> {
    for (let waits = 0; ; waits++) {
      const { status, headers, text } = await this.exchange(path, request, signal);
      if (status === 429 || status === 503) {
        const waitMs = retryAfterMs(headers.get('retry-after')) ?? 1000;
        if (waits === BRIEF_WAITS || waitMs > LONGEST_BRIEF_WAIT_MS) {
          throw new TransientError(`Databricks at ${this.origin} is busy (HTTP ${status}).`, { retryAfterMs: waitMs });
        }
        await sleep(waitMs, undefined, { signal });
        continue;
      }
      if (isTransientStatus(status)) throw new TransientError(`Databricks at ${this.origin} answered HTTP ${status}.`);
      const body = objectIn(text || '{}');
      if (body || status >= 400) return { status, body: body ?? {} };
      throw new JobError(
        'BadInput',
        `${this.origin} does not answer as a Databricks workspace. Check the \`host\` of the connection "${this.connection.name}".`,
      );
    }
  }

  private async exchange(path: string, request: RequestInit, signal?: AbortSignal) {
    const timeout = new AbortController();
    const timer = setTimeout(() => timeout.abort(), REQUEST_TIMEOUT_MS);
    try {
      const response = await fetch(this.origin + path, {
        ...request,
        redirect: 'manual',
        signal: signal ? AbortSignal.any([signal, timeout.signal]) : timeout.signal,
      });
      return { status: response.status, headers: response.headers, text: await response.text() };
    } catch (error) {
      signal?.throwIfAborted();
      throw new TransientError(`Databricks at ${this.origin} cannot be reached (${networkCause(error)}).`);
    } finally {
      clearTimeout(timer);
    }
  }

  private refusal(answer: Answer): JobError {
    const { name, token } = this.connection;
    const { message, error_description, error } = answer.body;
    const said = this.redact(message ?? error_description ?? error ?? 'no reason given');
    const cause = `Databricks refused the connection "${name}" (HTTP ${answer.status}: ${said}).`;
    if (isDenied(answer)) {
      const login = token ? '`token`' : '`clientId` and `clientSecret`';
      return new JobError(
        'BadInput',
        `${cause} Check its ${login}, and that this identity has CAN USE on the warehouse.`,
      );
    }
    const Kind = answer.status === 404 ? NotFound : JobError;
    return new Kind('BadInput', `${cause} Check its \`host\` and \`warehouseId\`.`);
  }
}

/** Whether secrets may be sent there: over TLS, or without leaving the machine. */
export function isSecure(address: string): boolean {
  if (!URL.canParse(address)) return false;
  const { protocol, hostname } = new URL(address);
  return protocol === 'https:' || (protocol === 'http:' && LOOPBACK.test(hostname));
}

/** Why `fetch` failed. Never its message, which may quote a link or a header. */
export function networkCause(error: unknown): string {
  const { name, cause } = error as Error & { cause?: { code?: string } };
  return name === 'AbortError' ? 'timed out' : (cause?.code ?? 'network error');
}

const isDenied = ({ status }: Answer) => status === 401 || status === 403;
