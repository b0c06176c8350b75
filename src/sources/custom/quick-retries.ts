import { setTimeout as sleep } from 'node:timers/promises';
import { TransientError } from '../../job/errors';

/** A step's retry costs seconds and repeats every call before the one that failed, so a call first gets a few quick ones. */
const QUICK_RETRIES_MS = [100, 400, 1600];
const MAX_QUICK_WAIT_MS = 5000;

export async function withQuickRetries<Result>(work: () => Promise<Result>, signal: AbortSignal): Promise<Result> {
  for (const backoffMs of QUICK_RETRIES_MS) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof TransientError) || (error.retryAfterMs ?? 0) > MAX_QUICK_WAIT_MS) throw error;
      await sleep(error.retryAfterMs ?? backoffMs, undefined, { signal }).catch(() => signal.throwIfAborted());
    }
  }
  return work();
}
