import type { JobContext } from '../engine/context';
import type { Site } from '../engine/environment';
import { learnModel, summariseChunk } from '../engine/fit';
import { planJob } from '../engine/plan/build';
import { outlineOf, type Plan } from '../engine/plan/plan';
import { loadPlan } from '../engine/plan/store';
import { removeStaging } from '../engine/staging/remove';
import { compareKeys, deleteRows, reconcileKeys } from '../engine/sync/ledger';
import { scanChunk } from '../engine/sync/scan';
import { beginSync } from '../engine/sync/state';
import { completeTarget, prepareTarget, publishTarget } from '../engine/target/lifecycle';
import { verifyChunk } from '../engine/target/verify';
import { findRepeats, settleRepeats } from '../engine/write/duplicates';
import { awaitImport, settleImports, submitImport } from '../engine/write/import/await';
import { stageImport } from '../engine/write/import/stage';
import { writeChunk } from '../engine/write/write-chunk';
import type { JobLimits, JobRef, JobRequest } from '../job/run';
import { resolveJob } from '../job/shorthands';
import { milliseconds } from '../job/values';
import { Turns } from '../util/semaphore';
import { attempt } from './attempt';
import { toFailure } from './failures';
import { lockTarget, unlockTarget } from './lock';

/** How many activities that hold rows run at once in a worker, whatever its slots. It bounds the worker's memory. */
export const CHUNKS_AT_ONCE = 4;

export type Activities = ReturnType<typeof createActivities>;

/** Every step of a job. Any of them may run twice, even at the same time. */
export function createActivities(site: Site) {
  const turns = new Turns(CHUNKS_AT_ONCE);

  const light =
    <Args extends unknown[], Result>(step: (context: JobContext, plan: Plan, ...args: Args) => Promise<Result>) =>
    (ref: JobRef, ...args: Args) =>
      attempt(site, ref, async (context) => step(context, await loadPlan(context, ref.plan!), ...args));

  const heavy = <Args extends unknown[], Result>(
    step: (context: JobContext, plan: Plan, ...args: Args) => Promise<Result>,
  ) => light((context, plan, ...args: Args) => turns.take(() => step(context, plan, ...args), context.signal));

  return {
    async checkJob(request: JobRequest): Promise<JobLimits> {
      try {
        const { retryFor, maxBadRows, rowsPerSecond } = resolveJob(request);
        return { retryForMs: milliseconds(retryFor), maxBadRows, rowsPerSecond };
      } catch (error) {
        throw toFailure(error, site);
      }
    },
    lockTarget: (ref: JobRef, request: JobRequest) =>
      attempt(site, ref, (context) => lockTarget(context, resolveJob(request))),
    planJob: (ref: JobRef, request: JobRequest) =>
      attempt(site, ref, async (context) =>
        ref.plan ? outlineOf(await loadPlan(context, ref.plan, true), ref.plan) : planJob(context, resolveJob(request)),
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
    findRepeats: heavy(findRepeats),
    settleRepeats: heavy(settleRepeats),

    completeTarget: light(completeTarget),
    verifyChunk: heavy(verifyChunk),
    reconcileKeys: heavy(reconcileKeys),
    deleteRows: light(deleteRows),
    publishTarget: light(publishTarget),
    removeStaging: (ref: JobRef) => attempt(site, ref, (context) => removeStaging(context, ref.plan!)),
    unlockTarget: (ref: JobRef, lock: string) => attempt(site, ref, () => unlockTarget(lock)),
  };
}
