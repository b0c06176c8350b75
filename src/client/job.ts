import { setTimeout as sleep } from 'node:timers/promises';
import {
  ApplicationFailure,
  CancelledFailure,
  type Client,
  type WorkflowExecutionDescription,
  WorkflowFailedError,
  type WorkflowHandle,
  WorkflowNotFoundError,
} from '@temporalio/client';
import { arrayFromPayloads, type Payload, type SerializationContext } from '@temporalio/common';
import { z } from 'zod';
import type { FailureDetails } from '../job/errors';
import { JobError, type JobErrorKind, messageOf } from '../job/errors';
import { jobSchema } from '../job/job';
import { parseWith } from '../job/parse';
import type { Progress, Report } from '../job/report';
import type { HeartbeatDetails, JobMemo, Overrides, SliceProgress } from '../job/run';
import {
  ACTIVITY_PREFIX,
  AUDIT_WORKFLOW,
  EVALUATE_WORKFLOW,
  handoverOf,
  MEMO_KEY,
  PROMOTE_WORKFLOW,
  UNFINISHED,
} from '../job/run';
import { countsOf } from '../job/tally';
import { duration, milliseconds } from '../job/values';
import { ownSearchAttributes } from '../temporal/search-attributes';
import { quoted } from '../util/quoted';
import { shellWord } from '../util/shell-word';
import { isCurrent, withLag, withSlice, withSync } from './follow-progress';
import { isTerminatedFollow, type JobStatus, memoOf, statusOf } from './status';

/** A query needs a worker. Without an answer in this time, the workflow's memo has to do. */
const QUERY_TIMEOUT_MS = 3000;
/** The category of a failure that is no error. Of those that are retried, only waits have it. */
const BENIGN = 1;
/** The state of a workflow task that no worker has taken. */
const SCHEDULED = 1;

type PendingActivity = NonNullable<WorkflowExecutionDescription['raw']['pendingActivities']>[number];

/** Where a status has the result of each workflow that gives no `report`. */
const OTHER_RESULTS: Record<string, keyof JobStatus> = {
  [AUDIT_WORKFLOW]: 'audit',
  [EVALUATE_WORKFLOW]: 'evaluation',
  [PROMOTE_WORKFLOW]: 'promotion',
};

/** Settings that replace the job's own for the rest of its life. */
export interface ResumeOptions {
  /** How many rows may be rejected before the job fails. */
  maxBadRows?: number;
  /** How long a transient error is retried, such as `2h`. */
  retryFor?: string;
  /** Chunks under way at once, over all workers. */
  concurrency?: number;
}

const resumeSchema = z.strictObject({
  maxBadRows: jobSchema.shape.maxBadRows.unwrap().optional(),
  retryFor: duration.optional(),
  concurrency: jobSchema.shape.concurrency.unwrap().optional(),
});

/** One job, by its workflow id. It follows the job through continue-as-new and `resume`. */
export class MilvusJob<Result = Report> {
  private readonly handle: WorkflowHandle;

  constructor(
    private readonly client: Client,
    readonly id: string,
    /** Whether `start` found this job already running. */
    readonly attached = false,
  ) {
    this.handle = client.workflow.getHandle(id);
  }

  /** Waits for the job to end. If it did not succeed, throws a `JobError` that says why and what was written. */
  async result(): Promise<Result> {
    try {
      return await this.known(this.handle.result());
    } catch (error) {
      if (!(error instanceof WorkflowFailedError)) throw error;
      const { cause } = error;
      if (cause instanceof ApplicationFailure) {
        const details = cause.details?.[0] as FailureDetails | undefined;
        throw new JobError(cause.type as JobErrorKind, cause.message, { details });
      }
      const how =
        cause instanceof CancelledFailure ? 'The job was cancelled.' : `The job was stopped: ${messageOf(cause)}.`;
      const memo = memoOf(await this.describe());
      const outcome = memo?.outcome ?? `To continue, run \`temporal-milvus resume ${shellWord(this.id)}\`.`;
      const [counts, nextStep] = [countsOf(memo?.progress ?? {}), memo?.failure?.nextStep ?? 'resume'];
      throw new JobError('Cancelled', `${how}\n${outcome}`, { details: { kind: 'Cancelled', counts, nextStep } });
    }
  }

  async progress(): Promise<Progress> {
    return (await this.progressOf(await this.describe())) ?? NOT_BEGUN;
  }

