import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { Worker } from '@temporalio/worker';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { MilvusJobs, MilvusPlugin, TransientError } from '../../../src/index';
import { commandFolder } from '../../support/command';
import { caughtUp, eventually, followedShop, startFollow, tableIn } from '../../support/following';
import {
  errorOf,
  filesSource,
  putFile,
  rowsSource,
  someRows,
  startWorker,
  stored,
  until,
  useJobs,
  vectorOf,
} from '../../support/jobs';
import { postgresSchema } from '../../support/postgres';
import { diskPath, servers, uniqueName } from '../../support/servers';

const env = useJobs({ sliceMs: 3000, slots: 2 });
const long = useJobs({ sliceMs: 600_000, slots: 2 });
const brief = useJobs({ sliceMs: 1 });
const { run, write } = commandFolder({ TEMPORAL_ADDRESS: servers.temporal.address });
const ids = async (sink) => (await stored(sink)).rows.map(({ id }) => id);

describe.for(['mysql', 'postgres'])('a follow of %s', (type) => {
  test('brings inserts, updates, deletes and key changes, and embeds only new texts', async () => {
    const { sql, inStep, texts, follow, job } = await followedShop(env, type, {
      sink: env.sink('milvus', { via: 'upsert' }),
    });
    expect((await env.plan(job)).follow).toEqual({ by: 'log', missing: [] });
    await follow.pause();
    await until(
      async () => (await env.client.workflow.getHandle(follow.id).describe()).raw.pendingActivities.length === 0,
    );
    for (let price = 2; price < 30; price++) await sql(`UPDATE ? SET price = ${price} WHERE id = 1`);
    await sql("INSERT INTO ? (id, title) VALUES (20, 'new')");
    await sql('DELETE FROM ? WHERE id = 2');
    await sql('UPDATE ? SET id = 30 WHERE id = 3');
    const paused = await follow.progress();
    expect(paused.lagSeconds).toBeGreaterThan(0);

    await follow.resume();
    await inStep();
    expect(texts.sort()).toEqual(['new', 'product 3']);
    await eventually(async () =>
      expect(await follow.progress()).toMatchObject({
        written: 13,
        deleted: 2,
        follow: { by: 'log', position: expect.any(String) },
      }),
    );
  });

  test('compares every row after a TRUNCATE and after an ALTER', async () => {
    const { sql, inStep } = await followedShop(env, type, { sync: { maxDeleteShare: 1 } });
    await sql('TRUNCATE ?');
    await sql("INSERT INTO ? (id, title) VALUES (1, 'one'), (2, 'two')");
    await inStep();
    await sql(
      type === 'mysql' ? 'ALTER TABLE ? ADD extra INT FIRST' : 'ALTER TABLE ? ALTER price TYPE int USING price + 5',
    );
    await sql("UPDATE ? SET title = 'changed' WHERE id = 2");
    await inStep();
  });

  test('takes a key of several columns, and a row that leaves the `where`', async () => {
    const { source, sql } = await tableIn(env, type, 'shop VARCHAR(10), n INT, title TEXT, PRIMARY KEY (shop, n)');
    await sql("INSERT INTO ? VALUES ('a|b', 1, 'one'), ('c', 2, 'two'), ('c', 3, 'three')");
    const transforms = [{ type: 'embed', from: 'title', to: 'vec', model: env.model().model }];
    const job = {
      source: { ...source, where: "title <> 'gone'" },
      transforms,
      sink: env.sink(),
      sync: { deletes: true, maxDeleteShare: 1 },
    };
    const follow = await startFollow(env, job);
    await sql("UPDATE ? SET shop = 'C' WHERE n = 2");
    await sql("UPDATE ? SET title = 'gone' WHERE n = 1");
    await eventually(async () => expect((await stored(job.sink)).rows.map(({ pk }) => pk)).toEqual(['C|2', 'c|3']));
    expect((await follow.progress()).follow.by).toBe('log');
  });
});

test('a document that changes costs only its new passages, and one that is deleted takes all of its own', async () => {
  const { source, sql } = await tableIn(env, 'postgres', 'id INT PRIMARY KEY, body TEXT');
  await sql("INSERT INTO ? VALUES (1, 'First part.\n\nSecond part.'), (2, 'Third part.'), (3, 'Last part.')");
  const { model, texts } = env.model();
  const transforms = [
    { type: 'split', from: 'body', size: 15, unit: 'characters' },
    { type: 'embed', from: 'passage', to: 'vec', model },
  ];
  const job = { source, transforms, sink: env.sink(), sync: { deletes: true } };
  await startFollow(env, job);
  texts.length = 0;
  await sql("UPDATE ? SET body = 'A new part.\n\nSecond part.' WHERE id = 1; DELETE FROM t WHERE id = 2");
  const passages = async () => (await stored(job.sink)).rows.map(({ passage }) => passage).sort();
  await eventually(async () => expect(await passages()).toEqual(['A new part.', 'Last part.', 'Second part.']));
  expect(texts).toEqual(['A new part.']);
});

