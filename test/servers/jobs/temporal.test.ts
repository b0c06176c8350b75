// Good manners towards the rest of a user's Temporal application.
import { createHash } from 'node:crypto';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { Resource } from '@opentelemetry/resources';
import { InMemorySpanExporter, SimpleSpanProcessor } from '@opentelemetry/sdk-trace-base';
import { Client } from '@temporalio/client';
import { defineSearchAttributeKey } from '@temporalio/common';
import { OpenTelemetryPlugin } from '@temporalio/interceptors-opentelemetry';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { actionsIn } from '../../../bench/actions.mjs';
import { MilvusJobs, MilvusPlugin, TransientError } from '../../../src/index';
import { pauseSignal, progressQuery, resumeSignal } from '../../../src/workflows';
import { errorOf, exactly, rowsSource, someRows, startWorker, stored, until, useJobs } from '../../support/jobs';
import { uniqueName } from '../../support/servers';

const ROOT = resolve(__dirname, '../../..');
const env = useJobs({ worker: false });

async function ownWorker(options = {}, { dataConverter } = options) {
  const taskQueue = uniqueName('own');
  const stop = await startWorker({ taskQueue, plugins: [new MilvusPlugin(env.config)], ...options });
  const client = new Client({ connection: env.client.connection, dataConverter });
  return { taskQueue, client, jobs: new MilvusJobs(client, { taskQueue }), stop };
}

/** A job of three chunks whose last meets an outage, until `mend` is called. */
function jobWithOutage() {
  const [seen, state] = [[], { isDown: true }];
  const step = env.watch((id) => {
    seen.push(id);
    if (id === 21 && state.isDown) throw new TransientError('The service is down.');
  });
  const sink = env.sink('lite');
  const job = {
    source: rowsSource(someRows(30)),
    transforms: [step],
    sink,
    chunkRows: 10,
    concurrency: 1,
    retryFor: '1s',
  };
  return { job, seen, mend: () => Object.assign(state, { isDown: false }) };
}

