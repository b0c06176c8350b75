// For some seconds after a restart, Milvus is loading its collections again. Here its answer is replaced to say so.
import { expect, test, vi } from 'vitest';
import { rowsSource, someRows, useJobs } from '../../support/jobs';

const loading = vi.hoisted(() => new Set());
vi.mock('../../../src/milvus/client', async (original) => {
  const client = await original();
  function openMilvus(...args) {
    const milvus = client.openMilvus(...args);
    const call = async (method, request, ...rest) =>
      method === 'GetLoadState' && loading.has(request.collectionName)
        ? { state: 'LoadStateLoading' }
        : milvus.call(method, request, ...rest);
    return { ...milvus, call };
  }
  return { ...client, openMilvus };
});

const env = useJobs();

test.for([
  ['an audit', (job) => env.jobs.audit(job), { matching: 5 }],
  [
    'a copy by query',
    ({ sink: { connection, collection } }) =>
      env.jobs.start({ source: { type: 'milvus', connection, collection, via: 'query' }, sink: env.sink() }),
    { written: 5 },
  ],
])('%s waits for a collection that is being loaded', async ([, start, expected]) => {
  const job = { source: rowsSource(someRows(5)), sink: env.sink('milvus', { via: 'upsert' }) };
  await env.run(job);
  loading.add(job.sink.collection);
  const started = await start(job);
  await vi.waitFor(async () => expect((await started.progress()).retrying).toContain('still loading'), 60_000);
  loading.clear();
  expect(await started.result()).toMatchObject(expected);
});