test('a bad row is set aside until it changes, and only too many at once stop the follow, which can be resumed', async () => {
  const { sql, inStep, follow } = await followedShop(env, 'mysql', { maxBadRows: 1 });
  await sql("INSERT INTO ? (id, title) VALUES (20, NULL), (21, 'good')");
  await inStep(vectorOf, 'title IS NOT NULL');
  await eventually(async () => expect(await env.rejects(follow)).toMatchObject([{ key: '20' }]));
  await sql("UPDATE ? SET title = 'fixed' WHERE id = 20");
  await inStep();
  await eventually(async () => expect(await env.rejects(follow)).toEqual([]));

  await sql('INSERT INTO ? (id) VALUES (22)');
  await eventually(async () => expect((await follow.progress()).rejected).toBe(1));
  await sql('INSERT INTO ? (id) VALUES (23)');
  expect(await errorOf(follow.result())).toMatchObject({
    kind: 'BadRows',
    message: expect.stringContaining('--max-bad-rows'),
  });
  expect(await env.rejects(follow)).toHaveLength(2);
  await sql('DELETE FROM ? WHERE id = 1');
  await follow.resume({ maxBadRows: 5 });
  await inStep(vectorOf, 'title IS NOT NULL');
});

test('deletes are counted over a day, and too many stop the follow until it is resumed', async () => {
  const { sql, inStep, follow, sink } = await followedShop(env, 'postgres');
  await sql('DELETE FROM ? WHERE id < 4');
  await inStep();
  await sql('DELETE FROM ? WHERE id < 6');
  expect((await errorOf(follow.result())).message).toMatch(/after 4 in the last 24 hours.*resume.*slot keeps WAL/s);
  expect(await ids(sink)).toHaveLength(6);
  await follow.resume();
  await inStep();
});

test('an outage of the embedding service only builds up lag, even beyond `retryFor`', async () => {
  let failures = 0;
  const { model } = env.model((text) => {
    if (text === 'late' && ++failures <= 3) throw new TransientError('The service is down.');
    return vectorOf(text);
  });
  const transforms = [{ type: 'embed', from: 'title', to: 'vec', model }];
  const { sql, inStep, follow } = await followedShop(env, 'mysql', { transforms, retryFor: '1s' });
  await sql("INSERT INTO ? (id, title) VALUES (20, 'late')");
  await eventually(async () => expect((await follow.progress()).retrying).toContain('The service is down'));
  await inStep();
  await eventually(async () => {
    const progress = await follow.progress();
    expect([progress.retrying, progress.follow.lastError.message]).toEqual([
      undefined,
      expect.stringContaining('is down'),
    ]);
  });
});

test('audit, rebuild, promote and rollback work while a follow runs, which nobody restarts', async () => {
  const { sql, inStep, job, sink } = await followedShop(env, 'postgres', {
    sink: env.sink('lite', { mode: 'replace' }),
  });
  expect(await (await env.jobs.audit(job)).result()).toMatchObject({ matching: 10, unchecked: 0 });
  const newVectorOf = (text) => vectorOf(`new ${text}`);
  await env.rebuild({ ...job, transforms: [{ ...job.transforms[0], model: env.model(newVectorOf).model }] });
  await sql("UPDATE ? SET title = 'before the promotion' WHERE id = 1");
  await inStep();

  await env.promote(sink);
  await sql("UPDATE ? SET title = 'after the promotion' WHERE id = 2; DELETE FROM t WHERE id = 3");
  await inStep(newVectorOf);
  await env.rollback(sink);
  await inStep();
});

test('a landing folder is followed by polling, without a workflow for each small change', async () => {
  const lines = (rows) => rows.map((row) => JSON.stringify(row)).join('\n');
  const source = filesSource({ 'a.jsonl': lines(someRows(3)), 'b.jsonl': lines(someRows(1, 4)) });
  const job = { source, sink: env.sink(), sync: { deletes: true } };
  expect((await env.plan(job)).follow).toMatchObject({ by: 'polling', why: expect.stringContaining('no log') });
  const follow = await startFollow(env, job);
  putFile(source, 'c.jsonl', lines(someRows(1, 5)));
  await eventually(async () => expect(await ids(job.sink)).toEqual([1, 2, 3, 4, 5]));
  rmSync(join(diskPath, source.path, 'b.jsonl'));
  await eventually(async () => expect(await ids(job.sink)).toEqual([1, 2, 3, 5]));

  const { events } = await env.client.workflow.getHandle(follow.id).fetchHistory();
  expect(events.filter((event) => event.childWorkflowExecutionStartedEventAttributes)).toHaveLength(1);
});

