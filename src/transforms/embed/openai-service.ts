import { LRUCache } from 'lru-cache';
import { z } from 'zod';
import type { Connection } from '../../config/connections';
import { JobError, type TransientErrorOptions } from '../../job/errors';
import type { ModelSpec } from '../../job/models';
import { EmbeddingOutage } from '../../job/outages';
import { NoAnswer, type Reply, send } from '../../net/client';
import { objectIn, redacted } from '../../net/http';
import { digest } from '../../util/digest';
import { PROBE_TEXT } from './pay-once';

const TIMEOUT_MS = 240_000;

const QUOTA = /insufficient_quota|credit_balance_exhausted|(spend|usage)_limit_exceeded|billing_hard_limit/;
const TOO_LONG =
  /context (length|size|window)|input.{0,40} too (long|large)|(less|fewer|more) than \d+ tokens|maximum (input|sequence) length/i;

const answerSchema = z.object({
  data: z.array(
    z.object({ index: z.int().optional(), embedding: z.union([z.string(), z.custom<number[]>(Array.isArray)]) }),
  ),
  usage: z.object({ prompt_tokens: z.number().nullish(), total_tokens: z.number().nullish() }).nullish(),
});

export interface Vectors {
  vectors: ArrayLike<number>[];
  tokens: number;
}

export interface Refusal {
  /** What the service answered, such as "HTTP 400, invalid_input". It never quotes a row's text. */
  answer: string;
  isTooLong: boolean;
}

/** The service failed without asking for a wait. It may be down, or something in the request may break it. */
export class ServerFailure extends EmbeddingOutage {
  constructor(
    message: string,
    readonly answer: string,
    options?: TransientErrorOptions,
  ) {
    super(message, options);
  }
}

/** A 429. One that repeats may mean that the request alone is above the limit. */
export class Throttled extends EmbeddingOutage {
  override readonly retryCause = 'rate_limit';

  constructor(
    message: string,
    readonly answer: string,
    readonly isRepeated: boolean,
    options: TransientErrorOptions,
  ) {
    super(message, options);
  }
}

/** One model of a service that speaks OpenAI's embeddings API, and what the worker has found out about it. */
export class EmbeddingService {
  readonly label: string;
  dim?: number;
  private takesBase64 = true;
  private readonly url: URL;
  private readonly headers: Record<string, string>;
  /** The requests that got a 429, by their first text, with which the next attempt starts too. */
  private readonly throttled = new LRUCache<string, true>({ max: 1000 });

  constructor(
    readonly connection: Connection<'openai'>,
    private readonly model: ModelSpec<'openai'>,
  ) {
    this.label = `The embedding service "${connection.name}"`;
    this.url = endpointOf(connection);
    this.headers = headersOf(connection, this.url);
  }

  /** Sends one request. A refusal is of these texts; any other fault is thrown. */
  async embed(texts: string[], signal: AbortSignal): Promise<Vectors | Refusal> {
    const asBase64 = this.takesBase64;
    const reply = await this.post(texts, asBase64, signal);
    const { status, text, retryAfterMs } = reply;
    if (status < 300) return this.decode(text);

    const answer = this.describe(reply, texts);
    if (isOutOfQuota(reply)) {
      throw new JobError(
        'Refused',
        `${this.label} says that its quota is used up (${answer}). Raise the quota, then \`resume\` the job: ` +
          'what was embedded is kept, and is not paid for again.',
      );
    }
    if (isRefusal(reply)) {
      if (!asBase64 || !/encoding_format|base64/.test(text)) {
        return { answer, isTooLong: status === 413 || status === 429 || TOO_LONG.test(text) };
      }
      this.takesBase64 = false;
      return this.embed(texts, signal);
    }
    if (!isTransient(reply)) throw this.permanentError(status, answer);

    const message = `${this.label} answered ${answer}.`;
    if (status === 429) {
      const request = digest(texts[0]);
      const isRepeated = this.throttled.has(request);
      this.throttled.set(request, true);
      throw new Throttled(message, answer, isRepeated, { retryAfterMs });
    }
    throw retryAfterMs === undefined
      ? new ServerFailure(message, answer)
      : new EmbeddingOutage(message, { retryAfterMs });
  }

  private async post(input: string[], asBase64: boolean, signal: AbortSignal): Promise<Reply> {
    const { name: model, dim: dimensions } = this.model;
    const body = JSON.stringify({ model, input, dimensions, encoding_format: asBase64 ? 'base64' : undefined });
    try {
      return await send(this.url, { body, headers: this.headers, signal, timeoutMs: TIMEOUT_MS }, asksForWait);
    } catch (error) {
      if (!(error instanceof NoAnswer)) throw error;
      const message =
        `${this.label} at ${this.url.host} did not answer: ${error.message}. ` +
        'Check its `baseUrl`, or if it is slow, lower its `batchSize`.';
      if (error.code !== 'ECONNRESET') throw new EmbeddingOutage(message, { cause: error });
      throw new ServerFailure(message, 'it closed the connection', { cause: error });
    }
  }