  /** Works without a worker, though a running job's progress is then as of its last change of phase. */
  async status(): Promise<JobStatus> {
    const description = await this.describe();
    const status = statusOf(description);
    if (status.state === 'running' || isTerminatedFollow(description))
      status.progress = await this.progressOf(description);
    if (status.state === 'running') return status;
    return this.result().then(
      (result) => ({ ...status, [OTHER_RESULTS[status.workflow] ?? 'report']: result }),
      (error) => (error instanceof JobError ? { ...status, error: error.message } : Promise.reject(error)),
    );
  }

  /** Chunks under way stop within seconds, and start again on `resume`. */
  async pause(): Promise<void> {
    await this.whileRunning(() => this.handle.signal('pause'));
  }

  /** Continues after a pause; or, if the job failed or was cancelled, from the receipts of the chunks that it finished. */
  async resume(options: ResumeOptions = {}): Promise<void> {
    const { retryFor, ...others } = parseWith(resumeSchema, options, 'What to resume with');
    const given = Object.entries({ ...others, retryForMs: retryFor && milliseconds(retryFor) });
    const changes: Overrides = Object.fromEntries(given.filter(([, value]) => value !== undefined));
    const description = await this.describe();
    const { state } = statusOf(description);
    if (state === 'running' && Object.keys(changes).length > 0) {
      throw new JobError(
        'BadInput',
        `The job ${quoted(this.id)} is running, so its settings stay. To change them, run \`temporal-milvus cancel ${shellWord(this.id)}\` first.`,
      );
    }
    if (state === 'running') return this.handle.signal('resume');
    if (state === 'completed')
      throw new JobError('BadInput', `The job ${quoted(this.id)} has succeeded, so there is nothing to resume.`);

    const { history } = await this.client.workflowService.getWorkflowExecutionHistory({
      namespace: this.client.options.namespace,
      execution: { workflowId: this.id, runId: description.runId },
      maximumPageSize: 1,
    });
    const [input, handover] = await this.decode(
      history?.events?.[0]?.workflowExecutionStartedEventAttributes?.input?.payloads,
    );
    const last = memoOf(description) ?? (handover as Partial<JobMemo> | undefined) ?? {};
    const { [MEMO_KEY]: _, ...memo } = description.memo ?? {};
    await this.client.workflow.start(description.type, {
      workflowId: this.id,
      taskQueue: description.taskQueue,
      args: [input, handoverOf(description.type, { ...last, overrides: { ...last.overrides, ...changes } })],
      memo,
      priority: description.priority,
      typedSearchAttributes: ownSearchAttributes(description.typedSearchAttributes),
      staticSummary: await description.staticSummary(),
    });
  }

  /** Limits the whole job to this many rows a second. 0 lifts the limit. */
  async throttle(rowsPerSecond: number): Promise<void> {
    if (!(rowsPerSecond >= 0 && Number.isFinite(rowsPerSecond))) {
      throw new JobError('BadInput', 'The rate must be a number of rows a second, or 0 for no limit.');
    }
    await this.whileRunning(() => this.handle.signal('throttle', rowsPerSecond));
  }

  /** Asks the job to stop. It waits for its writers and imports, and then `result` tells what was written. */
  async cancel(): Promise<void> {
    await this.whileRunning(() => this.handle.cancel());
  }

  /** @internal Nothing, if Temporal has no such job, or no longer has it. */
  statusIfKnown(): Promise<JobStatus | undefined> {
    return this.status().catch((error) => (error instanceof JobError ? undefined : Promise.reject(error)));
  }

  /** @internal Whether the workflow has a task that no worker takes within `ms`. */
  async waitsForWorker(ms: number): Promise<boolean> {
    const before = await this.describe();
    await sleep(ms, undefined, { ref: false });
    const { historyLength, raw } = await this.describe();
    return historyLength === before.historyLength && raw.pendingWorkflowTask?.state === SCHEDULED;
  }

  /** @internal For a follow that cannot be cancelled, since it has no worker. */
  async terminate(reason: string): Promise<void> {
    await this.handle.terminate(reason);
  }

  /** @internal The folder that holds the job's staged files and rejected rows. */
  async folder(): Promise<string | undefined> {
    return memoOf(await this.describe())?.folder;
  }