test('more follows than the worker has slots leave those to a backfill', async () => {
  const shops = [];
  for (let count = 0; count < 3; count++) shops.push(await followedShop(long, 'mysql'));
  expect((await long.run({ source: rowsSource(someRows(5)), sink: long.sink() })).written).toBe(5);
  for (const { sql, inStep } of shops) await sql('DELETE FROM ? WHERE id = 1').then(() => inStep());
  // A job that wants the lock does not wait for the end of a slice either.
  expect((await long.run(shops[0].job)).unchanged).toBe(9);
});

test('its history stays bounded over many continue-as-news, and replays', async () => {
  const { source, sql } = await tableIn(env, 'mysql');
  await sql("INSERT INTO ? (id, title) VALUES (1, 'one')");
  const transforms = [{ type: 'embed', from: 'title', to: 'vec', model: brief.model().model }];
  const [job, workflowId] = [{ source, transforms, sink: brief.sink(), sync: {} }, uniqueName('follow')];
  const args = [{ job }, { maxHistoryEvents: 30 }];
  const handle = await brief.client.workflow.start('milvusFollow', { workflowId, taskQueue: brief.taskQueue, args });
  const runs = new Set();
  await until(async () => runs.add((await handle.describe()).runId).size > 6);
  await sql("INSERT INTO ? (id, title) VALUES (2, 'two')");
  await eventually(async () => expect((await brief.jobs.get(workflowId).progress()).written).toBe(2));
  await brief.jobs.unfollow(workflowId);

  const histories = [];
  for (const runId of runs)
    histories.push({ workflowId, history: await brief.client.workflow.getHandle(workflowId, runId).fetchHistory() });
  expect(Math.max(...histories.map(({ history }) => history.events.length))).toBeLessThan(60);
  for await (const { error } of Worker.runReplayHistories({ plugins: [new MilvusPlugin(brief.config)] }, histories))
    expect(error).toBeUndefined();
});

test('the commands follow, show the slot, warn of it, and leave nothing behind', async () => {
  write('temporal-milvus.yaml', env.configFile());
  const { name, sql } = await postgresSchema(
    "CREATE TABLE t (id int PRIMARY KEY, vec vector(2)); INSERT INTO t VALUES (1, '[1,2]')",
  );
  const job = { source: { type: 'postgres', connection: 'postgres', table: `${name}.t` }, sink: env.sink() };
  expect(await run('follow', write('plain.yaml', job))).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('Add `sync'),
  });
  const file = write('job.yaml', { ...job, sync: {} });
  expect((await run('plan', file)).stdout).toMatch(/A follow +would read the database's log/);
  const { id } = (await run('follow', file, '--detach', '-o', 'json')).json();
  await caughtUp(env.jobs.get(id));

  expect((await run('pause', id)).stderr).toContain('slot keeps WAL');
  expect((await run('status', id)).stdout).toMatch(/paused.*s behind.*position +\w+\/\w+\n +WAL held +[\d.]+ \w?B/s);
  expect((await run('cancel', id)).stdout).toMatch(/slot keeps WAL.*unfollow/);
  const [, slot] = /Removed the replication slot (\w+) and the publication/.exec((await run('unfollow', id)).stdout);
  expect(
    await sql(`SELECT 1 FROM pg_replication_slots WHERE slot_name = '${slot}'
    UNION SELECT 1 FROM pg_publication_rel WHERE prrelid = 't'::regclass`),
  ).toEqual([]);
  expect((await run('unfollow', 'nothing')).code).toBe(2);
});

test('a follow whose worker has just stopped is seen to have none, and is unfollowed as cancelled', async () => {
  const { source, sql } = await tableIn(env, 'mysql', 'id INT PRIMARY KEY, vec JSON');
  await sql("INSERT INTO ? VALUES (1, '[1.5, 2]')");
  const taskQueue = uniqueName('stopped');
  const stopWorker = await startWorker({ taskQueue, plugins: [new MilvusPlugin({ ...env.config, taskQueue })] });
  const jobs = new MilvusJobs(env.client, { taskQueue });
  const follow = await jobs.follow({ source, sink: env.sink(), sync: {} });
  await caughtUp(follow);
  expect(await follow.waitsForWorker(3000)).toBe(false);
  await stopWorker();

  await follow.cancel();
  await until(() => follow.waitsForWorker(100));
  // The first look can fall on the moment when Temporal takes the task back from the stopped worker.
  const looks = vi.spyOn(follow, 'waitsForWorker').mockResolvedValueOnce(false);
  vi.spyOn(jobs, 'get').mockReturnValue(follow);
  vi.spyOn(jobs, 'hasWorker').mockResolvedValue(true);
  await jobs.stopFollow(follow.id);
  expect(looks.mock.calls.length).toBeGreaterThan(1);
  expect((await follow.status()).state).toBe('cancelled');
});

