// The one HTTP client, with proxies, deadlines and `Retry-After`. Callers decide what a status means.
import http from 'node:http';
import https from 'node:https';
import { pipeline, type Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import { JobError, messageOf } from '../job/errors';
import { retryAfterMs } from './http';
import { openAgent, proxyFor, proxyRefusal } from './proxy';

/** Below the five seconds after which many servers close an idle connection. */
const IDLE_MS = 4000;
/** Longer waits are left to Temporal, which frees the worker meanwhile. */
const BRIEFLY = { mostWaitingMs: 10_000, mostRetries: 5 };
const LONGEST_BACKOFF_MS = 10_000;
const FIRST_BACKOFF_MS = 250;
const MOST_REDIRECTS = 10;
const REDIRECTS = [301, 302, 303, 307, 308];

export interface Request {
  /** A request with a body is a POST, and one without a GET. */
  body?: string;
  headers?: Record<string, string>;
  /** Once it aborts, the call throws its reason. */
  signal?: AbortSignal;
  /** For `send`, the time for a whole exchange; for `download`, the longest silence. */
  timeoutMs: number;
  tls?: Pick<https.RequestOptions, 'ca' | 'cert' | 'key' | 'servername'>;
  /** A kept connection may have been closed meanwhile, which would leave the request's outcome unknown. */
  needsNewConnection?: boolean;
}

interface Head {
  status: number;
  headers: http.IncomingHttpHeaders;
  /** The wait that the server asks for. */
  retryAfterMs?: number;
}

export interface Reply extends Head {
  text: string;
}

export interface Download extends Head {
  /** Ends with a `NoAnswer` if it is cut short. */
  body: AsyncIterable<Uint8Array>;
  /** Must be called, whether or not the body was read. */
  close(): void;
}

/** No whole reply came. The message is a phrase, and holds no path, query or header. */
export class NoAnswer extends Error {
  readonly code: string;

  constructor(cause: unknown, proxy?: URL) {
    const { code = '' } = cause as NodeJS.ErrnoException;
    super(`${messageOf(cause).trim() || code}${proxy ? `, through the proxy ${proxy.host}` : ''}`, { cause });
    this.code = code;
  }
}

const agents = new Map<string, http.Agent>();

/**
 * Sends a request and reads its reply, or throws `NoAnswer`. Redirects are not followed, since they would carry the
 * request's secrets elsewhere. While `isWorthRetrying` says so, it is sent again, for a few seconds at most.
 */
export async function send(
  url: URL,
  request: Request,
  isWorthRetrying: (outcome: Reply | NoAnswer) => boolean = () => false,
): Promise<Reply> {
  const backoff = new Backoff(request.signal);
  for (;;) {
    const outcome = await sendOnce(url, request).catch((error) => {
      if (error instanceof NoAnswer) return error;
      throw error;
    });
    const askedMs = outcome instanceof NoAnswer ? undefined : outcome.retryAfterMs;
    if (isWorthRetrying(outcome) && (await backoff.wait(askedMs))) continue;
    if (outcome instanceof NoAnswer) throw outcome;
    return outcome;
  }
}

/** A GET whose body is streamed. It follows redirects, and leaves the headers behind when one changes the origin. */
export async function download(url: URL, request: Omit<Request, 'body'>): Promise<Download> {
  for (let redirects = 0; ; redirects++) {
    const exchange = new Exchange(url, request);
    const { head, body } = await exchange.timed(() => exchange.start());
    const { location } = head.headers;
    if (!REDIRECTS.includes(head.status) || !location || !URL.canParse(location, url.href)) {
      return { ...head, body: exchange.pieces(body), close: () => exchange.close() };
    }
    exchange.close();
    const next = new URL(location, url);
    if (redirects === MOST_REDIRECTS || ![url.protocol, 'https:'].includes(next.protocol)) {
      throw new NoAnswer(new Error('it was redirected too often, or to an address without TLS'));
    }
    if (next.origin !== url.origin) request = { ...request, headers: undefined };
    url = next;
  }
}

/** The waits between the tries of one request. */
export class Backoff {
  private waits = 0;
  private waitedMs = 0;

  constructor(
    private readonly signal?: AbortSignal,
    private readonly limits = BRIEFLY,
  ) {}

  /** Waits as long as the server asked, or else twice as long each time. Gives false at once if that is too long. */
  async wait(askedMs?: number): Promise<boolean> {
    const waitMs = askedMs ?? Math.min(FIRST_BACKOFF_MS * 2 ** this.waits, LONGEST_BACKOFF_MS);
    this.waitedMs += waitMs;
    if (++this.waits > this.limits.mostRetries || this.waitedMs > this.limits.mostWaitingMs) return false;
    await sleep(waitMs, undefined, { signal: this.signal }).catch(() => this.signal?.throwIfAborted());
    return true;
  }
}

async function sendOnce(url: URL, request: Request): Promise<Reply> {
  const exchange = new Exchange(url, { ...request, headers: { 'accept-encoding': 'gzip', ...request.headers } });
  return exchange.timed(async () => {
    const { head, body } = await exchange.start();
    return { ...head, text: await text(body) };
  });
}

/** One request and its reply. */
class Exchange {
  private readonly proxy?: URL;
  private outgoing?: http.ClientRequest;

  constructor(
    private readonly url: URL,
    private readonly request: Request,
  ) {
    this.proxy = proxyFor(url);
  }

  async start(): Promise<{ head: Head; body: Readable }> {
    const { url, proxy, request } = this;
    const options = {
      ...request.tls,
      method: request.body === undefined ? 'GET' : 'POST',
      headers: { 'user-agent': 'temporal-milvus', ...request.headers },
      agent: request.needsNewConnection ? openAgent(url.protocol, proxy, {}) : sharedAgent(url.protocol, proxy),
    };
    const incoming = await new Promise<http.IncomingMessage>((resolve, reject) => {
      this.outgoing = (url.protocol === 'https:' ? https : http).request(url, options, resolve);
      this.outgoing.on('error', reject).end(request.body);
    });
    const { statusCode: status = 0, headers } = incoming;
    if (proxy && status === 407) throw proxyRefusal(proxy, url.hostname, status);
    // The pipeline's errors reach whoever reads its end.
    const body = headers['content-encoding'] === 'gzip' ? pipeline(incoming, createGunzip(), () => {}) : incoming;
    return { head: { status, headers, retryAfterMs: waitIn(headers) }, body };
  }

  /** Only waits for the network are timed, not the pauses of a slow consumer. */
  async *pieces(body: Readable): AsyncIterable<Uint8Array> {
    const reader = body[Symbol.asyncIterator]();
    for (;;) {
      const { done, value } = await this.timed(() => reader.next());
      if (done) return;
      yield value;
    }
  }

  /** Runs a step within the timeout and until the signal aborts. If it fails, the exchange is closed. */
  async timed<Value>(step: () => Promise<Value>): Promise<Value> {
    const { signal, timeoutMs } = this.request;
    let stop = () => {};
    const stopped = new Promise<never>((_, reject) => {
      stop = () => reject(new Error(`timed out after ${timeoutMs / 1000} s`));
    });
    const timer = setTimeout(stop, timeoutMs);
    signal?.addEventListener('abort', stop);
    try {
      signal?.throwIfAborted();
      return await Promise.race([step(), stopped]);
    } catch (error) {
      this.close();
      signal?.throwIfAborted();
      throw error instanceof JobError ? error : new NoAnswer(error, this.proxy);
    } finally {
      clearTimeout(timer);
      signal?.removeEventListener('abort', stop);
    }
  }

  close(): void {
    this.outgoing?.destroy();
  }
}

function sharedAgent(protocol: string, proxy: URL | undefined): http.Agent {
  const key = `${protocol} ${proxy}`;
  if (!agents.has(key)) agents.set(key, openAgent(protocol, proxy, { keepAlive: true, timeout: IDLE_MS }));
  return agents.get(key)!;
}

/** OpenAI and Azure also give the wait in milliseconds, which is the more exact. */
function waitIn(headers: http.IncomingHttpHeaders): number | undefined {
  const exactMs = Number.parseFloat(String(headers['retry-after-ms']));
  return Number.isFinite(exactMs) ? Math.max(exactMs, 0) : retryAfterMs(headers['retry-after']);
}