  private async progressOf(description: WorkflowExecutionDescription): Promise<Progress | undefined> {
    const noted = memoOf(description)?.progress;
    if (!noted && (description.raw.pendingWorkflowTask?.attempt ?? 0) > 1)
      return { ...NOT_BEGUN, retrying: CANNOT_BEGIN };
    if (!noted) return undefined;
    if (description.status.name !== 'RUNNING') {
      const slice = isTerminatedFollow(description) && (await this.uncountedSlice(description));
      return withLag(slice ? withSlice(noted, slice) : noted, false);
    }
    const asked = this.client.withDeadline(Date.now() + QUERY_TIMEOUT_MS, () =>
      this.handle.query<Progress>('progress'),
    );
    const progress = await asked.catch(() => noted);

    for (const activity of description.raw.pendingActivities ?? []) {
      const { lastFailure } = activity;
      const details = await this.heartbeatOf(activity);
      if (progress.phase === noted.phase) progress.rowsDone += details?.rows ?? 0;
      const isUnfinished = lastFailure?.applicationFailureInfo?.type === UNFINISHED;
      progress.note ??= (isUnfinished ? lastFailure.message : undefined) ?? details?.note;
      const hasRecovered = details?.slice !== undefined && details.isRunning && isCurrent(details.slice.follow);
      if (lastFailure && !isUnfinished && !hasRecovered && !progress.retrying) {
        progress.retrying = lastFailure.message ?? undefined;
        if (lastFailure.applicationFailureInfo?.category === BENIGN) progress.isWaiting = true;
      }
      if (details?.slice) Object.assign(progress, withSlice(progress, details.slice));
    }
    const sync =
      progress.follow?.sync &&
      (await new MilvusJob(this.client, progress.follow.sync.id).progress().catch(() => undefined));
    const shown = sync ? withSync(progress, sync) : progress;
    const isKeepingUp = !shown.paused && !shown.retrying && !sync;
    return withLag({ ...shown, rowsDone: Math.min(shown.rowsDone, shown.rows) }, isKeepingUp);
  }

  /** The slice that a terminated follow had not counted: one that was still running, or one that ended as its worker stopped. */
  private async uncountedSlice({ raw, runId }: WorkflowExecutionDescription): Promise<SliceProgress | undefined> {
    const [pending] = raw.pendingActivities ?? [];
    if (pending) return (await this.heartbeatOf(pending))?.slice;
    const events = (await this.client.workflow.getHandle(this.id, runId).fetchHistory()).events ?? [];
    const last = events.findLast(
      (event) => event.activityTaskCompletedEventAttributes ?? event.workflowTaskCompletedEventAttributes,
    );
    const completed = last?.activityTaskCompletedEventAttributes;
    if (!completed) return undefined;
    const { activityId, activityType } =
      events[Number(completed.scheduledEventId) - 1]!.activityTaskScheduledEventAttributes!;
    if (activityType?.name !== `${ACTIVITY_PREFIX}followSlice`) return undefined;
    return (await this.decode(completed.result?.payloads, activityId!))[0] as SliceProgress;
  }

  private async heartbeatOf({ activityId, heartbeatDetails }: PendingActivity): Promise<HeartbeatDetails | undefined> {
    const [details] = (await this.decode(heartbeatDetails?.payloads, activityId!)) as HeartbeatDetails[];
    return details;
  }

  /** A codec may keep a key for each workflow or activity, so it is told whose payloads these are. */
  private async decode(payloads?: Payload[] | null, activityId?: string): Promise<unknown[]> {
    const { loadedDataConverter, namespace } = this.client.options;
    const owner = { namespace, workflowId: this.id };
    const context: SerializationContext = activityId
      ? { type: 'activity', ...owner, activityId, isLocal: false }
      : { type: 'workflow', ...owner };
    let decoded = payloads ?? [];
    for (const codec of loadedDataConverter.payloadCodecs.toReversed()) decoded = await codec.decode(decoded, context);
    return arrayFromPayloads(loadedDataConverter.payloadConverter, decoded, context);
  }

  private describe(): Promise<WorkflowExecutionDescription> {
    return this.known(this.handle.describe());
  }

  private async whileRunning(act: () => Promise<unknown>): Promise<void> {
    const { state } = statusOf(await this.describe());
    if (state !== 'running')
      throw new JobError('BadInput', `The job ${quoted(this.id)} is not running: its state is ${state}.`);
    await act();
  }

  private known<Value>(call: Promise<Value>): Promise<Value> {
    return call.catch((error) => {
      if (!(error instanceof WorkflowNotFoundError)) throw error;
      throw new JobError(
        'BadInput',
        `There is no job ${quoted(this.id)}. \`temporal-milvus status\` lists those there are.`,
      );
    });
  }
}

const CANNOT_BEGIN =
  "A worker cannot run the job's workflow. Check that every worker has our workflows, and the payload codec if there is one.";

const NOT_BEGUN: Progress = {
  phase: 'waiting',
  chunksDone: 0,
  chunks: 0,
  rowsDone: 0,
  rows: 0,
  paused: false,
  ...countsOf({}),
};
