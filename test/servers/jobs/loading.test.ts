// For some seconds after a restart, Milvus is loading its collections again. Here its answer is replaced to say so.
import { expect, test, vi } from 'vitest';
import { withEnvironment } from '../../../src/engine/environment';
import { Channel } from '../../../src/milvus/channel';
import { decodeMessage, encodeMessage, methodTypes } from '../../../src/milvus/protos';
import { searchCollection } from '../../../src/operations/search';
import { eventually, startFollow } from '../../support/following';
import { rowsSource, someRows, useJobs, vectorOf } from '../../support/jobs';
import { shopIn } from '../../support/shop';

const loading = new Set();
const { send } = Channel.prototype;
vi.spyOn(Channel.prototype, 'send').mockImplementation(async function (method, parts, options) {
  const { request, reply } = methodTypes(method);
  const isLoading = method === 'GetLoadState' && loading.has(decodeMessage(request, parts[0]).collectionName);
  return isLoading ? encodeMessage(reply, { state: 'LoadStateLoading' }) : send.call(this, method, parts, options);
});

const env = useJobs({ sliceMs: 3000 });

/** Ends the loading once the job says that it waits for it. */
async function loadWhenAwaited(job) {
  await vi.waitFor(async () => expect((await job.progress()).retrying).toContain('still loading'), 60_000);
  loading.clear();
}

async function loadingCollection() {
  const job = { source: rowsSource(someRows(20)), sink: env.sink('milvus', { via: 'upsert' }) };
  await env.run(job);
  loading.add(job.sink.collection);
  return job;
}

test.for([
  ['an audit', (job) => env.jobs.audit(job), { matching: 20 }],
  [
    'a copy by query',
    ({ sink: { connection, collection } }) =>
      env.jobs.start({ source: { type: 'milvus', connection, collection, via: 'query' }, sink: env.sink() }),
    { written: 20 },
  ],
  [
    'an evaluation',
    ({ sink: { connection, collection } }) => env.jobs.evaluate(collection, { connection }),
    { indexRecall: { collection: 1 } },
  ],
])('%s waits for a collection that is being loaded', async ([, start, expected]) => {
  const started = await start(await loadingCollection());
  await loadWhenAwaited(started);
  expect(await started.result()).toMatchObject(expected);
});

test('a search says that the collection is being loaded', async () => {
  const { connection, collection } = (await loadingCollection()).sink;
  const search = (environment) => searchCollection(environment, [1, 2, 3, 4], { connection, collection, limit: 1 });
  await expect(withEnvironment(env.config, search)).rejects.toThrow(`Milvus is still loading "${collection}".`);
});

test('a follow of a collection that its owner loads waits for it', async () => {
  const { job, sql, sync, expectInStep } = await shopIn(
    env,
    5,
    { deletes: true },
    { sink: env.sink('milvus', { via: 'upsert' }) },
  );
  await sync();
  const follow = await startFollow(env, { ...job, sink: { ...job.sink, index: 'none' } });
  loading.add(job.sink.collection);
  await loadWhenAwaited(follow);
  await sql('DELETE FROM ? WHERE id = 1');
  await eventually(expectInStep);
});

test.for(['planning', 'writing'])('a rebuild waits while %s, and copies the live vectors', async (when) => {
  const shop = await shopIn(env, 5, { deletes: true }, { sink: env.sink('lite', { mode: 'replace' }) });
  const { collection: live } = await shop.sync();
  let isDue = true;
  function beginLoading() {
    if (isDue) loading.add(live);
    isDue = false;
  }
  if (when === 'planning') beginLoading();
  shop.texts.length = 0;
  const rebuild = await env.jobs.rebuild({
    ...shop.job,
    transforms: [env.watch(beginLoading), ...shop.job.transforms],
  });
  await loadWhenAwaited(rebuild);
  const { collection } = await rebuild.result();
  expect(shop.texts).toEqual([]);
  await shop.expectInStep('TRUE', vectorOf, collection);
});
