import { ActivityCancellationType, type ActivityOptions, scheduleActivity } from '@temporalio/workflow';
import type { Activities } from '../activities/index';
import { ACTIVITY_PREFIX, HEARTBEAT_TIMEOUT_MS } from '../job/run';

// Heartbeats, not this timeout, find a dead worker; and the activities end their own retries, at the job's `retryFor`.
const DEFAULTS: ActivityOptions = {
  startToCloseTimeout: '7 days',
  heartbeatTimeout: HEARTBEAT_TIMEOUT_MS,
  retry: { initialInterval: '1s', maximumInterval: '30s' },
  cancellationType: ActivityCancellationType.WAIT_CANCELLATION_COMPLETED,
};

/** Ahead of waiting chunks, so that the server is not left idle while workers stage more files. */
export const URGENT: ActivityOptions = { priority: { priorityKey: 2 } };

/** The activities, labelled with `summary` in Temporal's UI. */
export function act(summary: string, options?: ActivityOptions): Activities {
  const call =
    (name: string) =>
    (...args: unknown[]) =>
      scheduleActivity(ACTIVITY_PREFIX + name, args, { ...DEFAULTS, summary, ...options });
  return new Proxy({} as Activities, { get: (_, name: string) => call(name) });
}