  private decode(body: string): Vectors {
    const answer = answerSchema.safeParse(objectIn(body)).data;
    const data = answer?.data.toSorted((a, b) => (a.index ?? 0) - (b.index ?? 0));
    if (!data || data.some(({ index }, position) => (index ?? position) !== position)) {
      throw new JobError(
        'BadData',
        `${this.label} did not answer with one embedding for each text. Check that its \`baseUrl\` is that of an ` +
          'OpenAI-compatible API, which mostly ends in /v1.',
      );
    }
    return {
      vectors: data.map(({ embedding }) => (typeof embedding === 'string' ? floatsOf(embedding) : embedding)),
      tokens: answer?.usage?.prompt_tokens ?? answer?.usage?.total_tokens ?? 0,
    };
  }

  /** Services quote the request in their messages, so those are repeated only for our own probe. */
  private describe({ status, text }: Reply, texts: string[]): string {
    const { message, codes } = errorIn(text);
    const isProbe = texts.every((each) => each === PROBE_TEXT);
    const said = isProbe
      ? message
      : codes.find((code) => /^\w{1,60}$/.test(code) && !texts.some((each) => each.includes(code)));
    const safe = redacted(said ?? '', [this.connection.apiKey?.trim()])
      .replace(/\s+/g, ' ')
      .slice(0, 300);
    return [`HTTP ${status}`, safe.replace(/[. ]+$/, '')].filter(Boolean).join(', ');
  }

  private permanentError(status: number, answer: string): JobError {
    const { label, model } = this;
    // The reason for a 401 is left out, as it may quote a part of the key.
    if (status === 401) return new JobError('BadInput', `${label} did not accept the key. Check its \`apiKey\`.`);
    const remedy =
      status === 403
        ? `Check that its \`apiKey\` may use the model "${model.name}".`
        : `Check its \`baseUrl\`, and that it has a model named "${model.name}".`;
    return new JobError(status < 500 ? 'BadInput' : 'Refused', `${label} answered ${answer}. ${remedy}`);
  }
}

/** Asks for the list of models, which costs nothing. Gives false for a service that keeps no such list. */
export async function checkEmbeddingService(connection: Connection<'openai'>, signal: AbortSignal): Promise<boolean> {
  const url = endpointOf(connection);
  url.pathname = url.pathname.replace(/[^/]+$/, 'models');
  const label = `The embedding service "${connection.name}"`;
  const { status } = await send(url, { headers: headersOf(connection, url), signal, timeoutMs: TIMEOUT_MS }).catch(
    (error) => {
      if (!(error instanceof NoAnswer)) throw error;
      throw new EmbeddingOutage(`${label} at ${url.host} did not answer: ${error.message}.`, { cause: error });
    },
  );
  if (status === 401) throw new JobError('BadInput', `${label} did not accept the key. Check its \`apiKey\`.`);
  return status < 300;
}

function endpointOf({ name, baseUrl }: Connection<'openai'>): URL {
  const url = URL.canParse(baseUrl) ? new URL(baseUrl) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) {
    throw new JobError(
      'BadInput',
      `The \`baseUrl\` of the connection "${name}" must be an http:// or https:// address without a password in it.`,
    );
  }
  const path = url.pathname.replace(/\/+$/, '');
  url.pathname = /\/(embeddings|invocations)$/.test(path) ? path : `${path}/embeddings`;
  return url;
}

function headersOf({ name, apiKey }: Connection<'openai'>, url: URL): Record<string, string> {
  const headers = { 'content-type': 'application/json' };
  const key = apiKey?.trim();
  if (!key) return headers;
  if (/[^ -~]/.test(key)) {
    throw new JobError(
      'BadInput',
      `The \`apiKey\` of the connection "${name}" holds a stray character. Copy it again.`,
    );
  }
  const isAzure = /\.azure\.(com|us|cn)$/.test(url.hostname) || url.searchParams.has('api-version');
  // Azure OpenAI reads `api-key`, and Azure's other model endpoints the bearer token.
  return { ...headers, authorization: `Bearer ${key}`, ...(isAzure && { 'api-key': key }) };
}

function errorIn(body: string): { message: string; codes: string[] } {
  const { error, message } = (objectIn(body) ?? {}) as { error?: Record<string, unknown>; message?: unknown };
  return {
    message: [error?.message, error, message, body].find((each) => typeof each === 'string')!,
    codes: [error?.code, error?.type].filter((each) => typeof each === 'string'),
  };
}

function isOutOfQuota({ status, text }: Reply): boolean {
  return status === 402 || QUOTA.test(errorIn(text).codes.join());
}

/** A request above the tokens allowed in a minute gets a 429 that no waiting fixes. llama.cpp refuses with a 500. */
function isRefusal({ status, text }: Reply): boolean {
  if (status === 429) return /request too large/i.test(text);
  return status === 500 ? TOO_LONG.test(errorIn(text).message) : [400, 413, 422].includes(status);
}

function isTransient({ status, headers }: Reply): boolean {
  const advice = headers['x-should-retry'];
  return advice ? advice === 'true' : status >= 500 || [408, 409, 424, 429].includes(status);
}

function asksForWait(outcome: Reply | NoAnswer): boolean {
  if (outcome instanceof NoAnswer || outcome.retryAfterMs === undefined) return false;
  return isTransient(outcome) && !isRefusal(outcome) && !isOutOfQuota(outcome);
}

function floatsOf(base64: string): Float32Array {
  const bytes = new Uint8Array(Buffer.from(base64, 'base64'));
  return new Float32Array(bytes.buffer, 0, bytes.length >> 2);
}
