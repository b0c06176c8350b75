import { Context } from '@temporalio/activity';
import { auditBucket } from '../engine/audit/compare';
import { planAudit } from '../engine/audit/plan';
import { planRepair } from '../engine/audit/repair';
import { reportAudit } from '../engine/audit/report';
import { auditCollection, auditLedger, auditSource } from '../engine/audit/sides';
import type { JobContext } from '../engine/context';
import type { WorkerEnvironment } from '../engine/environment';
import { learnModel, mergeSummaries, summariseChunk, tallyOfLearning } from '../engine/fit';
import { checkFollowable } from '../engine/follow/method';
import { removeFollow } from '../engine/follow/record';
import { planJob } from '../engine/plan/build';
import { type Plan, planSummaryOf } from '../engine/plan/plan';
import { loadPlan } from '../engine/plan/store';
import { rebuildableSink } from '../engine/rebuild/candidate';
import { chooseJob } from '../engine/rebuild/choose-job';
import { candidateJob, checkCandidate, moveAlias } from '../engine/rebuild/promote';
import { recoverFromReset } from '../engine/reset';
import { removeStaging } from '../engine/staging/remove';
import { commitCompaction, commitSync, compactBucket } from '../engine/sync/commit';
import { compareBucket } from '../engine/sync/compare';
import { reconcile } from '../engine/sync/reconcile';
import { scanSource } from '../engine/sync/scan';
import { settleBucket } from '../engine/sync/settle';
import { cutUnits, saveUnits } from '../engine/sync/units';
import { compareKeys, deleteRows, reconcileKeys } from '../engine/sync/v1/ledger';
import { scanChunk } from '../engine/sync/v1/scan';
import { beginSync } from '../engine/sync/v1/state';
import { verifyUnits } from '../engine/sync/verify';
import { causeOfFailure, completeTarget, loadTarget, prepareTarget, publishTarget } from '../engine/target/lifecycle';
import { verifyChunk } from '../engine/target/verify';
import { findDuplicates, resolveDuplicates } from '../engine/write/duplicates';
import { awaitImport, settleImports, submitImport } from '../engine/write/import/await';
import { stageImport } from '../engine/write/import/stage';
import { writtenSoFar } from '../engine/write/receipts';
import { writeChunk } from '../engine/write/write-chunk';
import { JobError, START_AGAIN } from '../job/errors';
import { type EvaluateInput, evaluateSchema, type PromoteInput, promoteSchema } from '../job/evaluation';
import { DEFAULT_LIMITS, labelsOf, limitsOf } from '../job/job';
import { parseWith } from '../job/parse';
import type { JobLimits, JobRef, JobRequest, SliceProgress, SliceRequest } from '../job/run';
import { FOLLOW_HEARTBEAT_MS, folderOf } from '../job/run';
import { resolveJob } from '../job/shorthands';
import { milvusSinkSchema } from '../job/sinks';
import { evaluate } from '../operations/evaluate';
import { Semaphore } from '../util/semaphore';
import { unlessAborted } from '../util/unless-aborted';
import { attempt } from './attempt';
import { toFailure } from './failures';
import { runSlice } from './follow';
import { lockTarget, unlockTarget } from './lock';
import { originalRunId, refuseIfReset } from './reset';

/** How many activities that hold rows run at once in a worker, whatever its slots. It bounds the worker's memory. */
export const CHUNKS_AT_ONCE = 4;

export type Activities = ReturnType<typeof createActivities>;

type Step<Args extends unknown[], Result> = (context: JobContext, plan: Plan, ...args: Args) => Promise<Result>;

