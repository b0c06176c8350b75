import { AsyncResource } from 'node:async_hooks';
import { WorkflowClient } from '@temporalio/client';
import { describe, onTestFinished, test, vi } from 'vitest';
import { describeOutcome } from '../../../src/cli/summary';
import { errorOf, exactly, linesSource, rowsSource, someRows, stored, until } from '../../support/jobs';
import { dropCollection, sdk } from '../../support/sdk';
import { servers, uniqueName } from '../../support/servers';
import { useSteps } from '../../support/steps';
import { startTcpProxy } from '../../support/tcp-proxy';

let proxy: Awaited<ReturnType<typeof startTcpProxy>>;
const env = useSteps({
  slots: 12,
  async connections() {
    const url = new URL(servers.mysql.url);
    proxy = await startTcpProxy(Number(url.port));
    env.after(proxy.close);
    return { cut: { type: 'mysql', url: Object.assign(url, { port: proxy.port }).href } };
  },
});

const tableOf = (rows) =>
  env.table(
    'id INT PRIMARY KEY, text TEXT, vec JSON',
    rows.map(({ id, text, vec }) => [id, text, JSON.stringify(vec)]),
  );

describe.concurrent('a source that is emptied while it is read', () => {
  async function emptiedAfterOneChunk(sink) {
    const { source, sql } = await tableOf(someRows(1000));
    const job = await env.startHooked(
      { source, sink, chunkRows: 100, concurrency: 1 },
      { writeChunk: (run) => run().finally(() => sql('TRUNCATE ?')) },
    );
    return job.result();
  }

  test('fails a `replace` before its alias moves', async ({ expect }) => {
    const sink = env.sink('lite', { mode: 'replace' });
    await env.run({ source: rowsSource(someRows(3)), sink });

    const error = await errorOf(emptiedAfterOneChunk(sink));

    expect(error.message).toMatch(/had 1,000 rows when the job began, and only 100 rows.*Nothing was replaced/);
    expect(await stored(sink)).toEqual(exactly(someRows(3)));
  });

  test('gives any other job a warning', async ({ expect }) => {
    const { warnings } = await emptiedAfterOneChunk(env.sink());
    expect(warnings).toContainEqual(expect.stringMatching(/had 1,000 rows when the job began, and only 100 rows/));
  });
});

describe.concurrent('a target that is dropped', () => {
  /** If a collection is dropped while its file is being read, Milvus 2.3.5 takes no other import for four minutes. */
  async function dropWhenRead(collection_name) {
    const isRead = ({ state }) => !['ImportPending', 'ImportStarted'].includes(state);
    await until(async () => (await sdk().listImportTasks({ collection_name })).tasks.every(isRead));
    await dropCollection(sdk(), collection_name);
  }

  test.for([
    ['upsert', 'writeChunk'],
    ['import', 'awaitImport'],
    ['upsert', 'publishTarget'],
  ])('in a job by %s, just before %s, fails the job with advice that works', async ([via, step], { expect }) => {
    const sink = env.sink('milvus', { via });
    const spec = { source: rowsSource(someRows(20)), sink };
    const job = await env.startHooked(spec, { [step]: (run) => dropWhenRead(sink.collection).then(run) });

    const error = await errorOf(job.result());

    expect(error.message).toContain(`"${sink.collection}" was dropped after the job began. Run the job again`);
    expect(error.message).not.toContain('resume');
    await env.run(spec);
    expect(await stored(sink)).toEqual(exactly(someRows(20)));
  });
});

describe.concurrent('the advice after a bad row in a job that works from a staged copy', () => {
  async function failedSync() {
    const { source, sql } = await env.table('id INT PRIMARY KEY, text TEXT', [
      [1, 'tea'],
      [2, ' '],
    ]);
    const embed = { type: 'embed', from: 'text', to: 'vec', model: env.model().model };
    const spec = { source, transforms: [embed], sink: env.sink(), sync: {} };
    const job = await env.jobs.start(spec);
    return { spec, sql, job, message: (await errorOf(job.result())).message };
  }

  test('is to fix the source and start again', async ({ expect }) => {
    const { spec, sql, message } = await failedSync();
    expect(message).toContain('Fix the source. Run the job again from the start.');

    await sql("UPDATE ? SET text = 'milk' WHERE id = 2");
    await env.run(spec);

    expect((await stored(spec.sink)).rows.map(({ text }) => text)).toEqual(['tea', 'milk']);
  });

  test('or to resume with a higher `maxBadRows`', async ({ expect }) => {
    const { spec, job, message } = await failedSync();

    await job.resume({ maxBadRows: Number(/resume \S+ --max-bad-rows (\d+)/.exec(message)?.[1]) });

    expect(await job.result()).toMatchObject({ read: 2, written: 1, rejected: 1 });
    expect((await stored(spec.sink)).rows.map(({ text }) => text)).toEqual(['tea']);
  });
});

