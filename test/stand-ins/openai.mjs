// A stand-in for OpenAI's embeddings API, as strict as its documentation. A token is a word.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';

const API_KEY = 'sk-stand-in-0123456789abcdef';
const MODEL = 'text-embedding-stand-in';
const FIELDS = ['model', 'input', 'dimensions', 'encoding_format', 'user'];

const tokensOf = (text) => text.match(/\S+/g)?.length ?? 0;

/** The unit vector that the stand-in gives for a text. */
export function vectorFor(text, dim = 8) {
  const bytes = createHash('shake256', { outputLength: dim }).update(text).digest();
  const values = Array.from(bytes, (byte) => byte - 127.5);
  const length = Math.hypot(...values);
  return Float32Array.from(values, (value) => value / length);
}

function failure(status, message, { type = 'invalid_request_error', code = null, headers } = {}) {
  return { status, headers, body: { error: { message, type, param: null, code } } };
}

/**
 * Gives `connection` and `model` for a worker and a job; `requests`, each `{ url, input, status, … }`; `embedded`, the
 * texts that were paid for; `close()`; and the switches below, which may be changed at any time.
 */
export async function startOpenai(switches = {}) {
  const service = {
    dim: 8,
    maxInputs: 2048,
    maxRequestTokens: 300_000,
    maxInputTokens: 8192,
    /** How many more texts the account can pay for. */
    quota: Number.POSITIVE_INFINITY,
    /** How many of the next requests get a 429, and its headers. */
    rateLimited: 0,
    rateLimitHeaders: { 'retry-after-ms': '5' },
    /** A request that holds this text is refused whole. */
    badText: undefined,
    shuffled: false,
    base64: true,
    delayMs: 0,
    /** Takes `{ status, headers, body }` and the request's texts, and may give another answer, or 'reset'. */
    tamper: undefined,
    model: MODEL,
    ...switches,
    requests: [],
    embedded: [],
  };

  function refusal({ method, url, headers }, body, input) {
    const { pathname, searchParams } = new URL(url, 'http://127.0.0.1');
    const isAzure = /^\/openai\/deployments\/[^/]+\/embeddings$/.test(pathname) && searchParams.has('api-version');
    if (method !== 'POST' || (!isAzure && url !== '/v1/embeddings'))
      return failure(404, `Invalid URL (${method} ${url})`);
    const key = isAzure ? headers['api-key'] : /^Bearer (.*)/.exec(headers.authorization)?.[1];
    if (key !== API_KEY) return failure(401, `Incorrect API key provided: ${key}.`, { code: 'invalid_api_key' });
    if (headers['content-type'] !== 'application/json' || !body) return failure(400, 'The body is not JSON.');
    const unknown = Object.keys(body).find((field) => !FIELDS.includes(field));
    if (unknown) return failure(400, `Unrecognized request argument supplied: ${unknown}`);
    if (body.model !== service.model)
      return failure(404, `The model ${body.model} does not exist.`, { code: 'model_not_found' });
    if (![undefined, 'float', service.base64 && 'base64'].includes(body.encoding_format)) {
      return failure(400, 'This encoding_format is not supported.');
    }
    if (body.dimensions > service.dim) return failure(400, `dimensions must be at most ${service.dim}.`);
    if (service.rateLimited > 0) {
      service.rateLimited--;
      const headers = service.rateLimitHeaders;
      return failure(429, 'Rate limit reached.', { type: 'requests', code: 'rate_limit_exceeded', headers });
    }
    if (input.length === 0 || input.some((text) => typeof text !== 'string' || !text || text === service.badText)) {
      return failure(400, "'$.input' is invalid.");
    }
    if (input.length > service.maxInputs) return failure(400, `At most ${service.maxInputs} inputs are allowed.`);
    if (input.some((text) => tokensOf(text) > service.maxInputTokens)) {
      return failure(400, `This model's maximum context length is ${service.maxInputTokens} tokens.`);
    }
    if (tokensOf(input.join(' ')) > service.maxRequestTokens) {
      return failure(400, `At most ${service.maxRequestTokens} tokens per request.`, {
        code: 'max_tokens_per_request',
      });
    }
    if (input.length > service.quota) {
      return failure(429, 'You exceeded your current quota.', {
        type: 'insufficient_quota',
        code: 'insufficient_quota',
      });
    }
    return undefined;
  }

  function embed(body, input) {
    service.quota -= input.length;
    service.embedded.push(...input);
    const data = input.map((text, index) => {
      const vector = vectorFor(text, body.dimensions ?? service.dim);
      const embedding = body.encoding_format === 'base64' ? Buffer.from(vector.buffer).toString('base64') : [...vector];
      return { object: 'embedding', index, embedding };
    });
    if (service.shuffled) data.sort((a, b) => vectorFor(input[a.index])[0] - vectorFor(input[b.index])[0]);
    const tokens = tokensOf(input.join(' '));
    const usage = { prompt_tokens: tokens, total_tokens: tokens };
    return { status: 200, body: { object: 'list', model: service.model, data, usage } };
  }

  const server = http.createServer(async (request, response) => {
    const body = await json(request).catch(() => undefined);
    const input = [body?.input ?? []].flat();
    const honest = refusal(request, body, input) ?? embed(body, input);
    const answer = service.tamper?.(honest, input) ?? honest;
    service.requests.push({ ...body, url: request.url, headers: request.headers, input, status: answer.status });
    if (answer === 'reset') return void response.destroy();
    if (service.delayMs) await sleep(service.delayMs, undefined, { ref: false });
    response.writeHead(answer.status, { 'content-type': 'application/json', ...answer.headers });
    response.end(JSON.stringify(answer.body));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');

  return Object.assign(service, {
    connection: { type: 'openai', baseUrl: `http://127.0.0.1:${server.address().port}/v1`, apiKey: API_KEY },
    async close() {
      server.closeAllConnections();
      await new Promise((resolve) => server.close(resolve));
    },
  });
}
