// A follow's progress is put together from its workflow, the heartbeat of its slice, and its sync.

import type { FollowProgress, Progress } from '../job/report';
import { FOLLOW_HEARTBEAT_MS, type SliceProgress } from '../job/run';
import { addTallies, countsOf } from '../job/tally';

export function withSlice(progress: Progress, { tally, follow, badRows }: SliceProgress): Progress {
  return { ...progress, ...countsOf(addTallies(countsOf(progress), tally)), rejected: badRows, follow };
}

export function withSync(progress: Progress, sync: Progress): Progress {
  const counts = countsOf(addTallies({ ...countsOf(progress), rejected: 0 }, countsOf(sync)));
  return { ...sync, ...counts, paused: progress.paused, follow: progress.follow };
}

/** Whether it has caught up to a time after its last error. */
export function isCurrent({ asOfMs = 0, lastError }: FollowProgress): boolean {
  return asOfMs > (lastError?.atMs ?? 0);
}

/** The lag is the one last measured while the follow keeps up and reports. Otherwise it has grown since. */
export function withLag(progress: Progress, isKeepingUp: boolean): Progress {
  const { asOfMs, atMs = 0 } = progress.follow ?? {};
  if (asOfMs === undefined) return progress;
  // A worker may hold a heartbeat back.
  const isFresh = isKeepingUp && Date.now() - atMs < 3 * FOLLOW_HEARTBEAT_MS;
  return { ...progress, lagSeconds: Math.max(0, (isFresh ? atMs : Date.now()) - asOfMs) / 1000 };
}
