import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { describeRetry } from '../../../src/cli/progress';
import { withEnvironment } from '../../../src/engine/environment';
import { cleanStaging } from '../../../src/operations/clean';
import { errorOf, exactly, rowsSource, someRows, stored, until, useJobs } from '../../support/jobs';
import { insertRows, ok, sdk } from '../../support/sdk';
import { uniqueName } from '../../support/servers';

const env = useJobs();
const transientError = () => Object.assign(new Error('read ECONNRESET'), { code: 'ECONNRESET' });
const tenChunks = (transforms, sink = env.sink(), more = {}) => ({
  source: rowsSource(someRows(100)),
  transforms,
  sink,
  chunkRows: 10,
  concurrency: 1,
  ...more,
});

/** A step that holds the job at the chunk that starts with `id`, until it is opened. */
function gateAt(id: number) {
  const gate = { isReached: false, isOpen: false, seen: [], step: undefined };
  gate.step = env.watch(async (first) => {
    gate.seen.push(first);
    gate.isReached ||= first === id;
    if (first === id) await until(() => gate.isOpen);
  });
  return gate;
}

async function startWithShortHistory(job) {
  const workflowId = uniqueName('short');
  await env.client.workflow.start('milvusTransfer', {
    workflowId,
    taskQueue: env.taskQueue,
    args: [job, { maxHistoryEvents: 30 }],
  });
  return env.jobs.get(workflowId);
}

