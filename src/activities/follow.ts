import { ApplicationFailure, Context } from '@temporalio/activity';
import { withoutSecrets } from '../config/secrets';
import type { JobContext } from '../engine/context';
import { followSlice } from '../engine/follow';
import { Slice, type SliceControl } from '../engine/follow/slice';
import { messageOf } from '../job/errors';
import type { HeartbeatDetails, JobRef, SliceProgress, SliceRequest, SliceResult } from '../job/run';
import { syncIdOf } from '../job/run';
import { resolveJob } from '../job/shorthands';
import { Metrics } from '../temporal/metrics';
import { controlOf } from './job-control';
import { isWanted, lockTarget, unlessEnded, unlockTarget } from './lock';

const LOOK_MS = 2000;
/** Long enough for a job that is waiting to take the lock. */
const YIELD_MS = 2500;

/** Runs one slice under the collection's lock. `earlier` is where the last one left off. */
export async function runSlice(
  { labels }: JobRef,
  context: JobContext,
  details: HeartbeatDetails,
  request: SliceRequest,
  earlier: Omit<SliceProgress, 'tally'>,
): Promise<SliceResult> {
  const activity = Context.current();
  const { client, info } = activity;
  const execution = info.workflowExecution!;
  const startedAt = Date.now();
  const metrics = new Metrics(activity.metricMeter, labels);
  await cancelOrphanedSync();
  const lock = await lockTarget(context, resolveJob(request).sink, { yields: true });

  let seen = { at: Date.now(), mustStop: false, isWanted: false };
  async function look() {
    if (Date.now() - seen.at < LOOK_MS) return seen;
    const [{ paused, isCancelled = false }, wanted] = await Promise.all([
      controlOf(client, execution).current(),
      isWanted(lock),
    ]);
    seen = { at: Date.now(), mustStop: paused || isCancelled, isWanted: wanted };
    return seen;
  }
  const mustStop = async () => activity.cancellationSignal.aborted || (await look()).mustStop;
  let hasCaughtUp = !request.synced && info.attempt === 1 && earlier.follow.asOfMs !== undefined;
  const control: SliceControl = {
    workflowId: execution.workflowId,
    mustStop,
    isOver: async () => (await mustStop()) || seen.isWanted || Date.now() - startedAt >= context.environment.sliceMs,
    report(progress) {
      details.slice = progress;
      if (progress.follow.asOfMs) metrics.followed(progress.follow.asOfMs);
      // The end of a sync or of an outage is news that should not wait for the next heartbeat.
      if (hasCaughtUp || (progress.follow.asOfMs ?? 0) < startedAt) return;
      hasCaughtUp = true;
      activity.heartbeat(details);
    },
  };

  const slice = new Slice(context, request, control, details.slice ?? { ...earlier, tally: {} });
  try {
    const next = await followSlice(slice);
    return { ...slice.progress, ...(seen.isWanted && { restMs: YIELD_MS }), ...next };
  } catch (error) {
    const message = withoutSecrets(messageOf(error), context.environment.config).slice(0, 1000);
    const isStopping = activity.cancellationSignal.aborted || error instanceof ApplicationFailure;
    if (!isStopping) slice.report({ lastError: { atMs: Date.now(), message } });
    throw error;
  } finally {
    // A lock that stays is still this follow's, and is free once that has ended.
    await unlockTarget(context.folder, lock).catch(() => {});
  }
}

/** A reset leaves the sync of the run that it replaced. If that is paused, nothing else would ever end it. */
async function cancelOrphanedSync(): Promise<void> {
  const { client, info } = Context.current();
  const { workflowId, runId } = info.workflowExecution!;
  const sync = await unlessEnded(client.workflow.getHandle(syncIdOf(workflowId)).describe());
  const parent = sync?.parentExecution;
  if (sync?.status.name !== 'RUNNING' || parent?.workflowId !== workflowId || parent.runId === runId) return;
  await unlessEnded(client.workflow.getHandle(sync.workflowId, sync.runId).cancel());
}
