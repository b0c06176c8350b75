import {
  ApplicationFailure,
  CancellationScope,
  CancelledFailure,
  continueAsNew,
  isCancellation,
  TemporalFailure,
  uuid4,
  workflowInfo,
} from '@temporalio/workflow';
import type { FailureDetails, JobErrorKind } from '../job/errors';
import { folderOf, handoverOf, type JobRequest } from '../job/run';
import { countsOf } from '../job/tally';
import { act } from './activities';
import { type Advice, adviceForJob, nextStepIn } from './advice';
import { failureOf, isReset } from './failures';
import type { ContinueAsNewState, Run } from './run';
import { settleImports, unlock } from './tidy';

export interface Work<Result> {
  steps(): Promise<Result>;
  /** Absent where the workflow is not given a job. */
  request?: JobRequest;
  advice?: Advice;
}

/** Runs a workflow's steps, and ends it in good order whatever happens to them. */
export async function toTheEnd<Result>(run: Run, work: Work<Result>): Promise<Result> {
  try {
    const result = await work
      .steps()
      .catch((error) => (isReset(error) ? startAgain(run, work) : Promise.reject(error)));
    if ((await unlock(run)).wasReset) await startAgain(run, work);
    run.enter('done');
    // A follow tells for itself how current the collection is.
    if (!run.state.child) run.metrics.succeeded(Date.now());
    return result;
  } catch (error) {
    // Continue-as-new works by throwing, too.
    if (!(error instanceof TemporalFailure)) throw error;
    // A step that is being cancelled is not retried, so a transient error or a worker's death would seem to be the cause.
    const isCancelled = CancellationScope.current().consideredCancelled && !isCancellation(error);
    const cause = isCancelled ? new CancelledFailure('The job was cancelled.') : error;
    throw await CancellationScope.nonCancellable(() => windDown(run, work, cause));
  }
}

/** After `temporal workflow reset`, nothing that the history says of staging or of the lock can be trusted. */
async function startAgain(run: Run, { request }: Work<unknown>): Promise<never> {
  const { ref, state } = run;
  run.isRecovering = true;
  const { plan } = await act('Recover from the reset').recoverFromReset(ref, request);
  const folder = plan ? state.folder : `${folderOf(workflowInfo().workflowId)}/${uuid4()}`;
  const { overrides, maxHistoryEvents, child } = state;
  return continueAsNew(run.input, { folder, plan, overrides, maxHistoryEvents, child } satisfies ContinueAsNewState);
}

/** Waits for imports under way, and gives the failure that tells what became of the data. */
async function windDown(run: Run, work: Work<unknown>, error: TemporalFailure): Promise<TemporalFailure> {
  const isSettled = await settleImports(run);
  const { wasReset } = await unlock(run);
  // The failure may be one that the reset copied from the old history, and that has been fixed since.
  if (wasReset && !isCancellation(error) && !run.isRecovering) await startAgain(run, work);

  const { message, type } = failureOf(error) ?? { message: error.cause?.message ?? error.message, type: 'Unavailable' };
  const { state, nextStep } = (work.advice ?? adviceForJob)(run, message, type);
  const outcome = [state, nextStep, !isSettled && 'An import may still be running.'].filter(Boolean).join(' ');
  const kind = (isCancellation(error) ? 'Cancelled' : type) as JobErrorKind;
  const summary = { kind, nextStep: nextStepIn(message, nextStep) };
  run.update({}, { outcome, failure: summary });
  if (isCancellation(error)) return error;

  if (!run.state.child) run.metrics.failed(kind);
  const handover = summary.nextStep === 'resume' ? handoverOf(workflowInfo().workflowType, run.state) : undefined;
  const details: FailureDetails = { ...summary, counts: countsOf(run.state.tally), handover };
  const failure = ApplicationFailure.nonRetryable(`${message}\n${outcome}`, type, details);
  failure.stack = '';
  return failure;
}
