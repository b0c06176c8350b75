import { ActivityCancellationType, type ActivityOptions, scheduleActivity, workflowInfo } from '@temporalio/workflow';
import type { Activities } from '../activities/index';
import { ACTIVITY_PREFIX, HEARTBEAT_TIMEOUT_MS } from '../job/run';

// Heartbeats, not this timeout, find a dead worker; and the activities end their own retries, at the job's `retryFor`.
const DEFAULTS: ActivityOptions = {
  startToCloseTimeout: '7 days',
  heartbeatTimeout: HEARTBEAT_TIMEOUT_MS,
  retry: { initialInterval: '1s', maximumInterval: '30s' },
  cancellationType: ActivityCancellationType.WAIT_CANCELLATION_COMPLETED,
};

const DEFAULT_PRIORITY = 3;

/** Ahead of the job's waiting chunks, so that the server is not left idle while workers stage more files. */
export function urgent(): ActivityOptions {
  const { priority } = workflowInfo();
  return { priority: { ...priority, priorityKey: Math.max(1, (priority?.priorityKey || DEFAULT_PRIORITY) - 1) } };
}

/** The activities, labelled with `summary` in Temporal's UI. */
export function act(summary: string, options?: ActivityOptions): Activities {
  const call =
    (name: string) =>
    (...args: unknown[]) =>
      scheduleActivity(ACTIVITY_PREFIX + name, args, { ...DEFAULTS, summary, ...options });
  return new Proxy({} as Activities, { get: (_, name: string) => call(name) });
}
