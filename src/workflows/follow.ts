import {
  ApplicationFailure,
  CancellationScope,
  ChildWorkflowFailure,
  condition,
  makeContinueAsNewFunc,
  sleep,
  startChild,
  workflowInfo,
} from '@temporalio/workflow';
import { START_AGAIN } from '../job/errors';
import type { Report } from '../job/report';
import {
  FOLLOW_HEARTBEAT_MS,
  type FollowInput,
  folderOf,
  PAUSED,
  type SliceRequest,
  type SliceResult,
  syncIdOf,
} from '../job/run';
import { addTallies, countsOf, type Tally } from '../job/tally';
import { ownSearchAttributes } from '../temporal/search-attributes';
import { shellWord } from '../util/shell-word';
import { act } from './activities';
import { type Advice, resumeCommand } from './advice';
import { failureOf } from './failures';
import { type ContinueAsNewState, Run } from './run';
import { toTheEnd } from './to-the-end';

const SLICE = {
  heartbeatTimeout: 2 * FOLLOW_HEARTBEAT_MS,
  retry: { initialInterval: '1s', maximumInterval: '15s' },
} as const;
/** An outage only builds up lag. */
const FOREVER_MS = Number.MAX_SAFE_INTEGER;
const AFTER_FAILED_SYNC_MS = 10_000;
const HOUR_MS = 3_600_000;

/** Keeps a collection up to date with its source within seconds, until it is cancelled. The job must have `sync`. */
export function milvusFollow(input: FollowInput, handover?: unknown): Promise<never> {
  const run = new Run(input, handover as ContinueAsNewState | undefined);
  return toTheEnd(run, { steps: () => follow(run, input ?? {}), advice });
}

/** Removes what a follow that has ended made in its source, and says what that was. Null if nothing is known of it. */
export function milvusUnfollow({ id }: { id: string }): Promise<string[] | null> {
  return act('Remove the replication slot').removeFollow({ folder: folderOf(id), retryForMs: HOUR_MS }, id);
}

async function follow(run: Run, input: FollowInput): Promise<never> {
  const { state } = run;
  const request = {
    workflow: input.workflow ?? 'milvusTransfer',
    input: input.job,
    isUnattended: true,
    poll: input.poll,
  };
  await run.step('waiting', 'check', async () => run.begin(await act('Check the job').checkFollow(request)));
  state.following ??= { progress: { atMs: Date.now() }, deleted: {} };
  run.enter('follow');

  for (;;) {
    await condition(() => !state.paused);
    const { sync, restMs } = await runSlice(run, request);
    if (CancellationScope.current().consideredCancelled) await CancellationScope.current().cancelRequested;
    if (sync) await runSync(run, input, sync);
    if (restMs) await sleep(restMs);

    const isOutdated = workflowInfo().targetWorkerDeploymentVersionChanged;
    if (!isOutdated && !run.historyIsLong()) continue;
    await makeContinueAsNewFunc(isOutdated ? { initialVersioningBehavior: 'AUTO_UPGRADE' } : {})(input, state);
  }
}

async function runSlice(run: Run, job: Omit<SliceRequest, 'deletedBefore'>): Promise<Partial<SliceResult>> {
  const following = run.state.following!;
  const { synced, waitMs, hasRun, progress } = following;
  const request = { ...job, synced, waitMs, deletedBefore: deletedInADay(run) };
  const ref = { ...run.ref, hasRun, retryForMs: hasRun ? FOREVER_MS : run.ref.retryForMs };
  try {
    const result = await act('Follow', SLICE).followSlice(ref, request, {
      follow: progress,
      badRows: run.state.tally.rejected ?? 0,
    });
    Object.assign(following, { progress: result.follow, waitMs: result.waitMs, hasRun: true, synced: undefined });
    run.metrics.count({ ...result.tally, rejected: result.badRows - (run.state.tally.rejected ?? 0) });
    count(run, result.tally, result.badRows);
    return result;
  } catch (error) {
    const failure = failureOf(error);
    if (failure?.type === PAUSED) return {};
    if (!failure || !passes(failure)) throw error;
    noteError(run, failure);
    return { restMs: 1000 };
  }
}