describe('as the child of parent-workflow.mjs', () => {
  let worker: Awaited<ReturnType<typeof ownWorker>>;
  beforeAll(async () => {
    const activities = { own: async () => {} };
    worker = await ownWorker({ workflowsPath: join(ROOT, 'examples/parent-workflow.mjs'), activities });
    env.after(worker.stop);
  });
  const startParent = (...args) =>
    env.client.workflow.start('refreshCatalogue', {
      taskQueue: worker.taskQueue,
      workflowId: uniqueName('parent'),
      args,
    });

  test('tells its parent how to resume it, and repeats no finished chunk', async () => {
    const { job, seen, mend } = jobWithOutage();
    const parent = await startParent(job, '3s');
    const child = env.jobs.get(`${parent.workflowId}-load`);
    await until(() => seen.length > 0);

    const { details } = await errorOf(child.result());
    mend();

    expect(details).toMatchObject({ kind: 'Unavailable', nextStep: 'resume', counts: { read: 20, written: 20 } });
    expect(await parent.result()).toBe(`30 rows are in ${job.sink.collection}.`);
    expect(seen.filter((id) => id !== 21)).toEqual([1, 11]);
    expect(await stored(job.sink)).toEqual(exactly(someRows(30)));
  });

  test('tells its parent of a failure that resuming would not fix', async () => {
    const parent = await startParent({ source: { type: 'mysql', table: 'no_such_table' }, sink: env.sink() });

    const { cause } = await errorOf(parent.result());

    expect(cause.cause.details).toMatchObject([{ kind: 'BadInput', nextStep: 'restart', counts: { written: 0 } }]);
  });

  test.for(['cancel', 'terminate'])('winds down when its parent gets a %s', async (end) => {
    const parent = await startParent({ source: rowsSource(someRows(600)), sink: env.sink(), rowsPerSecond: 5 });
    const child = env.client.workflow.getHandle(`${parent.workflowId}-load`);
    await until(async () => (await child.query(progressQuery).catch(() => {}))?.chunks > 0);
    await child.signal(pauseSignal);
    expect(await child.query(progressQuery)).toMatchObject({ paused: true });
    await child.signal(resumeSignal);

    await parent[end]();

    const error = await errorOf(env.jobs.get(child.workflowId).result());
    expect(error.message).toMatch(/^The job was cancelled\.\nWritten so far/);
    expect(error.details).toMatchObject({ kind: 'Cancelled', nextStep: 'resume' });
    await errorOf(parent.result());
    expect((await parent.describe()).status.name).toBe(end === 'cancel' ? 'CANCELLED' : 'TERMINATED');
  });

  test('can be stubbed as the manual shows', async () => {
    const folder = mkdtempSync(join(ROOT, 'test/stub-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const [, stub] = /```js\n(.*?)```/s.exec(readFileSync(join(ROOT, 'docs/temporal.md'), 'utf8'));
    writeFileSync(join(folder, 'stub.mjs'), stub.replace('./', '../../examples/'));
    const { taskQueue, stop } = await ownWorker({ workflowsPath: join(folder, 'stub.mjs'), plugins: [] });
    onTestFinished(stop);

    const args = [{ sink: { collection: 'shop' } }];
    const said = await env.client.workflow.execute('refreshCatalogue', { taskQueue, workflowId: taskQueue, args });

    expect(said).toBe('3 rows are in shop.');
  });
});

test("the heartbeats of a worker's own activities are left alone", () => {
  const configured = (activities) => new MilvusPlugin(env.config).configureWorker({ taskQueue: 'any', activities });
  expect(configured({ own: async () => {} })).not.toHaveProperty('maxHeartbeatThrottleInterval');
  expect(configured({})).toHaveProperty('maxHeartbeatThrottleInterval', '2s');
});

test('priority, fairness, search attributes and a memo reach Temporal, and outlast a resume', async () => {
  const searchAttributes = { Team: 2 };
  await env.client.connection.operatorService.addSearchAttributes({ namespace: 'default', searchAttributes });
  const key = defineSearchAttributeKey('Team', 'KEYWORD');
  const priority = { priorityKey: 5, fairnessKey: 'acme', fairnessWeight: 2 };
  const steps = new Map();
  const interceptor = ({ info }) => steps.set(info.activityType, info.priority) && {};
  const { jobs, stop } = await ownWorker({ interceptors: { activity: [interceptor] } });
  onTestFinished(stop);
  const { job: spec, mend } = jobWithOutage();
  const options = { priority, typedSearchAttributes: [{ key, value: 'search' }], memo: { ticket: 7 } };
  const job = await until(() => jobs.start(spec, options).catch(() => {}));
  await errorOf(job.result());
  mend();
  steps.clear();

  await job.resume();
  await job.result();

  const described = await env.client.workflow.getHandle(job.id).describe();
  expect(described).toMatchObject({ priority, memo: { ticket: 7 } });
  expect(described.typedSearchAttributes.get(key)).toBe('search');
  expect(steps.get('milvus.writeChunk')).toEqual(priority);
  expect(steps.get('milvus.removeStaging')).toEqual({ ...priority, priorityKey: 4 });
});

test('progress and resume work under a codec that has a key for each workflow and activity', async () => {
  async function scramble(payloads, { workflowId, activityId }) {
    const key = createHash('sha256').update(`${workflowId} ${activityId}`).digest();
    return payloads.map((payload) => ({ ...payload, data: payload.data?.map((byte, at) => byte ^ key[at % 32]) }));
  }
  const { jobs, stop } = await ownWorker({
    dataConverter: { payloadCodecs: [{ encode: scramble, decode: scramble }] },
  });
  onTestFinished(stop);
  const sink = env.sink();
  const job = await jobs.start({ source: rowsSource(someRows(300)), sink, rowsPerSecond: 5 });

  await until(async () => (await job.progress()).rowsDone > 0);
  await job.cancel();
  await errorOf(job.result());
  await job.resume();
  await job.throttle(0);

  expect(await job.result()).toMatchObject({ written: 300 });
  expect(await stored(sink)).toEqual(exactly(someRows(300)));
});

test('an import, a sync and an audit come out the same when every workflow task is replayed', async () => {
  const { jobs, stop } = await ownWorker({ maxCachedWorkflows: 0 });
  onTestFinished(stop);
  const imported = { source: rowsSource(someRows(20)), sink: env.sink('milvus', { via: 'import' }), chunkRows: 10 };
  const rows = someRows(20).map(({ id, text, vec }) => [id, text, JSON.stringify(vec)]);
  const { source } = await env.table('id INT PRIMARY KEY, text TEXT, vec JSON', rows);
  const synced = { source, sink: env.sink(), sync: { deletes: true }, chunkRows: 10 };

  for (const job of [imported, synced]) {
    expect(await (await jobs.start(job)).result()).toMatchObject({ written: 20 });
    expect(await stored(job.sink)).toEqual(exactly(someRows(20)));
  }
  expect(await (await jobs.audit(synced)).result()).toMatchObject({ matching: 20 });
});

test.for(['before', 'after'])("Temporal's OpenTelemetry plugin traces a job from %s ours", async (place) => {
  const exporter = new InMemorySpanExporter();
  const tracing = new OpenTelemetryPlugin({
    resource: new Resource({}),
    spanProcessor: new SimpleSpanProcessor(exporter),
  });
  const plugins = [tracing, new MilvusPlugin(env.config)];
  const { jobs, stop } = await ownWorker({
    plugins: place === 'before' ? plugins : plugins.toReversed(),
    // The plugin adds to the bundle, so the shared one will not do.
    workflowsPath: undefined,
  });
  onTestFinished(stop);

  const report = await (await jobs.start({ source: rowsSource(someRows(3)), sink: env.sink() })).result();

  expect(report).toMatchObject({ written: 3 });
  const names = () => exporter.getFinishedSpans().map(({ name }) => name);
  await until(() => names().includes('RunWorkflow:milvusTransfer'));
  expect(names()).toContain('StartActivity:milvus.writeChunk');
});

test('a job and a quiet sync cost the actions that the manual gives', async () => {
  const { jobs, stop } = await ownWorker();
  onTestFinished(stop);
  const START_AND_LOCK = 3;
  async function cost(spec) {
    const job = await jobs.start(spec);
    await job.result();
    return START_AND_LOCK + actionsIn((await env.client.workflow.getHandle(job.id).fetchHistory()).events);
  }
  const inChunks = (chunks) => cost({ source: rowsSource(someRows(10 * chunks)), sink: env.sink(), chunkRows: 10 });
  const { source } = await env.table('id INT PRIMARY KEY, vec JSON', [[1, '[1.5, 2]']]);
  const sync = { source, sink: env.sink(), sync: { deletes: true } };
  await cost(sync);

  expect([await inChunks(1), await inChunks(6), await cost(sync)]).toEqual([24, 34, 17]);
});
