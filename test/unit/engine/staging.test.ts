import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import { RejectLog, readRejects } from '../../../src/engine/chunk/rejects';
import { jobContext, readOnlyContext } from '../../../src/engine/context';
import { WorkerEnvironment } from '../../../src/engine/environment';
import { planJob } from '../../../src/engine/plan/build';
import { loadPlan } from '../../../src/engine/plan/store';
import { recoverFromReset } from '../../../src/engine/reset';
import { receiptFiles } from '../../../src/engine/staging/layout';
import { removeStaging } from '../../../src/engine/staging/remove';
import { reportingWrites } from '../../../src/engine/staging/reporting-writes';
import { prepareTarget } from '../../../src/engine/target/lifecycle';
import { writtenSoFar } from '../../../src/engine/write/receipts';
import { writeChunk } from '../../../src/engine/write/write-chunk';
import { resolveJob } from '../../../src/job/shorthands';

/** Gives the contexts of attempts at one job, whose staging is a new folder. */
function attempts(options = {}) {
  const path = mkdtempSync(join(tmpdir(), 'staging-'));
  onTestFinished(() => rmSync(path, { recursive: true }));
  const connections = { disk: { type: 'directory', path } };
  const environment = new WorkerEnvironment({ staging: { connection: 'disk' }, connections, ...options });
  const { isPreview: _, ...attempt } = readOnlyContext(environment);
  return (more = {}) => jobContext(environment, 'job/run', { ...attempt, ...more });
}

async function all(items) {
  const gathered = [];
  for await (const item of items) gathered.push(item);
  return gathered;
}

const jobOf = (more = {}) =>
  resolveJob({
    workflow: 'milvusTransfer',
    input: {
      source: { type: 'rows', rows: [1, 2, 3, 4, 5].map((id) => ({ id })) },
      sink: { type: 'files', connection: 'disk', path: 'out' },
      chunkRows: 3,
      ...more,
    },
  });

async function prepared(context, job = jobOf()) {
  const planned = await planJob(context, { job, purpose: 'write', warnings: [] });
  const { plan: key } = await prepareTarget(context, await loadPlan(context, planned.plan));
  return { key, plan: await loadPlan(context, key) };
}

test('an attempt that was given up cannot overwrite the receipt of its retry', async () => {
  const context = attempts()();
  await receiptFiles(context.staging).write(7, '002', { written: 10 });
  await receiptFiles(context.staging).write(7, '001', { written: 99 });
  await receiptFiles(context.staging).write(0, '001', { written: 1 });
  expect(await writtenSoFar(context)).toEqual({ written: 11, lastChunk: 7 });
});

test('a chunk accounts for every row, and with its receipt is not read again', async () => {
  let calls = 0;
  const context = attempts({ transforms: { counted: (batch) => ++calls && batch } })();
  const transforms = [
    { type: 'filter', field: 'id', op: '!=', value: 2 },
    { type: 'custom', name: 'counted' },
  ];
  const { plan } = await prepared(context, jobOf({ transforms }));
  calls = 0;

  const tally = await writeChunk(context, plan, 0);

  expect(tally).toMatchObject({ read: 3, filtered: 1, written: 2 });
  expect(await writeChunk(context, plan, 0)).toEqual(tally);
  expect(calls).toBe(1);
});

test("a retry's rejected rows replace those of the attempt before, and `resume` may allow more", async () => {
  const contextOf = attempts();
  const reject = (key) => ({ key, field: 'vec', reason: 'is null' });
  const logOf = (attempt) => new RejectLog(contextOf(attempt), { maxBadRows: 1 }, 'move', 0);
  await expect(logOf({ stamp: '1' }).add([reject('a'), reject('b')])).rejects.toMatchObject({ kind: 'BadRows' });

  const retry = logOf({ stamp: '2', maxBadRows: 2 });
  await retry.add([reject('b'), reject('c')]);
  await retry.save();

  expect(await all(readRejects(contextOf().state, 'job/run'))).toEqual([reject('b'), reject('c')]);
});

test('writes are counted as progress, in folders too', async () => {
  const counts = [];
  const store = reportingWrites(attempts()().staging, (files) => counts.push(files));
  await store.write('a', 'text');
  await store.folder('inner').write('b', 'text');
  expect(counts).toEqual([1, 2]);
});

test('clearing staging is progress, and can be repeated', async () => {
  let reports = 0;
  const context = attempts()({ progress: () => reports++ });
  const { key } = await prepared(context);
  reports = 0;
  await removeStaging(context, key);
  await removeStaging(context, key);
  expect(await all(context.staging.list())).toEqual([]);
  expect(reports).toBeGreaterThan(0);
});

describe('after a reset', () => {
  test('a job gives up its staged files, and starts without a plan', async () => {
    const context = attempts()();
    await writeChunk(context, (await prepared(context)).plan, 0);
    expect(await recoverFromReset(context, jobOf())).toEqual({});
    expect(await all(context.staging.list())).toEqual([]);
  });

  test('a job that appends keeps its receipts, and is refused once they are gone', async () => {
    const context = attempts()();
    const appending = { ...jobOf(), readyFiles: { append: true } };
    const { key, plan } = await prepared(context);
    await writeChunk(context, plan, 0);

    expect(await recoverFromReset(context, appending)).toEqual({ plan: expect.stringMatching(/^plans\//) });
    expect(await writtenSoFar(context)).toMatchObject({ written: 3 });
    await removeStaging(context, key);
    await expect(recoverFromReset(context, appending)).rejects.toMatchObject({ kind: 'Refused' });
  });
});
