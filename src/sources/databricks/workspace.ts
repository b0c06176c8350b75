import type { Connection, Connections } from '../../config/connections';
import { JobError } from '../../job/errors';
import { NoAnswer, type Reply, type Request, send } from '../../net/client';
import { isTransientStatus, objectIn, redacted } from '../../net/http';
import { isLoopback } from '../../net/proxy';
import { Outage } from './outage';

const REQUEST_TIMEOUT_MS = 60_000;
const TOKEN_MARGIN_MS = 40_000;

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
  async call<Body>(path: string, signal: AbortSignal | undefined, body?: object): Promise<Body> {
    const send = async () => {
      const headers = { authorization: `Bearer ${await this.token(signal)}`, 'content-type': 'application/json' };
      return this.send(path, { headers, body: body && JSON.stringify(body), signal });
    };
    const hadLogin = this.login !== undefined;
    let answer = await send();
    if (hadLogin && isDenied(answer)) {
      // An OAuth token can be revoked before its time.
      this.login = undefined;
      answer = await send();
    }
    if (answer.status !== 200) throw this.refusal(answer);
    return answer.body as Body;
  }

  /** Words of the service, made safe to repeat. */
  redact(said: unknown): string {
    const secrets = [this.connection.token?.trim(), this.connection.clientSecret, this.login?.token];
    const plain = redacted(textOf(said), secrets);
    return plain.replace(/https?:\/\/\S+\?\S+/g, '…').slice(0, 1000);
  }

  private async token(signal?: AbortSignal): Promise<string> {
    const { token, clientId, clientSecret } = this.connection;
    if (token) return token.trim();
    if (this.login && Date.now() < this.login.expiresMs) return this.login.token;

    const headers = {
      authorization: `Basic ${Buffer.from(`${clientId}:${clientSecret}`).toString('base64')}`,
      'content-type': 'application/x-www-form-urlencoded',
    };
    const body = 'grant_type=client_credentials&scope=all-apis';
    const answer = await this.send('/oidc/v1/token', { headers, body, signal });
    const { access_token, expires_in } = answer.body;
    if (typeof access_token !== 'string') throw this.refusal(answer);
    this.login = { token: access_token, expiresMs: Date.now() + Number(expires_in) * 1000 - TOKEN_MARGIN_MS };
    return access_token;
  }

  private async send(path: string, request: Omit<Request, 'timeoutMs'>): Promise<Answer> {
    const url = new URL(this.origin + path);
    const reply = await send(url, { ...request, timeoutMs: REQUEST_TIMEOUT_MS }, isBusy).catch((cause) => {
      if (!(cause instanceof NoAnswer)) throw cause;
      throw new Outage(`Databricks at ${this.origin} cannot be reached (${cause.message}).`, { cause });
    });
    const { status, text, retryAfterMs } = reply;
    if (isTransientStatus(status)) {
      const said = isBusy(reply) ? `is busy (HTTP ${status})` : `answered HTTP ${status}`;
      throw new Outage(`Databricks at ${this.origin} ${said}.`, { retryAfterMs });
    }
    const body = objectIn(text || '{}');
    if (body || status >= 400) return { status, body: body ?? {} };
    throw new JobError(
      'BadInput',
      `${this.origin} does not answer as a Databricks workspace. Check the \`host\` of the connection "${this.connection.name}".`,
    );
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
  const url = new URL(address);
  return url.protocol === 'https:' || (url.protocol === 'http:' && isLoopback(url));
}

/** An error may be a text, an object with a message, or any other JSON. */
function textOf(said: unknown): string {
  if (typeof said === 'string') return said;
  const { message } = (said ?? {}) as { message?: unknown };
  return message ? textOf(message) : JSON.stringify(said);
}

/** These statuses promise that the request was not acted on, so that even a statement may be sent again. */
const isBusy = (outcome: Reply | NoAnswer) => 'status' in outcome && [429, 503].includes(outcome.status);

const isDenied = ({ status }: Answer) => status === 401 || status === 403;
