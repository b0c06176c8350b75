import { randomBytes } from 'node:crypto';
import { type Client, type ScheduleHandle, WorkflowExecutionAlreadyStartedError } from '@temporalio/client';
import type { AuditReport } from '../job/audit';
import { JobError } from '../job/errors';
import { type Evaluation, evaluateSchema, type Promotion, promoteSchema } from '../job/evaluation';
import { targetOf } from '../job/job';
import { parseWith } from '../job/parse';
import {
  DEFAULT_TASK_QUEUE,
  EVALUATE_WORKFLOW,
  FOLLOW_WORKFLOW,
  type FollowInput,
  type JobWorkflow,
  PROMOTE_WORKFLOW,
  REBUILD_WORKFLOW,
  type RebuildInput,
  UNFOLLOW_WORKFLOW,
  WORKFLOWS,
} from '../job/run';
import { quoted } from '../util/quoted';
import { type Action, actionFor, actionOn, auditId, inputIn, nameOf } from './actions';
import { MilvusJob } from './job';
import type {
  AuditJobOptions,
  EvaluateOptions,
  FollowJobOptions,
  Inputs,
  PromoteOptions,
  RebuildJobOptions,
  ScheduleJobOptions,
  StartJobOptions,
} from './options';
import { saveSchedule } from './schedule';
import { isOurs, type ScheduleStatus, scheduleStatusOf } from './schedule-status';
import { isTerminatedFollow, type JobStatus, statusOf } from './status';
import { isPolled, latestRuns } from './task-queue';

/** How long a worker is given to take a cancellation up, and then to finish it. */
const CANCEL_PATIENCE_MS = { begin: 3000, finish: 30_000 };

/** Starts, finds and schedules jobs. */
export class MilvusJobs {
  private readonly taskQueue: string;

  constructor(
    private readonly client: Client,
    options: { taskQueue?: string } = {},
  ) {
    this.taskQueue = options.taskQueue ?? DEFAULT_TASK_QUEUE;
  }

  /** Checks the job and starts it. If one of that id is running, gives that one instead, marked as `attached`. */
  async start<Workflow extends JobWorkflow = 'milvusTransfer'>(
    job: Inputs[Workflow],
    options: StartJobOptions<Workflow> = {},
  ): Promise<MilvusJob> {
    const { spec, action } = actionFor(job, options);
    return this.launch(options.id ?? spec.name ?? `${targetOf(spec)}-${randomBytes(4).toString('hex')}`, action);
  }

  /** Starts to compare the job's source with its collection. The default id ends in `-audit`, or `-repair`. */
  async audit<Workflow extends JobWorkflow = 'milvusTransfer'>(
    job: Inputs[Workflow],
    options: AuditJobOptions<Workflow> = {},
  ): Promise<MilvusJob<AuditReport>> {
    const { spec, action } = actionFor(job, options, options);
    return this.launch(options.id ?? auditId(spec, options), action);
  }

  /** Starts to build a candidate beside the job's live collection, or to catch it up. The default id ends in `-rebuild`. */
  async rebuild<Workflow extends JobWorkflow = 'milvusTransfer'>(
    job: Inputs[Workflow],
    options: RebuildJobOptions<Workflow> = {},
  ): Promise<MilvusJob> {
    const { spec, action } = actionFor(job, options);
    const input: RebuildInput = { job, fresh: options.fresh, workflow: options.workflow };
    const id = options.id ?? `${nameOf(spec)}-rebuild`;
    return this.launch(id, { ...action, workflowType: REBUILD_WORKFLOW, args: [input] });
  }

  /** Starts to measure a collection's search quality, beside that of its candidate. */
  async evaluate(collection: string, options: EvaluateOptions = {}): Promise<MilvusJob<Evaluation>> {
    const input = parseWith(evaluateSchema, { collection, ...inputIn(options) }, 'What to evaluate');
    const action = actionOn(collection, EVALUATE_WORKFLOW, input, options);
    return this.launch(options.id ?? `${collection}-evaluate-${randomBytes(4).toString('hex')}`, action);
  }

  /** Starts to make an alias's candidate live. If the gate fails, the result is a `JobError` of the kind `GateFailed`. */
  async promote(collection: string, options: PromoteOptions = {}): Promise<MilvusJob<Promotion>> {
    const input = parseWith(promoteSchema, { collection, ...inputIn(options) }, 'What to promote');
    const action = actionOn(collection, PROMOTE_WORKFLOW, input, options);
    return this.launch(options.id ?? `${collection}-promote`, action);
  }

