import { randomUUID } from 'node:crypto';
import { describe, test, vi } from 'vitest';
import { startNewerMilvus } from '../../stand-ins/newer-milvus.mjs';
import { errorOf, exactly, rowsSource, someRows, stored, until, useJobs } from '../../support/jobs';
import { servers } from '../../support/servers';

let standIn: Awaited<ReturnType<typeof startNewerMilvus>>;
const env = useJobs({
  async connections() {
    standIn = await startNewerMilvus(servers);
    env.after(standIn.stop);
    return { stalling: standIn.connection };
  },
});

const COLUMNS = 'id INT PRIMARY KEY, vec JSON, version INT NOT NULL';
const schema = { vec: { type: 'FloatVector', dim: 2 } };
const rowOf = (id, version = 0) => [id, `[${id}, ${version}.5]`, version];
const idsFrom = (first, count) => Array.from({ length: count }, (_, index) => first + index);

/** A job's table, which `change` shifts against every chunk's bounds, and whose last row can be made a bad one. */
async function shiftingTable(isSync: boolean) {
  const { source, sql } = await env.table(
    COLUMNS,
    idsFrom(100, 8).map((id) => rowOf(id)),
  );
  const sink = env.sink('lite', { schema });
  const sync = isSync ? { sync: { watermark: 'version', overlap: 0, deletes: true } } : {};
  let version = 0;
  return {
    job: { source, sink, chunkRows: 5, concurrency: 1, verify: 'full', ...sync },
    spoil: () => sql("UPDATE ? SET vec = '[1]', version = ? WHERE id = 107", ++version),
    async change() {
      version++;
      await sql('REPLACE INTO ? VALUES ?', [rowOf(100 - version, version), rowOf(101, version), rowOf(107, version)]);
      // Only a sync follows deletes, so for a transfer the row that was added last time stays.
      if (isSync) await sql('DELETE FROM ? WHERE id = ?', 101 - version);
    },
    async rows() {
      const rows = await sql('SELECT id, CAST(vec AS CHAR) AS vec, version FROM ? ORDER BY id');
      return rows.map((row) => ({ ...row, vec: JSON.parse(row.vec) }));
    },
  };
}

/** The job's latest run, and the event that ends each of its workflow tasks. */
async function resetPointsOf({ id }) {
  const { runId } = await env.client.workflow.getHandle(id).describe();
  const { events } = await env.client.workflow.getHandle(id, runId).fetchHistory();
  const tasks = events.filter((event) => event.workflowTaskCompletedEventAttributes);
  return tasks.map(({ eventId }) => ({
    workflowExecution: { workflowId: id, runId },
    workflowTaskFinishEventId: eventId,
  }));
}

/** What `temporal workflow reset` asks of the server. */
function reset(point) {
  const { namespace } = env.client.options;
  return env.client.workflowService.resetWorkflowExecution({
    namespace,
    reason: 'test',
    requestId: randomUUID(),
    ...point,
  });
}

vi.setConfig({ testTimeout: 480_000 });

describe.concurrent.for([
  ['a transfer', false],
  ['a sync', true],
])('%s that is reset, with its source changed meanwhile, ends with the rows of the source', ([, isSync]) => {
  test('at every workflow task of a run that succeeded', async ({ expect }) => {
    const table = await shiftingTable(isSync);
    await env.run(table.job);
    await table.change();
    const job = await env.jobs.start(table.job);
    await job.result();

    const points = await resetPointsOf(job);
    expect(points.length).toBeGreaterThan(10);
    for (const point of points) {
      await table.change();
      await reset(point);
      await job.result();
      const where = `at event ${point.workflowTaskFinishEventId}`;
      expect(await stored(table.job.sink), where).toEqual(exactly(await table.rows()));
    }
  });

  // Such a run leaves its staged files behind, so each point needs a run of its own.
  test('at every workflow task of a run that failed', async ({ expect }) => {
    const table = await shiftingTable(isSync);
    for (let task = 0, tasks = 1; task < tasks; task++) {
      await table.change();
      await table.spoil();
      const job = await env.jobs.start(table.job);
      await errorOf(job.result());
      const points = await resetPointsOf(job);
      tasks = points.length;
      await table.change();

      await reset(points[Math.min(task, tasks - 1)]);

      await job.result();
      expect(await stored(table.job.sink), `at task ${task}`).toEqual(exactly(await table.rows()));
    }
  });
});

describe.concurrent('a reset to the first workflow task', () => {
  test("does not take the old plan's receipts for the new plan's chunks", async ({ expect }) => {
    const { source, sql } = await env.table(
      COLUMNS,
      idsFrom(1, 1000).map((id) => (id === 950 ? [id, '[1]', 0] : rowOf(id))),
    );
    const sink = env.sink('lite', { schema });
    const job = await env.jobs.start({ source, sink, chunkRows: 200, concurrency: 1, verify: 'full' });
    await errorOf(job.result());
    await sql('REPLACE INTO ? VALUES ?', [rowOf(950)]);
    await sql('DELETE FROM ? WHERE id <= 100');

    await reset((await resetPointsOf(job))[0]);

    expect(await job.result()).toMatchObject({ read: 900, written: 900, verified: 'full' });
    expect((await stored(sink)).rows.map(({ id }) => id)).toEqual(idsFrom(1, 1000));
  });

  test('waits for an import that is under way, and doubles none of its rows', async ({ expect }) => {
    const sink = env.sink('milvus', { via: 'import' });
    const spec = { source: rowsSource(someRows(50)), sink: { ...sink, connection: 'stalling' }, rowsPerSecond: 1 };
    const job = await env.jobs.start(spec);
    await until(async () => (await job.progress()).phase === 'move');
    standIn.faults.stall = true;
    await job.throttle(0);
    await until(() => standIn.jobs.some(({ key }) => key.endsWith('.parquet')));

    await reset((await resetPointsOf(job))[0]);
    await until(async () => (await job.progress()).retrying?.includes('waiting for an earlier import'));
    standIn.fix();
    await until(async () => (await job.progress()).phase === 'move');
    await job.throttle(0);

    await job.result();
    expect(await stored(sink)).toEqual(exactly(someRows(50)));
  });
});

test('a job that is run again does not import what the failed one had imported into a loaded collection', async ({
  expect,
}) => {
  const sink = env.sink('milvus', { via: 'import', schema });
  const { source, sql } = await env.table(COLUMNS, [rowOf(1)]);
  await env.run({ source, sink: { ...sink, via: 'upsert' } });
  await sql('INSERT INTO ? VALUES ?', [...idsFrom(2, 38).map((id) => rowOf(id)), [40, '[1]', 0]]);
  const job = { source, sink, chunkRows: 20, concurrency: 1 };
  expect((await errorOf(env.run(job))).message).toMatch(/Written so far: [1-9]/);
  await sql('REPLACE INTO ? VALUES ?', [rowOf(40)]);

  await env.run(job);

  const { rows, count } = await stored(sink);
  expect([count, rows.map(({ id }) => Number(id))]).toEqual([40, idsFrom(1, 40)]);
});
