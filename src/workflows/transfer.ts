import {
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  isCancellation,
  TemporalFailure,
  workflowInfo,
} from '@temporalio/workflow';
import { START_AGAIN } from '../job/errors';
import type { Report } from '../job/report';
import type { JobRequest } from '../job/run';
import { addTallies } from '../job/tally';
import { plural } from '../util/plural';
import { act, URGENT } from './activities';
import { failureOf } from './failures';
import { importChunk } from './import-chunk';
import { type ContinueAsNewState, Run } from './run';

export async function runJob(request: JobRequest, handover?: unknown): Promise<Report> {
  const run = new Run(request, handover as ContinueAsNewState | undefined);
  try {
    const report = await transfer(run);
    await unlock(run);
    run.enter('done');
    return { ...report, ...timings(run) };
  } catch (error) {
    // Continue-as-new works by throwing, too.
    if (!(error instanceof TemporalFailure)) throw error;
    // A step that is being cancelled is not retried, so a transient error or a worker's death would seem to be the cause.
    const isCancelled = CancellationScope.current().consideredCancelled && !isCancellation(error);
    const cause = isCancelled ? new CancelledFailure('The job was cancelled.') : error;
    throw await CancellationScope.nonCancellable(() => windDown(run, cause));
  }
}

async function transfer(run: Run) {
  const { request, state } = run;
  await run.step('waiting', 'check', async () => run.update({ limits: await act('Check the job').checkJob(request) }));
  await run.step('waiting', 'lock', () => act('Lock the target').lockTarget(run.ref, request));

  let plan = await run.plan('plan', 'plan', () => act('Plan').planJob(run.ref, request));
  const { chunks, buckets, sync } = plan;

  if (sync) await run.forEach('compare', 'scan', chunks, (ref, n) => act(`Scan chunk ${n + 1}`).scanChunk(ref, n));

  while (plan.toLearn !== undefined) {
    const step = plan.toLearn;
    await run.forEach('fit', `summarise ${step}`, chunks, (ref, n) =>
      act(`Summarise chunk ${n + 1}`).summariseChunk(ref, n),
    );
    plan = await run.plan('fit', `learn ${step}`, () => act('Learn the model').learnModel(run.ref, state.tally));
  }

  plan = await run.plan('move', 'prepare', () => act('Prepare the target').prepareTarget(run.ref));

  if (sync) {
    await run.forEach('compare', 'compare', buckets, (ref, n) => act('Compare with the last sync').compareKeys(ref, n));
    await run.step('compare', 'begin sync', () => act('Note what will change').beginSync(run.ref, state.tally));
  }

  await run.forEach('move', 'move', chunks, (ref, n) =>
    plan.imports ? importChunk(ref, n) : act(`Write chunk ${n + 1}`).writeChunk(ref, n),
  );

  if (plan.keysMayRepeat) {
    await run.forEach('move', 'find repeats', buckets, (ref, n) => act('Find duplicate keys').findRepeats(ref, n));
    if (state.tally.superseded) {
      await run.forEach('move', 'settle repeats', chunks, (ref, n) =>
        act('Keep the last of each key').settleRepeats(ref, n),
      );
    }
  }

  const check = await run.step('index', 'index', () => act('Index and load').completeTarget(run.ref, state.tally));
  if (check.byChunk) {
    await run.forEach('verify', 'verify', chunks, (ref, n) => act(`Verify chunk ${n + 1}`).verifyChunk(ref, n));
  }

  if (sync) {
    await run.forEach('finish', 'reconcile', buckets, (ref, n) => act('Record what changed').reconcileKeys(ref, n));
    if (state.tally.leaving) {
      await run.forEach('finish', 'delete', buckets, (ref, n) => act('Delete rows').deleteRows(ref, n, state.tally));
    }
  }

  // Once readers may see the result, it is too late to cancel.
  const report = await run.step('finish', 'publish', () =>
    CancellationScope.nonCancellable(() => act('Publish').publishTarget(run.ref, state.tally, check)),
  );
  await CancellationScope.nonCancellable(() => act('Clean up', BRIEFLY).removeStaging(run.ref)).catch(() =>
    report.warnings.push('Some staged files could not be removed. Run `temporal-milvus clean`.'),
  );
  return report;
}

/** For tidying up, which must not keep a job from ending. */
const BRIEFLY = { ...URGENT, scheduleToCloseTimeout: '5 minutes' } as const;

/** A lock that is left behind does no harm: the next job sees that its holder has ended. */
async function unlock({ state, ref }: Run): Promise<void> {
  const lock = state.results.lock?.value as string | undefined;
  if (lock)
    await CancellationScope.nonCancellable(() => act('Unlock', BRIEFLY).unlockTarget(ref, lock)).catch(() => {});
}

/** Waits for imports under way, and gives the failure that tells what became of the data. */
async function windDown(run: Run, error: TemporalFailure): Promise<TemporalFailure> {
  const { state } = run;
  let unsettled = '';
  if (state.results.prepare && run.outline.imports) {
    try {
      state.tally = addTallies(state.tally, await act('Settle imports', BRIEFLY).settleImports(run.ref));
    } catch {
      unsettled = ' An import may still be running.';
    }
  }
  await unlock(run);

  const { message, type } = failureOf(error) ?? { message: error.cause?.message ?? error.message, type: 'Unavailable' };
  const outcome = stateOfData(run) + wayOn(run, message) + unsettled;
  run.update({}, outcome);
  if (isCancellation(error)) return error;
  const failure = ApplicationFailure.nonRetryable(`${message}\n${outcome}`, type);
  failure.stack = '';
  return failure;
}

function stateOfData({ state, outline }: Run): string {
  if (!state.results.prepare) return state.isResumed ? 'Nothing more was written.' : 'Nothing was written.';
  const partly = state.results.move || outline.imports ? '' : ', and perhaps part of the chunks under way';
  const where = outline.isHidden ? ', where readers do not see them' : '';
  return `Written so far${where}: ${plural(state.tally.written ?? 0, 'row')}${partly}.`;
}

function wayOn({ state }: Run, cause: string): string {
  if (!state.results.prepare || cause.includes(START_AGAIN)) return '';
  // Finished chunks keep their rejected rows, so resuming would meet the same total.
  if ((state.tally.rejected ?? 0) > state.limits!.maxBadRows) return ` ${START_AGAIN}`;
  return ` To continue from there, run \`temporal-milvus resume ${workflowInfo().workflowId}\`.`;
}

function timings({ state }: Run): Pick<Report, 'seconds' | 'secondsByPhase'> {
  const phases = Object.entries(state.msByPhase);
  return {
    seconds: phases.reduce((sum, [, ms]) => sum + ms, 0) / 1000,
    secondsByPhase: Object.fromEntries(phases.map(([phase, ms]) => [phase, ms / 1000])),
  };
}
