import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import type { Connection } from '../../config/connections';
import { JobError, messageOf, TransientError } from '../../job/errors';
import type { ModelSpec } from '../../job/models';
import { objectIn, redacted, retryAfterMs } from '../../net/http';

const TIMEOUT_MS = 240_000;
/** Longer waits are left to Temporal, which frees the worker meanwhile. */
const MOST_WAITING_MS = 10_000;
const MOST_WAITS = 5;

const QUOTA = /insufficient_quota|credit_balance_exhausted|(spend|usage)_limit_exceeded|billing_hard_limit/;

const answerSchema = z.object({
  data: z.array(
    z.object({ index: z.int().optional(), embedding: z.union([z.string(), z.custom<number[]>(Array.isArray)]) }),
  ),
  usage: z.object({ prompt_tokens: z.number().nullish(), total_tokens: z.number().nullish() }).nullish(),
});

type Reply = { vectors: ArrayLike<number>[]; tokens: number } | { refusal: string };

/** One model of a service that speaks OpenAI's embeddings API, and what the worker has found out about it. */
export class EmbeddingService {
  readonly label: string;
  dim?: number;
  private takesBase64 = true;
  private readonly url: URL;
  private readonly headers: Headers;

  constructor(
    private readonly connection: Connection<'openai'>,
    private readonly model: ModelSpec<'openai'>,
  ) {
    this.label = `The embedding service "${connection.name}"`;
    this.url = endpointOf(connection);
    this.headers = headersOf(connection, this.url);
  }

  /** Sends one request. A refusal is of these texts; any other fault is thrown. */
  async embed(texts: string[], signal: AbortSignal): Promise<Reply> {
    for (let waits = 0, waitedMs = 0; ; ) {
      const asBase64 = this.takesBase64;
      const { response, body } = await this.post(texts, asBase64, signal);
      if (response.ok) return this.decode(body);

      const { status, headers } = response;
      const { kind, reason } = this.complaintIn(body, status);
      if (QUOTA.test(kind) || status === 402) {
        throw new JobError(
          'Refused',
          `${this.label} says that its quota is used up (${reason}). Raise the quota, then \`resume\` the job: ` +
            'what was embedded is kept, and is not paid for again.',
        );
      }
      // A request above the tokens allowed in a minute gets a 429 that no waiting fixes.
      if ([400, 413, 422].includes(status) || (status === 429 && /request too large/i.test(reason))) {
        if (!asBase64 || !/encoding_format|base64/.test(body)) return { refusal: reason };
        this.takesBase64 = false;
        continue;
      }
      if (!passes(response)) throw this.permanentError(status, reason);

      const waitMs = waitMsIn(headers);
      if (waitMs === undefined || ++waits > MOST_WAITS || waitedMs + waitMs > MOST_WAITING_MS) {
        throw new TransientError(`${this.label} answered ${status}: ${reason}.`, { retryAfterMs: waitMs });
      }
      waitedMs += waitMs;
      await sleep(waitMs, undefined, { signal });
    }
  }

  private async post(input: string[], asBase64: boolean, signal: AbortSignal) {
    const { name: model, dim: dimensions } = this.model;
    // Not AbortSignal.timeout, which Node 20 may collect as garbage once it is inside AbortSignal.any.
    const late = new AbortController();
    const timer = setTimeout(() => late.abort(new Error('four minutes have passed')), TIMEOUT_MS);
    try {
      const response = await fetch(this.url, {
        method: 'POST',
        headers: this.headers,
        body: JSON.stringify({ model, input, dimensions, encoding_format: asBase64 ? 'base64' : undefined }),
        // A redirect would carry the key and the texts to another address.
        redirect: 'manual',
        signal: AbortSignal.any([signal, late.signal]),
      });
      return { response, body: await response.text() };
    } catch (error) {
      signal.throwIfAborted();
      throw new TransientError(
        `${this.label} at ${this.url.host} did not answer: ${messageOf((error as Error).cause ?? error)}. ` +
          'Check its `baseUrl`, or if it is slow, lower its `batchSize`.',
      );
    } finally {
      clearTimeout(timer);
    }
  }

  private decode(body: string): Reply {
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

  private complaintIn(body: string, status: number): { kind: string; reason: string } {
    const { error, message } = (objectIn(body) ?? {}) as { error?: Record<string, unknown>; message?: unknown };
    const said = [error?.message, error, message, body].find((each) => typeof each === 'string')!;
    const reason = redacted(said, [this.connection.apiKey?.trim()]).replace(/\s+/g, ' ').slice(0, 300);
    return { kind: `${error?.type} ${error?.code}`, reason: reason.replace(/[. ]+$/, '') || `status ${status}` };
  }

  private permanentError(status: number, reason: string): JobError {
    const { label, model } = this;
    // The reason for a 401 is left out, as it may quote a part of the key.
    if (status === 401) return new JobError('BadInput', `${label} did not accept the key. Check its \`apiKey\`.`);
    const remedy =
      status === 403
        ? `Check that its \`apiKey\` may use the model "${model.name}".`
        : `Check its \`baseUrl\`, and that it has a model named "${model.name}".`;
    return new JobError(status < 500 ? 'BadInput' : 'Refused', `${label} answered ${status}: ${reason}. ${remedy}`);
  }
}

/** Asks for the list of models, which costs nothing. Gives false for a service that keeps no such list. */
export async function checkEmbeddingService(connection: Connection<'openai'>, signal: AbortSignal): Promise<boolean> {
  const url = endpointOf(connection);
  url.pathname = url.pathname.replace(/[^/]+$/, 'models');
  const label = `The embedding service "${connection.name}"`;
  const request = { headers: headersOf(connection, url), redirect: 'manual', signal } as const;
  const response = await fetch(url, request).catch((error) => {
    throw new TransientError(`${label} at ${url.host} did not answer: ${messageOf(error.cause ?? error)}.`);
  });
  await response.body?.cancel();
  if (response.status === 401) throw new JobError('BadInput', `${label} did not accept the key. Check its \`apiKey\`.`);
  return response.ok;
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

function headersOf({ name, apiKey }: Connection<'openai'>, url: URL): Headers {
  const headers = new Headers({ 'content-type': 'application/json' });
  const key = apiKey?.trim();
  if (!key) return headers;
  if (/[^ -~]/.test(key)) {
    throw new JobError(
      'BadInput',
      `The \`apiKey\` of the connection "${name}" holds a stray character. Copy it again.`,
    );
  }
  const isAzure = /\.azure\.(com|us|cn)$/.test(url.hostname) || url.searchParams.has('api-version');
  if (isAzure) headers.set('api-key', key);
  else headers.set('authorization', `Bearer ${key}`);
  return headers;
}

function passes({ status, headers }: Response): boolean {
  const advice = headers.get('x-should-retry');
  return advice ? advice === 'true' : status >= 500 || [408, 409, 424, 429].includes(status);
}

function waitMsIn(headers: Headers): number | undefined {
  const exactMs = Number.parseFloat(headers.get('retry-after-ms') ?? '');
  return Number.isFinite(exactMs) ? Math.max(exactMs, 0) : retryAfterMs(headers.get('retry-after'));
}

function floatsOf(base64: string): Float32Array {
  const bytes = new Uint8Array(Buffer.from(base64, 'base64'));
  return new Float32Array(bytes.buffer, 0, bytes.length >> 2);
}