describe.concurrent('a running job', () => {
  test('keeps its pause and its rate through continue-as-new, and still counts every row', async () => {
    const gate = gateAt(21);
    const spec = tenChunks([gate.step]);
    const job = await startWithShortHistory(spec);
    const runId = async () => (await env.client.workflow.getHandle(job.id).describe()).runId;
    await until(() => gate.isReached);
    await job.pause();
    await job.throttle(5000);
    gate.isOpen = true;

    await until(async () => (await job.progress()).chunksDone === 3);
    await sleep(3000);
    expect(await job.progress()).toMatchObject({ paused: true, rowsPerSecond: 5000, chunksDone: 3, written: 30 });
    const pausedRun = await runId();
    await job.resume();

    expect(await job.result()).toMatchObject({ read: 100, written: 100, verified: 'sample' });
    expect(await runId()).not.toBe(pausedRun);
    expect(await job.progress()).toMatchObject({ paused: false, rowsPerSecond: 5000 });
    expect(await stored(spec.sink)).toEqual(exactly(someRows(100)));
  });

  test('is throttled, paused and let go in the middle of a chunk', async () => {
    const sizes = [];
    const step = env.step((batch) => sizes.push(batch.numRows) && batch);
    const sink = env.sink();
    const job = await env.jobs.start({
      source: rowsSource(someRows(1000)),
      transforms: [step],
      sink,
      rowsPerSecond: 3,
    });
    await until(() => sizes.length >= 3);
    expect(sizes.slice(1, 3)).toEqual([3, 3]);

    await job.throttle(7);
    await until(() => sizes.includes(7));
    await job.pause();
    await until(
      async () => (await env.client.workflow.getHandle(job.id).describe()).raw.pendingActivities.length === 0,
    );
    expect(await job.progress()).toMatchObject({ paused: true, chunksDone: 0 });
    await job.throttle(0);
    await job.resume();

    expect(await job.result()).toMatchObject({ read: 1000, written: 1000 });
    expect(await stored(sink)).toEqual(exactly(someRows(1000)));
  });

  test.for([
    ['lite', 'upsert'],
    ['milvus', 'import'],
  ])('says what it wrote when cancelled, and resumes from its receipts, on %s by %s', async ([connection, via]) => {
    const gate = gateAt(26);
    const spec = tenChunks([gate.step], env.sink(connection, { via }), { chunkRows: 25 });
    const job = await env.jobs.start(spec);
    await until(() => gate.isReached);
    await job.cancel();
    await until(
      async () => (await env.client.workflow.getHandle(job.id).describe()).raw.pendingActivities[0]?.state === 3,
    );
    gate.isOpen = true;

    const error = await errorOf(job.result());
    expect(error.message).toMatch(new RegExp(`cancelled.\\nWritten so far: (25|50) rows.*resume ${job.id}`));
    expect(await job.status()).toMatchObject({ state: 'cancelled' });
    expect((await env.staged(job)).filter((key) => /^(files|imports)\//.test(key))).toEqual([]);
    await job.resume();

    expect(await job.result()).toMatchObject({ read: 100, written: 100, via });
    expect(gate.seen.filter((id) => id === 1)).toHaveLength(1);
    expect(await stored(spec.sink)).toEqual(exactly(someRows(100)));
    expect(await env.staged(job)).toEqual([]);
  });

  test('that fails after learning a model resumes with that model and whole counts', async () => {
    let isBroken = true;
    const breaks = env.step((batch) => {
      if (isBroken && Number(batch.getChild('id').get(0)) > 50) throw new Error('not yet');
      return batch;
    });
    const transforms = [
      { type: 'filter', field: 'id', op: '!=', value: 3 },
      { type: 'pca', field: 'vec', dim: 2 },
      breaks,
    ];
    const job = await env.jobs.start(tenChunks(transforms));
    expect((await errorOf(job.result())).message).toContain('not yet');

    isBroken = false;
    await job.resume();

    const report = await job.result();
    expect(report).toMatchObject({ read: 100, written: 99, filtered: 1 });
    expect(report.secondsByPhase.fit).toBeUndefined();
  });

  test('makes a second job for its collection wait, which says for what', async () => {
    const gate = gateAt(11);
    const spec = tenChunks([gate.step], env.sink(), { source: rowsSource(someRows(20)) });
    const first = await env.jobs.start(spec);
    await until(() => gate.isReached);
    const newer = someRows(20).map((row) => ({ ...row, text: 'second' }));
    const second = await env.jobs.start({ source: rowsSource(newer), sink: spec.sink, retryFor: '1s' });

    await until(async () => (await second.progress()).retrying?.includes(`Waiting for the job "${first.id}"`));
    expect(describeRetry(await second.progress())).toMatch(/^Waiting for the job/);
    await sleep(3000);
    gate.isOpen = true;

    await Promise.all([first.result(), second.result()]);
    expect(await stored(spec.sink)).toEqual(exactly(newer));
  });

  test('that is resumed after another has filled its collection doubles no row', async () => {
    let isBroken = true;
    const breaks = env.watch((id) => isBroken && id > 1 && Promise.reject(new Error('not yet')));
    const spec = tenChunks([breaks], env.sink('milvus', { via: 'import' }), { chunkRows: 50 });
    const job = await env.jobs.start(spec);
    await errorOf(job.result());
    await env.run({ source: rowsSource(someRows(20, 71)), sink: spec.sink });

    isBroken = false;
    await job.resume();

    await job.result();
    expect(await stored(spec.sink)).toEqual(exactly(someRows(100)));
  });

  test('with no key to merge by is not resumed after another has filled its collection', async () => {
    const breaks = env.watch((id) => id > 1 && Promise.reject(new Error('not yet')));
    const spec = tenChunks([breaks], env.sink('milvus', { autoId: true, primaryKey: 'auto', index: 'none' }), {
      chunkRows: 50,
    });
    const job = await env.jobs.start(spec);
    await errorOf(job.result());
    const row = { id: 1, text: 'theirs', vec: [1, 1, 1, 1] };
    await insertRows(sdk(), spec.sink.collection, Array(51).fill(row));
    await ok(sdk().flushSync({ collection_names: [spec.sink.collection] }));

    await job.resume();

    expect((await errorOf(job.result())).message).toContain('has gained rows that this job did not write');
  });

  test('takes over the collection from a job that was terminated', async () => {
    const gate = gateAt(1);
    const spec = tenChunks([gate.step]);
    const first = await env.jobs.start(spec);
    await until(() => gate.isReached);
    await env.client.workflow.getHandle(first.id).terminate();

    expect(await env.run({ source: spec.source, sink: spec.sink })).toMatchObject({ written: 100 });
    gate.isOpen = true;
  });

  test('shows a transient error while it is retried, and fails with it after `retryFor`', async () => {
    const failing = env.watch(() => Promise.reject(transientError()));
    const job = await env.jobs.start(tenChunks([failing], env.sink(), { retryFor: '6s' }));

    await until(async () => (await job.progress()).retrying?.includes('ECONNRESET'));
    expect(describeRetry(await job.progress())).toMatch(/^Retrying: .*ECONNRESET/);

    const error = await errorOf(job.result());
    expect(error).toMatchObject({ kind: 'Unavailable', message: expect.stringMatching(/ECONNRESET.*`retryFor`/) });
  });

  test('is found again by a second start, and listed', async () => {
    const gate = gateAt(1);
    const spec = tenChunks([gate.step], env.sink(), { name: uniqueName('named'), chunkRows: 100 });
    const [first, second] = [await env.jobs.start(spec), await env.jobs.start(spec)];
    gate.isOpen = true;

    expect([first.attached, second.attached, second.id]).toEqual([false, true, spec.name]);
    await second.result();
    await until(async () => {
      for await (const { id, state } of env.jobs.list()) if (id === spec.name) return state === 'completed';
    });
  });
});

test('`clean` removes what a failed replace left, and spares a job that is running', async () => {
  const sink = env.sink('lite', { mode: 'replace' });
  const failed = await env.jobs.start(
    tenChunks([env.watch((id) => id > 10 && Promise.reject(new Error('broken')))], sink),
  );
  await errorOf(failed.result());
  const gate = gateAt(1);
  const running = await env.jobs.start(tenChunks([gate.step], env.sink(), { chunkRows: 100 }));
  await until(() => gate.isReached);

  const isInUse = async ({ workflowId }) => (await env.jobs.get(workflowId).status()).state === 'running';
  const cleaned = await withEnvironment(env.config, (environment) => cleanStaging(environment, isInUse));
  gate.isOpen = true;

  const { dropped } = cleaned.find(({ job }) => job === failed.id);
  expect(dropped).toContain(sink.collection);
  expect((await sdk('lite').hasCollection({ collection_name: dropped })).value).toBe(false);
  expect(await env.staged(failed)).toEqual([]);
  expect(await running.result()).toMatchObject({ written: 100 });
  await failed.resume();
  expect((await errorOf(failed.result())).message).toContain('cleaned away');
});
