import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { startOpenai, vectorFor } from '../../../stand-ins/openai.mjs';
import { embedStep, permanent, workerConnections } from '../../../support/embed-step';

const numbered = (count, words = 2) =>
  Array.from({ length: count }, (_, index) => `${'word '.repeat(words - 1)}${index}`);
const vectorsFor = (texts, dim) => texts.map((text) => vectorFor(text, dim));

async function unplanned({ model, connection = () => ({}), context, ...switches } = {}) {
  const service = await startOpenai(switches);
  onTestFinished(service.close);
  const connections = workerConnections({ models: { ...service.connection, ...connection(service.connection) } });
  return { service, step: embedStep({ type: 'openai', name: service.model, ...model }, { connections, ...context }) };
}

/** A step whose probe is behind it and forgotten. */
async function planned(switches = {}, options = {}) {
  const { service, step } = await unplanned(options);
  await step.plan();
  return { step, service: Object.assign(service, { requests: [], embedded: [] }, switches) };
}

test('vectors follow their index, and texts and tokens are counted', async () => {
  const { step, service } = await planned({ shuffled: true });
  const texts = numbered(300, 3);
  const { vectors, usage } = await step.run(texts);
  expect(vectors).toEqual(vectorsFor(texts));
  expect(usage).toEqual({ texts: 300, tokens: 900 });
  expect(service.requests.map(({ input }) => input.length)).toEqual([256, 44]);
  expect(service.requests[0]).not.toHaveProperty('dimensions');
  expect(await step.query('tea')).toEqual(vectorFor('tea'));
});

test('a worker pays for one probe, and its settings hold no address or key', async () => {
  const { step, service } = await unplanned({ model: { dim: 4 } });
  await step.plan();
  expect((await step.plan()).settings).toEqual({ dim: 4, queryPrefix: '', passagePrefix: '' });
  expect(service.embedded).toHaveLength(1);
  expect((await step.run(['tea'])).vectors).toEqual(vectorsFor(['tea'], 4));
});

test('100 texts of 300 tokens pass a limit of 2,000 tokens a request, in order and with few refusals', async () => {
  const { step, service } = await planned({ maxRequestTokens: 2000 });
  const texts = numbered(100, 300);
  expect((await step.run(texts)).vectors).toEqual(vectorsFor(texts));
  expect(service.embedded).toEqual(texts);
  expect(service.requests.filter(({ status }) => status !== 200)).toHaveLength(5);
});

test('requests are cut by `batchSize` and by bytes', async () => {
  const { step, service } = await planned({}, { connection: () => ({ batchSize: 3 }) });
  await step.run([...['a', 'b', 'c'].map((letter) => letter.repeat(140_000)), ...numbered(4)]);
  expect(service.requests.map(({ input }) => input.length)).toEqual([2, 3, 2]);
});

test('a text that the service refuses rejects its row alone, with the reason', async () => {
  const texts = numbered(40).with(30, 'long '.repeat(9000));
  const { step, service } = await planned({ badText: texts[7] });
  const { vectors, bad, usage } = await step.run(texts);
  const others = texts.filter((_, row) => row !== 7 && row !== 30);
  expect(vectors).toEqual(vectorsFor(others));
  expect(service.embedded).toEqual(others);
  expect(usage.texts).toBe(38);
  expect(bad).toEqual([
    { row: 7, field: 'text', reason: 'was refused by the embedding service (HTTP 400, invalid_request_error)' },
    { row: 30, field: 'text', reason: expect.stringMatching(/^is too long .*`split`.*`maxTokens`/) },
  ]);
});

test('a service that turns to refusing everything stops the job rather than rejecting every row', async () => {
  const { step } = await planned({ maxInputs: 0 });
  await expect(step.run(numbered(50))).rejects.toMatchObject(permanent('Refused', /refuses every text/));
});

test('a spent quota stops the job, and continuing pays only for the rest', async () => {
  const { step, service } = await planned({ quota: 25 }, { connection: () => ({ batchSize: 10 }) });
  const texts = numbered(45);
  await expect(step.run(texts)).rejects.toMatchObject(permanent('Refused', /quota is used up.*`resume`/));
  service.quota = 25;
  const { vectors, usage } = await step.run(texts);
  expect(vectors).toEqual(vectorsFor(texts));
  expect(service.embedded).toEqual(texts);
  expect(usage).toEqual({ texts: 45, tokens: 90 });
});

