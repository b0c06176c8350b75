import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '@temporalio/client';
import { LRUCache } from 'lru-cache';
import { messageOf } from '../job/errors';
import { WorkerOutage } from '../job/outages';
import type { JobMemo } from '../job/run';
import { ACTIVITY_PREFIX, HEARTBEAT_TIMEOUT_MS, MEMO_KEY } from '../job/run';

/** After a silence this long Temporal may be about to start a retry, so an attempt stops writing. */
export const LEASE_MS = 0.75 * HEARTBEAT_TIMEOUT_MS;
const LOOK_EVERY_MS = 1000;
const LOOK_TIMEOUT_MS = 10_000;
/** Rows wait this long for a look, and then flow by what is already known. */
const PATIENCE_MS = 1000;

const READING = new Set(
  [
    'auditSource',
    'auditCollection',
    'reconcile',
    'followSlice',
    'scanSource',
    'scanChunk',
    'summariseChunk',
    'writeChunk',
    'stageImport',
    'settleRepeats',
  ].map((name) => ACTIVITY_PREFIX + name),
);
const [STARTED, CANCEL_REQUESTED] = [2, 3];

export interface Control {
  paused: boolean;
  /** Seen here sooner than by a heartbeat. */
  isCancelled?: boolean;
  /** One activity's share of the job's rate. */
  rowsPerSecond?: number;
}

/**
 * The pause and the rate of a running job, as its workflow's memo has them. What is known lasts for a lease only: a
 * worker that is cut off from Temporal must stop writing before its chunks are retried elsewhere.
 */
export class JobControl {
  private known?: { control: Control; at: number };
  private looking?: Promise<void>;
  private lastLookAt = 0;
  private lastError: unknown;

  constructor(private readonly look: () => Promise<Control>) {}

  async current(): Promise<Control> {
    if (!this.looking && (!this.isValid() || Date.now() - this.lastLookAt >= LOOK_EVERY_MS))
      this.looking = this.refresh();
    if (this.looking) {
      const patienceMs = this.lastLookAt + PATIENCE_MS - Date.now();
      if (this.isValid() && patienceMs > 0) await Promise.race([this.looking, sleep(patienceMs, null, { ref: false })]);
      if (!this.isValid()) await this.looking;
    }
    if (this.isValid()) return this.known!.control;
    const message = `The worker cannot tell from Temporal that the job still runs: ${messageOf(this.lastError)}`;
    throw new WorkerOutage(message, { cause: this.lastError });
  }

  private isValid(): boolean {
    return this.known !== undefined && Date.now() - this.known.at < LEASE_MS;
  }

  private async refresh(): Promise<void> {
    const at = Date.now();
    this.lastLookAt = at;
    try {
      this.known = { control: await this.look(), at };
    } catch (error) {
      this.lastError = error;
      if (error instanceof JobEnded) this.known = undefined;
    } finally {
      this.looking = undefined;
    }
  }
}

class JobEnded extends Error {}

/** By worker and run, so that all of a worker's activities share one look. */
const byClient = new WeakMap<Client, LRUCache<string, JobControl>>();

export function controlOf(client: Client, { workflowId, runId }: { workflowId: string; runId: string }): JobControl {
  async function look(): Promise<Control> {
    const handle = client.workflow.getHandle(workflowId, runId);
    const { memo, raw, closeTime } = await client.withDeadline(Date.now() + LOOK_TIMEOUT_MS, () => handle.describe());
    if (closeTime) throw new JobEnded('It has ended.');
    const { paused, rowsPerSecond } = (memo![MEMO_KEY] as JobMemo).progress;
    const readers = raw.pendingActivities?.filter(
      ({ state, activityType }) => state === STARTED && READING.has(activityType!.name!),
    );
    const isCancelled = raw.pendingActivities?.some(({ state }) => state === CANCEL_REQUESTED);
    return { paused, isCancelled, rowsPerSecond: rowsPerSecond && rowsPerSecond / Math.max(1, readers?.length ?? 0) };
  }
  if (!byClient.has(client)) byClient.set(client, new LRUCache({ max: 100 }));
  const controls = byClient.get(client)!;
  if (!controls.has(runId)) controls.set(runId, new JobControl(look));
  return controls.get(runId)!;
}
