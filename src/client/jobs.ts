import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  type Client,
  ScheduleAlreadyRunning,
  type ScheduleHandle,
  ScheduleOverlapPolicy,
  WorkflowExecutionAlreadyStartedError,
  type WorkflowOptions,
} from '@temporalio/client';
import type { AuditReport } from '../job/audit';
import { JobError } from '../job/errors';
import {
  type EvaluateInput,
  type Evaluation,
  evaluateSchema,
  type PromoteInput,
  type Promotion,
  promoteSchema,
} from '../job/evaluation';
import { type Job, type JobSpec, targetOf } from '../job/job';
import { parseWith } from '../job/parse';
import {
  AUDIT_WORKFLOW,
  type AuditInput,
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
import {
  type DatabricksToZillizJob,
  type MilvusBulkInsertJob,
  type MilvusToMilvusJob,
  type MysqlToMilvusJob,
  resolveJob,
} from '../job/shorthands';
import { duration, milliseconds } from '../job/values';
import { quoted } from '../util/quoted';
import { MilvusJob } from './job';
import { isOurs, type ScheduleStatus, scheduleStatusOf } from './schedule-status';
import { type JobStatus, queryText, statusOf } from './status';

/** The input of each workflow. */
interface Inputs {
  milvusTransfer: Job;
  mysqlToMilvus: MysqlToMilvusJob;
  milvusToMilvus: MilvusToMilvusJob;
  databricksToZilliz: DatabricksToZillizJob;
  milvusBulkInsert: MilvusBulkInsertJob;
}

/** These go to Temporal as they are, and `resume` keeps them. `priority` has the fairness key and weight too. */
export type TemporalOptions = Pick<WorkflowOptions, 'priority' | 'typedSearchAttributes' | 'searchAttributes' | 'memo'>;

export interface StartJobOptions<Workflow extends JobWorkflow = JobWorkflow> extends TemporalOptions {
  /** The id of the workflow or schedule. Default: the job's `name`, or else a new one; for a schedule, the collection's name. */
  id?: string;
  /** Default: `milvusTransfer`. */
  workflow?: Workflow;
}

export interface ScheduleJobOptions<Workflow extends JobWorkflow = JobWorkflow> extends StartJobOptions<Workflow> {
  /** Such as `15m` or `1h`. Give this or `cron`. */
  every?: string;
  /** In UTC, unless it begins with `CRON_TZ=`. */
  cron?: string;
  /** Schedule an audit of the job, and not the job itself. */
  audit?: boolean | { repair?: boolean };
}

export interface AuditJobOptions<Workflow extends JobWorkflow = JobWorkflow> extends StartJobOptions<Workflow> {
  /** Write again the rows that are wrong, and with `sync.deletes` delete those that are extra. */
  repair?: boolean;
}

export interface RebuildJobOptions<Workflow extends JobWorkflow = JobWorkflow> extends StartJobOptions<Workflow> {
  /** Begin a new candidate, learn its models again and embed every text, even where nothing has changed. */
  fresh?: boolean;
}

export interface FollowJobOptions<Workflow extends JobWorkflow = JobWorkflow> extends StartJobOptions<Workflow> {
  /** Poll the job's sync, even where the database's log could serve. */
  poll?: boolean;
}

export type EvaluateOptions = Omit<EvaluateInput, 'collection'> & Omit<StartJobOptions, 'workflow'>;
export type PromoteOptions = Omit<PromoteInput, 'collection'> & Omit<StartJobOptions, 'workflow'>;

interface Action extends TemporalOptions {
  workflowType: string;
  taskQueue: string;
  args: unknown[];
  staticSummary: string;
}

const CANCEL_PATIENCE_MS = 30_000;
const ACTIVITY_QUEUE = 2;
/** Temporal remembers a poller for minutes, but a live one asks again at least every minute. */
const POLLER_LIFE_SECONDS = 75;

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
    const { spec, ...action } = this.actionFor(job, options);
    return this.launch(options.id ?? spec.name ?? `${targetOf(spec)}-${randomBytes(4).toString('hex')}`, action);
  }

  /** Starts to compare the job's source with its collection. The default id ends in `-audit`, or `-repair`. */
  async audit<Workflow extends JobWorkflow = 'milvusTransfer'>(
    job: Inputs[Workflow],
    options: AuditJobOptions<Workflow> = {},
  ): Promise<MilvusJob<AuditReport>> {
    const { spec, ...action } = this.actionFor(job, options, options);
    return this.launch(options.id ?? auditId(spec, options), action);
  }

  /** Starts to build a candidate beside the job's live collection, or to catch it up. The default id ends in `-rebuild`. */
  async rebuild<Workflow extends JobWorkflow = 'milvusTransfer'>(
    job: Inputs[Workflow],
    options: RebuildJobOptions<Workflow> = {},
  ): Promise<MilvusJob> {
    const { spec, ...action } = this.actionFor(job, options);
    const input: RebuildInput = { job, fresh: options.fresh, workflow: options.workflow };
    const id = options.id ?? `${spec.name ?? targetOf(spec)}-rebuild`;
    return this.launch(id, { ...action, workflowType: REBUILD_WORKFLOW, args: [input] });
  }

  /** Starts to measure a collection's search quality, beside that of its candidate. */
  async evaluate(collection: string, options: EvaluateOptions = {}): Promise<MilvusJob<Evaluation>> {
    const input = parseWith(evaluateSchema, { collection, ...inputIn(options) }, 'What to evaluate');
    const action = this.actionOn(collection, EVALUATE_WORKFLOW, input, options);
    return this.launch(options.id ?? `${collection}-evaluate-${randomBytes(4).toString('hex')}`, action);
  }

  /** Starts to make an alias's candidate live. If the gate fails, the result is a `JobError` of the kind `GateFailed`. */
  async promote(collection: string, options: PromoteOptions = {}): Promise<MilvusJob<Promotion>> {
    const input = parseWith(promoteSchema, { collection, ...inputIn(options) }, 'What to promote');
    const action = this.actionOn(collection, PROMOTE_WORKFLOW, input, options);
    return this.launch(options.id ?? `${collection}-promote`, action);
  }

  /** Starts to keep the job's collection in step within seconds, until it is cancelled. The default id ends in `-follow`. */
  async follow<Workflow extends JobWorkflow = 'milvusTransfer'>(
    job: Inputs[Workflow],
    options: FollowJobOptions<Workflow> = {},
  ): Promise<MilvusJob<never>> {
    const { spec, ...action } = this.actionFor(job, options);
    const input: FollowInput = { job, poll: options.poll, workflow: options.workflow };
    const id = options.id ?? `${spec.name ?? targetOf(spec)}-follow`;
    return this.launch(id, { ...action, workflowType: FOLLOW_WORKFLOW, args: [input] });
  }

  /** Cancels a follow, and has a worker remove what it made in its source, such as a replication slot. Says what that was. */
  async unfollow(id: string): Promise<string[]> {
    const isKnown = await this.stopFollow(id);
    const action = this.actionOn(id, UNFOLLOW_WORKFLOW, { id });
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
    const waitMs = (await this.hasWorker()) ? CANCEL_PATIENCE_MS : 0;
    const ended = await Promise.race([Promise.allSettled([job.result()]), sleep(waitMs, null, { ref: false })]);
    if (!ended) await job.terminate('It was unfollowed.').catch(() => {});
    return true;
  }

  get(id: string): MilvusJob {
    return new MilvusJob(this.client, id);
  }

  /** The latest run of each job of this task queue that Temporal still has. */
  async *list(): AsyncIterable<JobStatus> {
    const [queue, types] = [queryText(this.taskQueue), WORKFLOWS.map(queryText).join(', ')];
    const query = `TaskQueue = ${queue} AND WorkflowType IN (${types}) AND ExecutionStatus != 'ContinuedAsNew'`;
    const seen = new Set<string>();
    for await (const info of this.client.workflow.list({ query })) {
      if (seen.has(info.workflowId)) continue;
      seen.add(info.workflowId);
      yield statusOf(info);
    }
  }

  /** Creates the job's Temporal Schedule, or updates it. A tick is skipped while the last run is still going. */
  async schedule<Workflow extends JobWorkflow = 'milvusTransfer'>(
    job: Inputs[Workflow],
    options: ScheduleJobOptions<Workflow>,
  ): Promise<ScheduleHandle> {
    const { every, cron } = options;
    if ((every === undefined) === (cron === undefined))
      throw new JobError('BadInput', 'A schedule needs either `every` or `cron`, and not both.');
    const audit = options.audit === true ? {} : options.audit || undefined;
    const { spec: jobSpec, ...start } = this.actionFor(job, options, audit);
    const scheduleId = options.id ?? (audit ? auditId(jobSpec, audit) : (jobSpec.name ?? targetOf(jobSpec)));
    const action = { type: 'startWorkflow', ...start, workflowId: scheduleId } as const;
    const spec =
      every === undefined
        ? { cronExpressions: [cron!] }
        : { intervals: [{ every: milliseconds(parseWith(duration, every, 'The interval')) }] };
    try {
      return await this.client.schedule.create({
        scheduleId,
        spec,
        action,
        policies: { overlap: ScheduleOverlapPolicy.SKIP },
      });
    } catch (error) {
      if (!(error instanceof ScheduleAlreadyRunning)) throw error;
      const handle = this.client.schedule.getHandle(scheduleId);
      await handle.update((schedule) => ({ ...schedule, spec, action }));
      return handle;
    }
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
  async hasWorker(): Promise<boolean> {
    const { pollers } = await this.client.workflowService.describeTaskQueue({
      namespace: this.client.options.namespace,
      taskQueue: { name: this.taskQueue },
      taskQueueType: ACTIVITY_QUEUE,
    });
    return pollers.some(
      ({ lastAccessTime }) => Date.now() / 1000 - Number(lastAccessTime?.seconds ?? 0) < POLLER_LIFE_SECONDS,
    );
  }

  private async launch<Result>(workflowId: string, { workflowType, ...action }: Action): Promise<MilvusJob<Result>> {
    try {
      await this.client.workflow.start(workflowType, { ...action, workflowId });
      return new MilvusJob(this.client, workflowId);
    } catch (error) {
      if (error instanceof WorkflowExecutionAlreadyStartedError) return new MilvusJob(this.client, workflowId, true);
      throw error;
    }
  }

  private actionOn(collection: string, workflowType: string, input: unknown, options: TemporalOptions = {}): Action {
    const staticSummary = asCode(collection).slice(0, 150);
    return { ...passedOn(options), workflowType, taskQueue: this.taskQueue, args: [input], staticSummary };
  }

  private actionFor(
    input: unknown,
    { workflow = 'milvusTransfer', ...options }: StartJobOptions,
    audit?: { repair?: boolean },
  ): Action & { spec: JobSpec } {
    const spec = resolveJob({ workflow, input });
    const route = [
      spec.source.type,
      ...spec.transforms.map(({ type }) => type),
      `${spec.sink.type} ${asCode(targetOf(spec))}`,
    ];
    return {
      ...passedOn(options),
      spec,
      workflowType: audit ? AUDIT_WORKFLOW : workflow,
      taskQueue: this.taskQueue,
      args: [audit ? ({ job: input, repair: audit.repair, workflow } satisfies AuditInput) : input],
      staticSummary: route.join(' → ').slice(0, 150),
    };
  }
}

/** Temporal's UI reads a summary as Markdown. */
function asCode(name: string): string {
  return `\`${name.replace(/[^\w-]/g, '_')}\``;
}

export function noFollow(id: string): JobError {
  return new JobError(
    'BadInput',
    `There is no follow ${quoted(id)}. \`temporal-milvus status\` lists the jobs that there are.`,
  );
}

function auditId(spec: JobSpec, { repair }: { repair?: boolean }): string {
  return `${spec.name ?? targetOf(spec)}-${repair ? 'repair' : 'audit'}`;
}

function passedOn({ priority, typedSearchAttributes, searchAttributes, memo }: TemporalOptions): TemporalOptions {
  return { priority, typedSearchAttributes, searchAttributes, memo };
}

function inputIn(options: EvaluateOptions | PromoteOptions): object {
  return Object.fromEntries(Object.entries(options).filter(([name]) => name !== 'id' && !(name in passedOn({}))));
}
