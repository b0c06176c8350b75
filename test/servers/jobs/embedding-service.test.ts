import { describe, expect, test } from 'vitest';
import { startOpenai } from '../../stand-ins/openai.mjs';
import { errorOf, rowsSource, stored, useJobs } from '../../support/jobs';

const services = {};
const env = useJobs({
  async connections() {
    for (const name of ['limited', 'closed', 'failing']) services[name] = await startOpenai();
    env.after(() => Promise.all(Object.values(services).map((service) => service.close())));
    return Object.fromEntries(
      Object.keys(services).map((name) => [name, { ...services[name].connection, batchSize: 2 }]),
    );
  },
});

function jobOn(connection, count, settings) {
  const rows = Array.from({ length: count }, (_, id) => ({ id, text: `text ${id}` }));
  const model = { type: 'openai', connection, name: services[connection].model };
  return {
    source: rowsSource(rows),
    transforms: [{ type: 'embed', from: 'text', to: 'vec', model }],
    sink: env.sink(),
    ...settings,
  };
}

const tooMany = (headers) => ({ status: 429, headers, body: { error: { message: 'Rate limit reached.' } } });
const isProbe = (input) => input[0] === 'probe';

describe.concurrent('a job that embeds through the stand-in service', () => {
  test('outlasts `retryFor` under a rate limit that lets each attempt have one answer', async () => {
    let hasAnswered = false;
    const answered = [];
    services.limited.tamper = (honest, input) => {
      if (isProbe(input)) return honest;
      hasAnswered = !hasAnswered;
      if (hasAnswered) answered.push(...input);
      return hasAnswered ? honest : tooMany();
    };
    // Temporal waits 1, 2 and 4 seconds between the attempts.
    const job = jobOn('limited', 8, { retryFor: '2s' });
    expect(await env.run(job)).toMatchObject({ written: 8, transforms: [{ texts: 8 }] });
    expect(answered).toHaveLength(8);
  });

  test('stops at a Retry-After of a day, says when to come back, and resumes without paying again', async () => {
    const answered = [];
    let limit = 4;
    services.closed.tamper = (honest, input) => {
      if (isProbe(input)) return honest;
      if (answered.length >= limit) return tooMany({ 'retry-after': '86400' });
      answered.push(...input);
      return honest;
    };
    const job = await env.jobs.start(jobOn('closed', 8));
    const { kind, message } = await errorOf(job.result());
    expect(kind).toBe('Unavailable');
    expect(Date.parse(/come back at (\S+Z)/.exec(message)[1]) - Date.now()).toBeGreaterThan(23 * 3_600_000);
    expect(message).toContain(`temporal-milvus resume ${job.id}`);

    limit = Infinity;
    await job.resume();
    expect(await job.result()).toMatchObject({ written: 8 });
    expect(answered).toHaveLength(8);
  });

  test('sets aside the one text on which the service always fails', async () => {
    services.failing.tamper = (honest, input) => (input.includes('text 5') ? { status: 500, body: 'oops' } : honest);
    const spec = jobOn('failing', 8, { maxBadRows: 1 });
    const job = await env.jobs.start(spec);
    expect(await job.result()).toMatchObject({ written: 7, rejected: 1 });
    expect(await env.rejects(job)).toMatchObject([{ key: '5', reason: expect.stringContaining('HTTP 500') }]);
    expect((await stored(spec.sink)).rows.map(({ id }) => id)).toEqual([0, 1, 2, 3, 4, 6, 7]);
  });
});
