import { afterEach, expect, test, vi } from 'vitest';
import { describeProgress, ProgressDisplay, Speedometer } from '../../../src/cli/progress';
import type { Progress } from '../../../src/job/report';

const counts = { read: 0, written: 0, filtered: 0, rejected: 0, unchanged: 0, superseded: 0, deleted: 0 };
const moving = (rowsDone: number, rest = {}): Progress => ({
  ...counts,
  phase: 'move',
  chunks: 10,
  chunksDone: 0,
  rows: 100_000,
  rowsDone,
  paused: false,
  ...rest,
});

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

test('progress gives rows, rate and time left', () => {
  expect(describeProgress(moving(10_000, { rejected: 2 }), 1000)).toBe(
    '10,000 of 100,000 rows, 1,000 rows/s, 1m 30s left, 2 rejected',
  );
});

test('the rate counts neither the rows before attaching, nor a pause, nor the last phase', () => {
  const meter = new Speedometer();
  expect(meter.measure(moving(50_000), 0)).toBeUndefined();
  expect(meter.measure(moving(52_000), 2000)).toBe(1000);
  expect(meter.measure(moving(52_000, { paused: true }), 30_000)).toBeUndefined();
  expect(meter.measure(moving(52_500), 31_000)).toBe(500);
  expect(meter.measure(moving(60_000, { phase: 'verify' }), 32_000)).toBeUndefined();
});

test('off a terminal there is a line for each phase and each new cause, and otherwise one every few seconds', () => {
  vi.useFakeTimers();
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  const display = new ProgressDisplay();

  for (let second = 0; second <= 5; second++) {
    display.show(moving(second * 1000, second >= 2 && { retrying: 'S3 answered \u001b[2J503' }));
    vi.advanceTimersByTime(1000);
  }
  display.show(moving(0, { phase: 'index', chunks: 0 }));

  expect(write.mock.calls.flat()).toEqual([
    'Moving    0 of 100,000 rows\n',
    'Retrying: S3 answered 503\n',
    'Moving    5,000 of 100,000 rows, 1,000 rows/s, 1m 35s left\n',
    'Indexing\n',
  ]);
});
