import type { JobContext } from '../engine/context';
import type { WorkerEnvironment } from '../engine/environment';
import { learnModel, summariseChunk } from '../engine/fit';
import { planJob } from '../engine/plan/build';
import { type Plan, planSummaryOf } from '../engine/plan/plan';
import { loadPlan } from '../engine/plan/store';
import { removeStaging } from '../engine/staging/remove';
import { compareKeys, deleteRows, reconcileKeys } from '../engine/sync/ledger';
import { scanChunk } from '../engine/sync/scan';
import { beginSync } from '../engine/sync/state';
import { completeTarget, prepareTarget, publishTarget } from '../engine/target/lifecycle';
import { verifyChunk } from '../engine/target/verify';
import { findDuplicates, resolveDuplicates } from '../engine/write/duplicates';
import { awaitImport, settleImports, submitImport } from '../engine/write/import/await';
import { stageImport } from '../engine/write/import/stage';
import { writeChunk } from '../engine/write/write-chunk';
import type { JobLimits, JobRef, JobRequest } from '../job/run';
import { resolveJob } from '../job/shorthands';
import { milliseconds } from '../job/values';
import { Semaphore } from '../util/semaphore';
import { attempt } from './attempt';
import { toFailure } from './failures';
import { lockTarget, unlockTarget } from './lock';

/** How many activities that hold rows run at once in a worker, whatever its slots. It bounds the worker's memory. */
export const CHUNKS_AT_ONCE = 4;

export type Activities = ReturnType<typeof createActivities>;

/** Every step of a job. Any of them may run twice, even at the same time. */
export function createActivities(environment: WorkerEnvironment) {
  const semaphore = new Semaphore(CHUNKS_AT_ONCE);

  const light =
    <Args extends unknown[], Result>(step: (context: JobContext, plan: Plan, ...args: Args) => Promise<Result>) =>
    (ref: JobRef, ...args: Args) =>
      attempt(environment, ref, async (context) => step(context, await loadPlan(context, ref.plan!), ...args));

  const heavy = <Args extends unknown[], Result>(
    step: (context: JobContext, plan: Plan, ...args: Args) => Promise<Result>,
  ) => light((context, plan, ...args: Args) => semaphore.take(() => step(context, plan, ...args), context.signal));

  return {
    async checkJob(request: JobRequest): Promise<JobLimits> {
      try {
        const { retryFor, maxBadRows, rowsPerSecond } = resolveJob(request);
        return { retryForMs: milliseconds(retryFor), maxBadRows, rowsPerSecond };
      } catch (error) {
        throw toFailure(error, environment);
      }
    },
    lockTarget: (ref: JobRef, request: JobRequest) =>
      attempt(environment, ref, (context) => lockTarget(context, resolveJob(request))),
    planJob: (ref: JobRef, request: JobRequest) =>
      attempt(environment, ref, async (context) =>
        ref.plan
          ? planSummaryOf(await loadPlan(context, ref.plan, true), ref.plan)
          : planJob(context, resolveJob(request)),
      ),

    scanChunk: heavy(scanChunk),
    summariseChunk: heavy(summariseChunk),
    learnModel: light(learnModel),
    prepareTarget: light(prepareTarget),
    compareKeys: heavy(compareKeys),
    beginSync: light(beginSync),

    writeChunk: heavy(writeChunk),
    stageImport: heavy(stageImport),
    submitImport: light(submitImport),
    awaitImport: light(awaitImport),
    settleImports: light(settleImports),
    findRepeats: heavy(findDuplicates),
    settleRepeats: heavy(resolveDuplicates),

    completeTarget: light(completeTarget),
    verifyChunk: heavy(verifyChunk),
    reconcileKeys: heavy(reconcileKeys),
    deleteRows: light(deleteRows),
    publishTarget: light(publishTarget),
    removeStaging: (ref: JobRef) => attempt(environment, ref, (context) => removeStaging(context, ref.plan!)),
    unlockTarget: (ref: JobRef, lock: string) => attempt(environment, ref, () => unlockTarget(lock)),
  };
}
