import { setTimeout as sleep } from 'node:timers/promises';
import type { MilvusJob } from '../client/job';
import { whenAborted } from './interrupt';
import { ProgressDisplay } from './progress';

/** Temporal Cloud bills each query, so a long job is asked ever more rarely. */
const POLL_MS = { least: 500, most: 10_000 };
const WORKER_CHECK_MS = 5000;

/**
 * Shows a job's progress until it ends, and gives its report; or nothing, if `signal` aborts first.
 * `checkWorkers` gives a warning when no worker is there.
 */
export async function watchJob<Result>(
  job: MilvusJob<Result>,
  signal: AbortSignal,
  checkWorkers?: () => Promise<string | undefined>,
): Promise<Result | undefined> {
  const display = new ProgressDisplay();
  const startedAt = Date.now();
  let isOver = false;
  let lastWarning: string | undefined;

  // A look that fails is only skipped. What matters is told by `result`.
  async function watch<Value>(everyMs: () => number, look: () => Promise<Value>, show: (value: Value) => void) {
    while (!isOver) {
      await look().then(
        (value) => isOver || show(value),
        () => {},
      );
      await sleep(everyMs());
    }
  }
  void watch(
    () => Math.min(Math.max((Date.now() - startedAt) / 30, POLL_MS.least), POLL_MS.most),
    () => job.progress(),
    (progress) => display.show(progress),
  );
  if (checkWorkers) {
    void watch(
      () => WORKER_CHECK_MS,
      checkWorkers,
      (warning) => {
        if (warning && !lastWarning) display.say(warning);
        lastWarning = warning;
      },
    );
  }

  try {
    return await Promise.race([job.result(), whenAborted(signal)]);
  } finally {
    isOver = true;
    display.clear();
  }
}
