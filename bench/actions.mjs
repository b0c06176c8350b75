// Counts what Temporal Cloud would bill for a running workflow, from the outside.
import { setTimeout as sleep } from 'node:timers/promises';

const BILLED_EVENTS = [
  'activityTaskScheduledEventAttributes',
  'timerStartedEventAttributes',
  'workflowExecutionSignaledEventAttributes',
  'workflowPropertiesModifiedEventAttributes',
  'startChildWorkflowExecutionInitiatedEventAttributes',
];
/** Each slice of a follow starts the workflow of its lock, and signals it. */
const ACTIONS_A_LOCK = 2;

const countOf = (events, name) => events.filter((event) => event[name]).length;

/** The actions that a history shows. Its workflow's start, heartbeats, retries, queries and lock are not among them. */
export const actionsIn = (events) => BILLED_EVENTS.reduce((sum, name) => sum + countOf(events, name), 0);

export async function countActions(client, id, ms) {
  const handle = client.workflow.getHandle(id);
  const before = (await handle.fetchHistory()).events.length;
  const [heartbeats, retries, start] = [new Set(), new Set(), Date.now()];
  for (; Date.now() < start + ms; await sleep(500)) {
    for (const { activityId, attempt, lastHeartbeatTime } of (await handle.describe()).raw.pendingActivities) {
      if (1000 * Number(lastHeartbeatTime?.seconds) >= start) heartbeats.add(JSON.stringify(lastHeartbeatTime));
      if (attempt > 1) retries.add(`${activityId} ${attempt}`);
    }
  }
  const events = (await handle.fetchHistory()).events.slice(before);
  const billed = actionsIn(events) + ACTIONS_A_LOCK * countOf(events, BILLED_EVENTS[0]);
  return { actions: billed + heartbeats.size + retries.size };
}