  /** Starts to keep the job's collection in step within seconds, until it is cancelled. The default id ends in `-follow`. */
  async follow<Workflow extends JobWorkflow = 'milvusTransfer'>(
    job: Inputs[Workflow],
    options: FollowJobOptions<Workflow> = {},
  ): Promise<MilvusJob<never>> {
    const { spec, action } = actionFor(job, options);
    const input: FollowInput = { job, poll: options.poll, workflow: options.workflow };
    const id = options.id ?? `${nameOf(spec)}-follow`;
    return this.launch(id, { ...action, workflowType: FOLLOW_WORKFLOW, args: [input] });
  }

  /** Cancels a follow, and has a worker remove what it made in its source, such as a replication slot. Says what that was. */
  async unfollow(id: string): Promise<string[]> {
    const isKnown = await this.stopFollow(id);
    const action = actionOn(id, UNFOLLOW_WORKFLOW, { id });
    const removed = await (await this.launch<string[] | null>(`${id}-unfollow`, action)).result();
    if (!isKnown && !removed) throw noFollow(id);
    return removed ?? [];
  }

  /** @internal Ends a follow, if need be without a worker. Says whether Temporal knows it. */
  async stopFollow(id: string): Promise<boolean> {
    const job = this.get(id);
    const status = await job.statusIfKnown();
    if (status && status.workflow !== FOLLOW_WORKFLOW) throw noFollow(id);
    if (status?.state !== 'running') return status !== undefined;
    await job.cancel();
    let ended = false;
    const ending = Promise.allSettled([job.result()]).then(() => {
      ended = true;
    });
    const patience = async () => {
      const deadline = Date.now() + CANCEL_PATIENCE_MS.finish;
      // Temporal still lists a worker that has just stopped, and offers it the task for some seconds.
      while (!ended && Date.now() < deadline && (await this.hasWorker())) {
        if (await job.waitsForWorker(CANCEL_PATIENCE_MS.begin)) return;
      }
    };
    await Promise.race([ending, patience()]);
    if (!ended) await job.terminate('It was unfollowed.').catch(() => {});
    return true;
  }

  get(id: string): MilvusJob {
    return new MilvusJob(this.client, id);
  }

  /** The latest run of each job of this task queue that Temporal still has. */
  async *list(): AsyncIterable<JobStatus> {
    for await (const run of latestRuns(this.client, this.taskQueue, WORKFLOWS)) {
      yield (isTerminatedFollow(run) && (await this.get(run.workflowId).statusIfKnown())) || statusOf(run);
    }
  }

  /** @internal The follows of this task queue that a failure has stopped, and that nobody has resumed. */
  async *failedFollows(): AsyncIterable<JobStatus> {
    for await (const { workflowId, status } of latestRuns(this.client, this.taskQueue, [FOLLOW_WORKFLOW])) {
      // The list is a moment behind, and lacks the failure.
      const follow = status.name === 'FAILED' ? await this.get(workflowId).statusIfKnown() : undefined;
      if (follow?.state === 'failed') yield follow;
    }
  }

  /** Creates the job's Temporal Schedule, or updates it. A tick is skipped while the last run is still going. */
  async schedule<Workflow extends JobWorkflow = 'milvusTransfer'>(
    job: Inputs[Workflow],
    options: ScheduleJobOptions<Workflow>,
  ): Promise<ScheduleHandle> {
    return saveSchedule(this.client, this.taskQueue, job, options);
  }

  /** A schedule's last runs, last success and next run; or nothing, if no schedule of that id starts a job. */
  scheduleStatus(id: string): Promise<ScheduleStatus | undefined> {
    return scheduleStatusOf(this.client, id);
  }

  /** The schedules that start jobs on this task queue. */
  async *listSchedules(): AsyncIterable<ScheduleStatus> {
    for await (const { scheduleId, action } of this.client.schedule.list()) {
      const status = isOurs(action?.workflowType) && (await scheduleStatusOf(this.client, scheduleId, this.taskQueue));
      if (status) yield status;
    }
  }

  /** Whether a worker has polled the task queue within about the last minute. */
  hasWorker(): Promise<boolean> {
    return isPolled(this.client, this.taskQueue);
  }

  private async launch<Result>(workflowId: string, { workflowType, ...action }: Action): Promise<MilvusJob<Result>> {
    try {
      await this.client.workflow.start(workflowType, { ...action, taskQueue: this.taskQueue, workflowId });
      return new MilvusJob(this.client, workflowId);
    } catch (error) {
      if (error instanceof WorkflowExecutionAlreadyStartedError) return new MilvusJob(this.client, workflowId, true);
      throw error;
    }
  }
}

export function noFollow(id: string): JobError {
  return new JobError(
    'BadInput',
    `There is no follow ${quoted(id)}. \`temporal-milvus status\` lists the jobs that there are.`,
  );
}
