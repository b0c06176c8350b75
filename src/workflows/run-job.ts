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
import type { AuditReport } from '../job/audit';
import type { Report } from '../job/report';
import type { AuditInput, JobRequest } from '../job/run';
import { folderOf } from '../job/run';
import { act } from './activities';
import { nextStep, stateOfData } from './advice';
import { audit } from './audit';
import { failureOf, isReset } from './failures';
import { type ContinueAsNewState, Run } from './run';
import { settleImports, unlock } from './tidy';
import { transfer } from './transfer';

export async function runJob(request: JobRequest, handover?: unknown): Promise<Report> {
  const run = new Run(request, handover as ContinueAsNewState | undefined);
  return { ...(await toTheEnd(run, transfer)), ...timings(run) };
}

export async function runAudit(input: AuditInput, handover?: unknown): Promise<AuditReport> {
  const { job, repair, workflow = 'milvusTransfer' } = input ?? {};
  const run = new Run({ workflow, input: job }, handover as ContinueAsNewState | undefined, input);
  return { ...(await toTheEnd(run, () => audit(run, repair === true))), seconds: timings(run).seconds };
}

/** Runs a job's steps, and ends it in good order whatever happens to them. */
async function toTheEnd<Result>(run: Run, steps: (run: Run) => Promise<Result>): Promise<Result> {
  try {
    const result = await steps(run).catch((error) => (isReset(error) ? startAgain(run) : Promise.reject(error)));
    if ((await unlock(run)).wasReset) await startAgain(run);
    run.enter('done');
    return result;
  } catch (error) {
    // Continue-as-new works by throwing, too.
    if (!(error instanceof TemporalFailure)) throw error;
    // A step that is being cancelled is not retried, so a transient error or a worker's death would seem to be the cause.
    const isCancelled = CancellationScope.current().consideredCancelled && !isCancellation(error);
    const cause = isCancelled ? new CancelledFailure('The job was cancelled.') : error;
    throw await CancellationScope.nonCancellable(() => windDown(run, cause));
  }
}

/** After `temporal workflow reset`, nothing that the history says of staging or of the lock can be trusted. */
async function startAgain(run: Run): Promise<never> {
  const { request, ref, state } = run;
  run.isRecovering = true;
  const { plan } = await act('Recover from the reset').recoverFromReset(ref, request);
  const folder = plan ? state.folder : `${folderOf(workflowInfo().workflowId)}/${uuid4()}`;
  const { overrides, maxHistoryEvents } = state;
  return continueAsNew(run.input, { folder, plan, overrides, maxHistoryEvents } satisfies ContinueAsNewState);
}

/** Waits for imports under way, and gives the failure that tells what became of the data. */
async function windDown(run: Run, error: TemporalFailure): Promise<TemporalFailure> {
  const isSettled = await settleImports(run);
  const { wasReset } = await unlock(run);
  // The failure may be one that the reset copied from the old history, and that has been fixed since.
  if (wasReset && !isCancellation(error) && !run.isRecovering) await startAgain(run);

  const { message, type } = failureOf(error) ?? { message: error.cause?.message ?? error.message, type: 'Unavailable' };
  const outcome =
    stateOfData(run) + nextStep(run, message, type) + (isSettled ? '' : ' An import may still be running.');
  run.update({}, outcome);
  if (isCancellation(error)) return error;
  const failure = ApplicationFailure.nonRetryable(`${message}\n${outcome}`, type);
  failure.stack = '';
  return failure;
}

function timings({ state }: Run): Pick<Report, 'seconds' | 'secondsByPhase'> {
  const phases = Object.entries(state.msByPhase);
  return {
    seconds: phases.reduce((sum, [, ms]) => sum + ms, 0) / 1000,
    secondsByPhase: Object.fromEntries(phases.map(([phase, ms]) => [phase, ms / 1000])),
  };
}
