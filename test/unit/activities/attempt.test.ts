import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { batchFromRows } from '../../../src/data/from-rows';
import { JobError, TransientError, Unfinished, Waiting } from '../../../src/job/errors';
import { StorageOutage } from '../../../src/job/outages';
import { SetupError } from '../../../src/net/errors';
import { Throttled } from '../../../src/transforms/embed/openai-service';
import { mockActivity, SECRET } from '../../support/activity';

const HOUR = 3_600_000;
const RETRIED = { nonRetryable: false };
const OVERDUE = { nonRetryable: true, type: 'Unavailable', message: expect.stringContaining('`retryFor`') };

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const throwing = (error) => () => Promise.reject(error);
const outage = throwing(new TransientError('No answer.'));
const later = (ms) => vi.setSystemTime(Date.now() + ms);

describe('`retryFor`', () => {
  test('ends the retries of a step that gets nowhere', async () => {
    const activity = mockActivity();
    expect(await activity.attempt(outage)).toMatchObject(RETRIED);
    later(HOUR - 1);
    expect(await activity.attempt(outage)).toMatchObject(RETRIED);
    later(1);
    expect(await activity.attempt(outage)).toMatchObject(OVERDUE);
  });

  test('starts again when an attempt gets further than any before, and not when it only repeats them', async () => {
    const activity = mockActivity();
    const failAt = (reached) => activity.attempt(({ progress }) => outage(progress(reached)));
    await failAt(3);
    later(2 * HOUR);
    expect(await failAt(4)).toMatchObject(RETRIED);
    later(2 * HOUR);
    expect(await failAt(4)).toMatchObject(OVERDUE);
  });

  test('does not run while an index advances, so one lost reply after hours is retried', async () => {
    const activity = mockActivity();
    await activity.attempt(outage);
    for (const rows of [10, 20, 30]) {
      later(HOUR);
      const failure = await activity.attempt(throwing(new Unfinished('Milvus is indexing.', rows)));
      expect(failure).toMatchObject({ ...RETRIED, type: 'Unfinished', nextRetryDelay: 15_000 });
    }
    expect(await activity.attempt(outage)).toMatchObject(RETRIED);
  });

  test("runs once a server's work has stood still for its grace", async () => {
    const activity = mockActivity();
    const stuck = throwing(new Unfinished('The import is at 80%.', 80, HOUR));
    await activity.attempt(stuck);
    later(2 * HOUR - 1);
    expect(await activity.attempt(stuck)).toMatchObject(RETRIED);
    later(1);
    expect(await activity.attempt(stuck)).toMatchObject(OVERDUE);
  });

  test('does not run while a job waits for its turn', async () => {
    const activity = mockActivity();
    await activity.attempt(throwing(new Waiting('Locked.')));
    later(5 * HOUR);
    expect(await activity.attempt(throwing(new Waiting('Locked.')))).toMatchObject(RETRIED);
    expect(await activity.attempt(outage)).toMatchObject(RETRIED);
  });

  test('stops at once for a service that asks for a longer wait than is left', async () => {
    const wait = (retryAfterMs) => mockActivity().attempt(throwing(new TransientError('Busy.', { retryAfterMs })));
    expect(await wait(HOUR / 2)).toMatchObject({ ...RETRIED, nextRetryDelay: HOUR / 2 });
    expect(await wait(2 * HOUR)).toMatchObject(OVERDUE);
  });

  test('ends a step whose workers keep dying', async () => {
    const activity = Object.assign(mockActivity(), { attempts: 9 });
    activity.heartbeat = { isRunning: true, failingSince: Date.now() - HOUR };
    const { nonRetryable, message } = await activity.attempt(async () => 'done');
    expect([nonRetryable, message]).toEqual([true, expect.stringContaining('Workers keep dying')]);
  });
});