test.for(['has stopped', 'is still in a slice'])(
  'a follow that is terminated when its worker %s keeps its counts',
  async (when) => {
    const { source, sql } = await tableIn(env, 'mysql', 'id INT PRIMARY KEY, vec JSON');
    await sql("INSERT INTO ? VALUES (1, '[1.5, 2]')");
    const taskQueue = uniqueName('counted');
    const stopWorker = await startWorker({ taskQueue, plugins: [new MilvusPlugin({ ...long.config, taskQueue })] });
    const jobs = new MilvusJobs(env.client, { taskQueue });
    const follow = await jobs.follow({ source, sink: env.sink(), sync: { deletes: true, maxDeleteShare: 1 } });
    await caughtUp(follow);
    await sql("INSERT INTO ? VALUES (2, '[1.5, 2]'), (3, '[1.5, 2]')");
    await sql('DELETE FROM ? WHERE id = 1');
    const counts = { written: 3, deleted: 1 };
    await eventually(async () => expect(await follow.progress()).toMatchObject(counts));
    if (when === 'has stopped') await stopWorker().then(() => jobs.stopFollow(follow.id));
    else await follow.terminate('It is no longer wanted.').then(stopWorker);

    expect(await follow.status()).toMatchObject({ state: 'cancelled', progress: counts });
    await eventually(async () => {
      const listed = [];
      for await (const job of jobs.list()) listed.push(job);
      expect(listed.find(({ id }) => id === follow.id)).toMatchObject({ state: 'cancelled', progress: counts });
    });
  },
);

test('signals that reach a follow together are passed to its sync one at a time, in order', async () => {
  const { source, sql } = await tableIn(env, 'mysql', 'id INT PRIMARY KEY, vec JSON');
  await sql(`INSERT INTO ? VALUES ${Array.from({ length: 200 }, (_, id) => `(${id}, '[1.5, 2]')`)}`);
  const [sink, taskQueue] = [env.sink(), uniqueName('signalled')];
  const start = () => startWorker({ taskQueue, plugins: [new MilvusPlugin({ ...env.config, taskQueue })] });
  const stopWorker = await start();
  const jobs = new MilvusJobs(env.client, { taskQueue });
  const follow = await jobs.follow({ source, sink, sync: {}, rowsPerSecond: 2 });
  await until(async () => (await follow.progress()).chunks > 0);
  // Without a worker, the signals wait for the same workflow task.
  await stopWorker();
  await follow.pause();
  await follow.throttle(0);
  await follow.resume();
  await start();
  onTestFinished(() => jobs.unfollow(follow.id), 100_000);

  const forwarded = await until(async () => {
    const { events } = await env.client.workflow.getHandle(follow.id).fetchHistory();
    const steps = events.flatMap((event) =>
      event.externalWorkflowExecutionSignaledEventAttributes
        ? 'delivered'
        : (event.signalExternalWorkflowExecutionInitiatedEventAttributes?.signalName ?? []),
    );
    return steps.length === 6 && steps;
  });
  expect(forwarded).toEqual(['pause', 'delivered', 'throttle', 'delivered', 'resume', 'delivered']);
  await caughtUp(follow);
  expect(await ids(sink)).toHaveLength(200);
});

test('a follow that is reset while its sync is paused ends that sync, and starts another', async () => {
  const { source, sql } = await tableIn(env, 'mysql', 'id INT PRIMARY KEY, vec JSON');
  await sql(`INSERT INTO ? VALUES ${Array.from({ length: 20 }, (_, id) => `(${id}, '[1.5, 2]')`)}`);
  const sink = env.sink();
  const follow = await env.jobs.follow({ source, sink, sync: {}, rowsPerSecond: 2 });
  onTestFinished(() => env.jobs.unfollow(follow.id), 100_000);
  await until(async () => (await follow.progress()).chunks > 0);
  await follow.pause();
  await until(async () => (await env.jobs.get(`${follow.id}-sync`).progress()).paused);

  await env.client.workflowService.resetWorkflowExecution({
    namespace: 'default',
    workflowExecution: { workflowId: follow.id },
    workflowTaskFinishEventId: 4,
    reason: 'test',
    requestId: uniqueName('reset'),
  });
  // A reset applies the pause again. The sync of the old run hears nothing of this.
  await follow.resume();

  await caughtUp(follow);
  expect(await ids(sink)).toHaveLength(20);
});