/** The job's ordinary sync, as a child: the backfill, and whatever makes up for a gap in the log. */
async function runSync(
  run: Run,
  input: FollowInput,
  { token, why, readsAll }: NonNullable<SliceResult['sync']>,
): Promise<void> {
  const following = run.state.following!;
  const { paused, rowsPerSecond, overrides } = run.state;
  const [id, startedAt] = [syncIdOf(workflowInfo().workflowId), Date.now()];
  following.progress = { ...following.progress, sync: { id, why } };
  run.update({});
  let forwarded = Promise.resolve();
  try {
    const starting = startChild<(job: unknown, handover: ContinueAsNewState) => Promise<Report>>(
      input.workflow ?? 'milvusTransfer',
      {
        workflowId: id,
        args: [input.job, { child: { readsAll }, paused, rowsPerSecond, overrides }],
        parentClosePolicy: 'REQUEST_CANCEL',
        staticSummary: why,
        typedSearchAttributes: ownSearchAttributes(workflowInfo().typedSearchAttributes),
      },
    );
    // One at a time: Temporal can deliver a pause and a resume that are sent together in the wrong order.
    run.onSignal = (name, ...args) => {
      forwarded = forwarded.then(async () => (await starting).signal(name, ...args)).catch(() => {});
    };
    const report = await (await starting).result();
    following.synced = { token, collection: report.collection, changed: report.written + report.deleted > 0 };
    following.progress = { ...following.progress, asOfMs: startedAt, atMs: Date.now() };
    run.metrics.succeeded(startedAt);
    count(run, countsOf(report), report.rejected);
  } catch (error) {
    if (CancellationScope.current().consideredCancelled) await CancellationScope.current().cancelRequested;
    const failure = error instanceof ChildWorkflowFailure ? failureOf(error.cause) : undefined;
    if (failure && !passes(failure)) throw ownFailure(failure, id);
    // It may also have been cancelled by hand, or that of a terminated follow may still be winding down.
    noteError(run, failure ?? (error as Error));
    await sleep(AFTER_FAILED_SYNC_MS);
  } finally {
    run.onSignal = undefined;
    // The next sync has the same id, and must not get this one's signals.
    await forwarded;
    following.progress = { ...following.progress, sync: undefined };
  }
}

/** Whether planning afresh may well succeed. A write that failed verification is doubtful, and so is written again. */
function passes({ type, message }: ApplicationFailure): boolean {
  return type === 'Unavailable' || (type !== 'BadRows' && type !== 'Reset' && message.includes(START_AGAIN));
}

/** The child's last line advises resuming the child. */
function ownFailure({ message, type }: ApplicationFailure, id: string): ApplicationFailure {
  const rejects = type === 'BadRows' ? ` \`temporal-milvus rejects ${shellWord(id)}\` lists them.` : '';
  return ApplicationFailure.nonRetryable(message.replace(/\n.*$/, '') + rejects, type);
}

function noteError({ state }: Run, { message }: Error): void {
  const following = state.following!;
  following.progress = { ...following.progress, lastError: { atMs: Date.now(), message: message.split('\n')[0]! } };
}

function count(run: Run, tally: Tally, badRows: number): void {
  const { deleted } = run.state.following!;
  const hour = Math.floor(Date.now() / HOUR_MS);
  if (tally.deleted) deleted[hour] = (deleted[hour] ?? 0) + tally.deleted;
  run.update({ tally: { ...addTallies(run.state.tally, tally), rejected: badRows } });
}

function deletedInADay({ state }: Run): number {
  const following = state.following!;
  const recent = Object.entries(following.deleted).filter(([hour]) => Date.now() / HOUR_MS - Number(hour) < 25);
  following.deleted = Object.fromEntries(recent);
  return recent.reduce((sum, [, rows]) => sum + rows, 0);
}

const advice: Advice = ({ state }, _cause, kind) => {
  if (!state.following?.hasRun) return { state: 'Nothing was written.' };
  const unfollow = `\`temporal-milvus unfollow ${shellWord(workflowInfo().workflowId)}\``;
  const slot =
    state.following.progress.by === 'log'
      ? ` On PostgreSQL, its slot keeps WAL until it continues, or until ${unfollow}.`
      : '';
  const higher = Math.max(100, 10 * state.limits!.maxBadRows);
  const nextStep =
    kind === 'BadRows'
      ? `Fix the source, then run \`${resumeCommand()}\`. Or set such rows aside with \`--max-bad-rows ${higher}\`.`
      : `To continue where it stopped, run \`${resumeCommand()}\`.`;
  return { state: `The follow has stopped, and the collection keeps what it has.${slot}`, nextStep };
};