describe('an error', () => {
  test.for([
    [new JobError('BadData', 'Bad.'), { type: 'BadData', nonRetryable: true }],
    [new TypeError('x is undefined'), { type: 'Internal', nonRetryable: true }],
    [new Error('socket hang up'), { type: 'Unavailable', nonRetryable: false }],
  ])('such as %s is sorted for Temporal', async ([error, failure]) => {
    expect(await mockActivity().attempt(throwing(error))).toMatchObject(failure);
  });

  test('of setting stops a job that is being planned, and is retried once it has a plan', async () => {
    const noHost = throwing(new SetupError('No such host.'));
    expect(await mockActivity().attempt(noHost)).toMatchObject({ type: 'BadInput', nonRetryable: true });
    expect(await mockActivity({ plan: 'plans/1' }).attempt(noHost)).toMatchObject(RETRIED);
  });

  test('reaches Temporal without secrets, its cause or its stack', async () => {
    const error = new Error(`Refused ${SECRET}.`, { cause: new Error(SECRET) });
    const { message, cause, stack } = await mockActivity().attempt(throwing(error));
    expect(message).toMatch(/^Refused/);
    expect(`${message} ${cause} ${stack}`).not.toContain(SECRET);
  });
});

describe('an attempt', () => {
  test('that hangs ends soon after it is cancelled, and aborts its requests', async () => {
    const activity = mockActivity();
    let signal: AbortSignal;
    const ended = activity.attempt((context) => new Promise(() => ({ signal } = context)));

    activity.cancel();
    expect(signal.aborted).toBe(false);
    await vi.advanceTimersByTimeAsync(5000);

    expect(await ended).toMatchObject({ name: 'CancelledFailure' });
    expect(signal.aborted).toBe(true);
  });

  test('that wakes after a long stall stops itself, since its retry may have begun', async () => {
    const ended = mockActivity().attempt(() => new Promise(() => {}));
    later(16_000);
    await vi.advanceTimersByTimeAsync(1000);
    expect(await ended).toMatchObject({ ...RETRIED, message: expect.stringContaining('stalled') });
  });

  test('does not repeat what an earlier one did `once`', async () => {
    const activity = mockActivity();
    const flush = vi.fn(async () => 'flushed');
    await activity.attempt(({ once }) => once('flush', flush).then(outage));
    expect(await activity.attempt(({ once }) => once('flush', flush))).toBe('flushed');
    expect(flush).toHaveBeenCalledOnce();
  });
});

describe('pacing', () => {
  beforeEach(() => void vi.useRealTimers());

  async function sizesUnder(progress) {
    const batch = batchFromRows([{ id: 1n }, { id: 2n }, { id: 3n }], [{ name: 'id', type: 'Int64' }]);
    return Object.assign(mockActivity(), { progress }).attempt(async ({ pace }) => {
      const sizes = [];
      for await (const { numRows } of pace([batch])) sizes.push(numRows);
      return sizes;
    });
  }

  test("gives a second's worth of rows at a time", async () => {
    expect(await sizesUnder({})).toEqual([3]);
    expect(await sizesUnder({ rowsPerSecond: 2 })).toEqual([2, 1]);
  });

  test('hands the chunk back when the job is paused', async () => {
    expect(await sizesUnder({ paused: true })).toMatchObject({ type: 'Paused', nonRetryable: true });
  });
});

test('retries are counted by their cause, and waiting is not one', async () => {
  const activity = mockActivity();
  const errors = [
    new StorageOutage('503.'),
    new Throttled('429.', '429', false, {}),
    new Waiting('Locked.'),
    new Unfinished('Indexing.', 1),
    new Error('Unknown.'),
    new JobError('BadInput', 'Wrong.'),
  ];
  for (const error of errors) await activity.attempt(throwing(error));
  activity.heartbeat = { isRunning: true };
  await activity.attempt(async () => {});

  expect(activity.retries).toEqual(['storage', 'rate_limit', 'other', 'worker']);
});

test('a step sends 15 heartbeats a minute', async () => {
  const activity = mockActivity();
  const running = activity.attempt(() => new Promise((resolve) => setTimeout(resolve, 60_500)));
  await vi.advanceTimersByTimeAsync(61_000);
  await running;
  expect(activity.heartbeats).toBe(15);
});