/** Every step of a job. Any of them may run twice, even at the same time. */
export function createActivities(environment: WorkerEnvironment) {
  const semaphore = new Semaphore(CHUNKS_AT_ONCE);

  const unlessReset = <Result>(ref: JobRef, work: (context: JobContext) => Promise<Result>) =>
    attempt(environment, ref, async (context) => {
      await refuseIfReset();
      return work(context);
    });

  const light =
    <Args extends unknown[], Result>(step: Step<Args, Result>) =>
    (ref: JobRef, ...args: Args) =>
      unlessReset(ref, async (context) => {
        const plan = await loadPlan(context, ref.plan!);
        return step(context, plan, ...args).catch(async (error) =>
          Promise.reject(await causeOfFailure(context, plan, error)),
        );
      });

  // A step that hangs gives its permit back when its attempt ends.
  const heavy = <Args extends unknown[], Result>(step: Step<Args, Result>) =>
    light((context, plan, ...args: Args) =>
      semaphore.take(() => unlessAborted(step(context, plan, ...args), context.signal), context.signal),
    );

  async function check(limits: () => JobLimits): Promise<JobLimits> {
    try {
      const { workflowId, runId } = Context.current().info.workflowExecution!;
      return { ...limits(), folder: `${folderOf(workflowId)}/${runId}` };
    } catch (error) {
      throw toFailure(error, environment);
    }
  }

  return {
    checkJob: (request: JobRequest) =>
      check(() => {
        const job = resolveJob(request);
        if (request.rebuild) rebuildableSink(job);
        return { ...limitsOf(job), labels: labelsOf(job) };
      }),
    lockTarget: (ref: JobRef, request: JobRequest) =>
      unlessReset(ref, (context) =>
        lockTarget(context, resolveJob(request).sink, { isCandidate: request.rebuild !== undefined }),
      ),
    planJob: (ref: JobRef, request: JobRequest) =>
      unlessReset(ref, async (context) => {
        if (!ref.plan) return planJob(context, await chooseJob(context, request));
        const plan = await loadPlan(context, ref.plan, true);
        const tally = await tallyOfLearning(context, plan);
        return { ...planSummaryOf(plan, ref.plan), tally, limits: limitsOf(plan.job) };
      }),

    summariseChunk: heavy(summariseChunk),
    mergeSummaries: heavy(mergeSummaries),
    learnModel: light(learnModel),
    prepareTarget: light(prepareTarget),

    writeChunk: heavy(writeChunk),
    stageImport: heavy(stageImport),
    submitImport: light(submitImport),
    awaitImport: light(awaitImport),
    settleImports: light(async (context, plan) => {
      await settleImports(context, plan);
      return { writtenInAll: (await writtenSoFar(context)).written };
    }),
    findRepeats: heavy(findDuplicates),
    settleRepeats: heavy(resolveDuplicates),

    completeTarget: light(completeTarget),
    verifyChunk: heavy(verifyChunk),

    reconcile: heavy(reconcile),
    scanSource: heavy(scanSource),
    loadTarget: light(loadTarget),
    compareBucket: heavy(compareBucket),
    planUnits: light(saveUnits),
    cutUnits: heavy(cutUnits),
    verifyUnits: heavy(verifyUnits),
    settleBucket: heavy(settleBucket),
    commitSync: light(commitSync),
    compactBucket: heavy(compactBucket),
    commitCompaction: light(commitCompaction),

    planAudit: (ref: JobRef, request: JobRequest) =>
      unlessReset(ref, async (context) => planAudit(context, await chooseJob(context, request))),
    auditSource: heavy(auditSource),
    auditCollection: heavy(auditCollection),
    auditLedger: heavy(auditLedger),
    auditBucket: heavy(auditBucket),
    planRepair: light(planRepair),
    reportAudit: light(reportAudit),

    checkComparison: (input: unknown, promotes: boolean) =>
      check(() => {
        const { collection } = parseWith(promotes ? promoteSchema : evaluateSchema, input, 'The input');
        return { ...DEFAULT_LIMITS, labels: { job: collection, collection } };
      }),
    evaluate: (ref: JobRef, input: EvaluateInput, withExactSearch: boolean) =>
      unlessReset(ref, (context) =>
        semaphore.take(() => evaluate(context, input, { withExactSearch, withTexts: false }), context.signal),
      ),
    lockAlias: (ref: JobRef, { collection, connection, database }: PromoteInput, isCandidate: boolean) =>
      unlessReset(ref, (context) => {
        const sink = milvusSinkSchema.parse({ type: 'milvus', collection, connection, database });
        return lockTarget(context, sink, { isCandidate });
      }),
    planPromotion: (ref: JobRef, input: PromoteInput) =>
      unlessReset(ref, async (context) => planJob(context, await candidateJob(context, input))),
    checkCandidate: light(checkCandidate),
    moveAlias: light(moveAlias),

    checkFollow: (request: JobRequest) =>
      check(() => {
        const job = resolveJob(request);
        checkFollowable(job);
        return { ...limitsOf(job), labels: labelsOf(job) };
      }),
    followSlice: (ref: JobRef, request: SliceRequest, earlier: Omit<SliceProgress, 'tally'>) =>
      attempt(
        environment,
        ref,
        (context, details) => refuseIfReset().then(() => runSlice(ref, context, details, request, earlier)),
        FOLLOW_HEARTBEAT_MS,
      ),
    removeFollow: (ref: JobRef, id: string) =>
      attempt(environment, ref, async (context) => (await removeFollow(context, id)) ?? null),

    scanChunk: heavy(ofVersion1(scanChunk)),
    compareKeys: heavy(ofVersion1(compareKeys)),
    beginSync: light(ofVersion1(beginSync)),
    reconcileKeys: heavy(ofVersion1(reconcileKeys)),
    deleteRows: light(ofVersion1(deleteRows)),

    publishTarget: light(publishTarget),
    removeStaging: (ref: JobRef) => unlessReset(ref, (context) => removeStaging(context, ref.plan!)),
    /** Gives the id by which the workflow can tell if it was reset, before or after this, its last step. */
    unlockTarget: (ref: JobRef, lock: string) =>
      attempt(environment, ref, async () => {
        await unlockTarget(ref.folder, lock);
        return originalRunId();
      }),
    recoverFromReset: (ref: JobRef, request?: JobRequest) =>
      attempt(environment, ref, (context) => recoverFromReset(context, request ? resolveJob(request) : undefined)),
  };
}

/** A step that finishes the first release's syncs. While workers are upgraded, an old one may call it for a new plan. */
function ofVersion1<Args extends unknown[], Result>(step: Step<Args, Result>): Step<Args, Result> {
  return async (context, plan, ...args) => {
    if (!plan.sync?.ledger) return step(context, plan, ...args);
    throw new JobError('Refused', `Workers of two releases shared this sync. Upgrade them all. ${START_AGAIN}`);
  };
}