test('a short Retry-After is waited out, but not for ever', async () => {
  const { step, service } = await planned({ rateLimited: 2 });
  expect((await step.run(['tea'])).vectors).toEqual(vectorsFor(['tea']));
  service.rateLimited = 100;
  await expect(step.run(['milk'])).rejects.toMatchObject({ name: 'TransientError', retryAfterMs: 5 });
});

test.each([
  [{ 'retry-after': '90' }, 90_000],
  [{ 'retry-after': '1', 'retry-after-ms': '30500' }, 30_500],
  [{ 'retry-after': new Date(Date.now() + 3_600_000).toUTCString() }, expect.closeTo(3_600_000, -6)],
  [{}, undefined],
])('a rate limit with %j is left to Temporal', async (rateLimitHeaders, retryAfterMs) => {
  const { step, service } = await planned({ rateLimited: 1, rateLimitHeaders });
  await expect(step.run(['tea'])).rejects.toMatchObject({ name: 'TransientError', retryAfterMs });
  expect(service.requests).toHaveLength(1);
});

test.each([
  ['a 503', () => ({ status: 503, body: 'overloaded' }), { name: 'TransientError' }],
  [
    'a 500 that is not to be retried',
    () => ({ status: 500, headers: { 'x-should-retry': 'false' } }),
    permanent('Refused', /500/),
  ],
  [
    'a spend limit',
    () => ({ status: 429, body: { error: { code: 'project_spend_limit_exceeded' } } }),
    permanent('Refused', /quota/),
  ],
  ['a redirect', () => ({ status: 307, headers: { location: '/elsewhere' } }), permanent('BadInput', /307.*baseUrl/)],
  ['a web page', () => ({ status: 200, body: '<html>' }), permanent('BadData', /OpenAI-compatible/)],
  ['a missing vector', ({ body }) => void body.data.pop(), permanent('BadData', /1 vectors for 2 texts/)],
  ['a repeated index', ({ body }) => void body.data.fill(body.data[0]), permanent('BadData', /one embedding for each/)],
  [
    'a short vector',
    ({ body }) => void Object.assign(body.data[1], { embedding: [1] }),
    permanent('BadData', /1 dimensions, not 8/),
  ],
])('%s never becomes vectors', async (_, tamper, fault) => {
  const { step } = await planned({ tamper });
  await expect(step.run(['tea', 'milk'])).rejects.toMatchObject(fault);
});

describe('a text on which the service always fails', () => {
  const failing = (answer) => (_, input) => (input.includes('word 17') ? answer : undefined);

  test.each([[{ status: 500, body: 'oops' }], [{ status: 502 }], ['reset']])(
    'with %j is one bad row',
    async (answer) => {
      const { step } = await planned({ tamper: failing(answer) });
      const texts = numbered(40);
      const { vectors, bad } = await step.run(texts);
      expect(bad).toMatchObject([{ row: 17, reason: expect.stringContaining('was refused') }]);
      expect(vectors).toEqual(vectorsFor(texts.toSpliced(17, 1)));
    },
  );

  test.each([
    ['every other request', (request) => request % 2 === 1],
    ['two requests in three', (request) => request % 3 > 0],
    ['all but the third request', (request) => request !== 3],
  ])('is not made up when the service fails %s', async (_, fails) => {
    let requests = 0;
    const { step } = await planned({ tamper: () => (fails(++requests) ? { status: 500 } : undefined) });
    const outcome = await step.run(['tea']).then(
      ({ bad }) => bad,
      ({ name }) => name,
    );
    expect([[], 'TransientError']).toContainEqual(outcome);
  });
});

test.each([400, 403, 429, 500])("a %s that quotes a row's text is not repeated", async (status) => {
  const tamper = (_, input) =>
    input.includes('private') ? { status, body: { error: { message: 'bad: private', code: 'private' } } } : undefined;
  const { step } = await planned({ tamper });
  const said = await step.run(['private']).then(
    ({ bad }) => bad[0].reason,
    ({ message }) => message,
  );
  expect(said).toContain(`HTTP ${status}`);
  expect(said).not.toContain('private');
});

test('a request that gets a 429 again after the wait is halved, while a short text passes', async () => {
  const tooMany = {
    status: 429,
    headers: { 'retry-after': '60' },
    body: { error: { message: 'Rate limit exceeded.' } },
  };
  const { step, service } = await planned({ tamper: (_, input) => (input.length > 10 ? tooMany : undefined) });
  const texts = numbered(64);
  await expect(step.run(texts)).rejects.toMatchObject({ name: 'TransientError', retryAfterMs: 60_000 });
  expect(service.requests).toHaveLength(1);
  expect((await step.run(texts)).vectors).toEqual(vectorsFor(texts));
});

