import type { WorkflowOptions } from '@temporalio/client';
import type { EvaluateInput, PromoteInput } from '../job/evaluation';
import type { Job } from '../job/job';
import type { JobWorkflow } from '../job/run';
import type {
  DatabricksToZillizJob,
  MilvusBulkInsertJob,
  MilvusToMilvusJob,
  MysqlToMilvusJob,
} from '../job/shorthands';

/** The input of each workflow. */
export interface Inputs {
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