describe.concurrent('a job', () => {
  test('says how many rows verification compared', async ({ expect }) => {
    const report = await env.run({ source: linesSource(someRows(2000)), sink: env.sink(), chunkRows: 1000 });

    expect(report).toMatchObject({ written: 2000, verified: 'sample', compared: 200 });
    expect(describeOutcome(report)).toContain('the contents of 200 of the 2,000 rows');
  });

  test('outlasts `retryFor` in a copy during planning that gets further each time', async ({ expect }) => {
    const rows = someRows(900).map((row) => ({ ...row, text: `${row.text}.`.padEnd(30_000) }));
    const { source } = await tableOf(rows);
    const query = `SELECT id, text, vec FROM ${source.table} ORDER BY id`;
    const cuts = ['row 400.', 'row 850.'];
    const spec = { source: { type: 'mysql', connection: 'cut', query }, chunkRows: 100, retryFor: '1s' };
    const job = await env.startHooked(
      { ...spec, transforms: [{ type: 'select', fields: ['id', 'vec'] }], sink: env.sink() },
      {
        planJob(run, { attempt }) {
          if (attempt <= cuts.length) proxy.cutAt(cuts[attempt - 1]);
          return run();
        },
      },
    );

    expect(await job.result()).toMatchObject({ written: 900 });
    expect(proxy.faults()).toBe(2);
  });

  test('keeps its lock when an earlier run of its name unlocks late', async ({ expect }) => {
    const [id, spec] = [uniqueName('named'), { source: rowsSource(someRows(5)), sink: env.sink() }];
    let unlockAgain: () => Promise<unknown>;
    const unlockTarget = (run) => {
      unlockAgain = AsyncResource.bind(run);
      return run();
    };
    await (await env.startHooked(spec, { unlockTarget }, id)).result();

    let lock: { events };
    async function writeChunk(run) {
      await unlockAgain();
      const { events } = await env.client.workflow.getHandle(id).fetchHistory();
      const results = events.flatMap((event) => event.activityTaskCompletedEventAttributes?.result?.payloads ?? []);
      const name = results.map(({ data }) => `${Buffer.from(data)}`).find((text) => text.startsWith('"milvus-lock/'));
      lock = await env.client.workflow.getHandle(JSON.parse(name)).fetchHistory();
      return run();
    }
    await (await env.startHooked(spec, { writeChunk }, id)).result();

    expect(lock.events.filter((event) => event.workflowExecutionSignaledEventAttributes)).toEqual([]);
  });

  test('may take as long to clear its staging as that needs', async ({ expect }) => {
    const limits = [];
    const removeStaging = (run, info) => limits.push(info.scheduleToCloseTimeoutMs) && run();
    const job = await env.startHooked({ source: rowsSource(someRows(5)), sink: env.sink() }, { removeStaging });
    await job.result();

    expect(limits).toEqual([0]);
    expect(await env.staged(job)).toEqual([]);
  });
});

test('rows flow on for a moment while Temporal cannot describe their job', async ({ expect }) => {
  let [isDown, refused] = [false, 0];
  const id = uniqueName('undescribed');
  const { _describeWorkflowHandler: real } = WorkflowClient.prototype;
  const spy = vi.spyOn(WorkflowClient.prototype, '_describeWorkflowHandler').mockImplementation(function (input) {
    if (!isDown || input.workflowExecution.workflowId !== id || refused === 2) return real.call(this, input);
    refused++;
    return Promise.reject(new Error('Temporal is busy.'));
  });
  onTestFinished(() => spy.mockRestore());
  const attempts = [];
  const spec = { source: rowsSource(someRows(20)), sink: env.sink(), rowsPerSecond: 4 };
  const goesDown = env.watch(() => {
    isDown = true;
  });

  const writeChunk = (run, { attempt }) => attempts.push(attempt) && run();
  const job = await env.startHooked({ ...spec, transforms: [goesDown] }, { writeChunk }, id);
  await until(() => refused === 2);

  expect(await job.result()).toMatchObject({ written: 20 });
  expect(attempts).toEqual([1]);
});