test('a lasting 429 rejects no row, and each answer before it counts as progress', async () => {
  const progress = vi.fn();
  const { step, service } = await planned({}, { connection: () => ({ batchSize: 2 }), context: { progress } });
  service.tamper = (_, input) => (input.includes('word 4') ? { status: 429 } : undefined);
  for (const _ of [1, 2, 3]) await expect(step.run(numbered(6))).rejects.toMatchObject({ name: 'TransientError' });
  expect(progress.mock.calls).toEqual([[], []]);
});

describe('`maxTokens`', () => {
  test("cuts by OpenAI's own tokens for its models, and counts the texts that it cut", async () => {
    const name = 'text-embedding-3-small';
    const { step, service } = await unplanned({ model: { name, maxTokens: 10 } });
    service.model = name;
    const texts = [' tea'.repeat(10), ' tea'.repeat(30), '<|endoftext|> tea', '😀'.repeat(30)];
    const { vectors, usage } = await step.run(texts);
    expect(vectors).toEqual(vectorsFor([texts[0], texts[0], texts[2], '😀'.repeat(5)]));
    expect(usage.truncated).toBe(2);
    expect((await step.run(texts)).usage).toEqual(usage);
  });

  test('cuts further while another model still finds the text too long', async () => {
    const { step, service } = await planned({ maxInputTokens: 20 }, { model: { maxTokens: 100 } });
    const { bad, usage } = await step.run(['milk', 'tea '.repeat(500)]);
    expect({ bad, usage }).toMatchObject({ bad: [], usage: { texts: 2, truncated: 1 } });
    expect(service.embedded[1]).toMatch(/^(tea ){14,20}t?e?a?$/);
  });
});

test('a service without base64 is asked for numbers', async () => {
  const { step, service } = await unplanned({ base64: false });
  expect((await step.run(['tea'])).vectors).toEqual(vectorsFor(['tea']));
  expect(service.requests.map(({ status }) => status)).toEqual([400, 200, 200]);
});

test("Azure's deployments get the key in both headers, and keep their query", async () => {
  const path = '/openai/deployments/mine/?api-version=2024-10-21';
  const { step, service } = await unplanned({
    connection: ({ baseUrl }) => ({ baseUrl: baseUrl.replace('/v1', path) }),
  });
  await step.plan();
  expect(service.requests[0].headers.authorization).toBe(`Bearer ${service.connection.apiKey}`);
  expect((await step.run(['tea'])).vectors).toEqual(vectorsFor(['tea']));
});

test.each([
  [{ connection: () => ({ apiKey: 'sk-secret' }) }, /did not accept the key. Check its `apiKey`/],
  [{ connection: () => ({ apiKey: 'sk-secret\nmore' }) }, /stray character/],
  [{ connection: ({ baseUrl }) => ({ baseUrl: baseUrl.replace('//', '//me:secret@') }) }, /without a password/],
  [{ connection: ({ baseUrl }) => ({ baseUrl: baseUrl.replace('/v1', '') }) }, /404.*`baseUrl`/],
  [{ model: { name: 'other' } }, /model named "other"/],
  [{ model: { dim: 9 } }, /at most 8.*`dim`/],
])('a wrong setting fails at planning and shows no secret: %#', async (options, message) => {
  const error = await unplanned(options)
    .then(({ step }) => step.plan())
    .catch((error) => error);
  expect(error).toMatchObject(permanent('BadInput', message));
  expect(error.message).not.toContain('secret');
});

test('a service that is down is a transient error', async () => {
  const { step, service } = await unplanned();
  await service.close();
  await expect(step.plan()).rejects.toMatchObject({
    name: 'TransientError',
    message: expect.stringMatching(/ECONNREFUSED/),
  });
});

test('an attempt that is stopped does not wait for the answer', async () => {
  const attempt = new AbortController();
  const { step, service } = await planned({ delayMs: 600_000 }, { context: { signal: attempt.signal } });
  const running = step.run(['tea']);
  await vi.waitUntil(() => service.requests.length > 0);
  attempt.abort(new Error('stopped'));
  await expect(running).rejects.toThrow('stopped');
});
