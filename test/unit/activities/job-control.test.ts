import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { controlOf, JobControl, LEASE_MS } from '../../../src/activities/job-control';

beforeEach(() => void vi.useFakeTimers({ toFake: ['Date'] }));
afterEach(() => void vi.useRealTimers());

const later = (ms) => vi.setSystemTime(Date.now() + ms);
const RUNNING = { paused: false };

function controlFor(runId, describe) {
  const client = { withDeadline: (_deadline, call) => call(), workflow: { getHandle: () => ({ describe }) } };
  return controlOf(client, { workflowId: 'job', runId });
}

test("a worker's activities share one look a second", async () => {
  const look = vi.fn(async () => RUNNING);
  const control = new JobControl(look);
  await Promise.all([control.current(), control.current()]);
  await control.current();
  expect(look).toHaveBeenCalledTimes(1);
  later(1000);
  await control.current();
  expect(look).toHaveBeenCalledTimes(2);
});

test('what is known holds while Temporal fails, but only until the chunk could be retried elsewhere', async () => {
  const control = new JobControl(vi.fn().mockResolvedValueOnce(RUNNING).mockRejectedValue(new Error('It is busy.')));
  await control.current();
  later(LEASE_MS - 1);
  expect(await control.current()).toEqual(RUNNING);
  later(1);
  await expect(control.current()).rejects.toMatchObject({
    name: 'TransientError',
    message: expect.stringContaining('It is busy'),
  });
});

test('a look that hangs does not hold rows up', async () => {
  const never = new Promise(() => {});
  const control = new JobControl(vi.fn().mockResolvedValueOnce(RUNNING).mockReturnValue(never));
  await control.current();
  later(2000);
  expect(await control.current()).toEqual(RUNNING);
});

test('rows stop at once when their job has ended', async () => {
  const described = { memo: { milvus: { progress: RUNNING } }, raw: {} };
  const control = controlFor('ended', async () => described);
  await control.current();
  described.closeTime = new Date();
  later(1000);
  await expect(control.current()).rejects.toThrow('It has ended.');
});

test("a job's rate is shared among its activities that are reading rows", async () => {
  const pending = (step, state) => ({ activityType: { name: `milvus.${step}` }, state });
  const pendingActivities = [
    pending('writeChunk', 2),
    pending('stageImport', 2),
    pending('writeChunk', 1),
    pending('awaitImport', 2),
  ];
  const memo = { milvus: { progress: { paused: false, rowsPerSecond: 100 } } };
  const control = controlFor('shared', async () => ({ memo, raw: { pendingActivities } }));
  expect(await control.current()).toEqual({ paused: false, isCancelled: false, rowsPerSecond: 50 });
});
