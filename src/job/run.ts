// What passes between the workflows, the activities and the client. Running jobs hold these, so they may only grow.
import type { FailureDetails } from './errors';
import type { FollowProgress, Progress, Verification } from './report';
import type { Tally } from './tally';

export const JOB_WORKFLOWS = [
  'milvusTransfer',
  'mysqlToMilvus',
  'milvusToMilvus',
  'databricksToZilliz',
  'milvusBulkInsert',
] as const;
export type JobWorkflow = (typeof JOB_WORKFLOWS)[number];

export const AUDIT_WORKFLOW = 'milvusAudit';
export const REBUILD_WORKFLOW = 'milvusRebuild';
export const EVALUATE_WORKFLOW = 'milvusEvaluate';
export const PROMOTE_WORKFLOW = 'milvusPromote';
export const FOLLOW_WORKFLOW = 'milvusFollow';
export const UNFOLLOW_WORKFLOW = 'milvusUnfollow';
export const WORKFLOWS = [
  ...JOB_WORKFLOWS,
  AUDIT_WORKFLOW,
  REBUILD_WORKFLOW,
  EVALUATE_WORKFLOW,
  PROMOTE_WORKFLOW,
  FOLLOW_WORKFLOW,
] as const;

/** The input of `milvusRebuild`. */
export interface RebuildInput<Job = unknown> {
  job: Job;
  /** Begin a new candidate, learn its models again and embed every text, even where nothing has changed. */
  fresh?: boolean;
  /** The workflow that `job` is written for. Default: `milvusTransfer`. */
  workflow?: JobWorkflow;
}

/** The input of `milvusAudit`. */
export interface AuditInput<Job = unknown> {
  job: Job;
  /** Write again the rows that are wrong, and with `sync.deletes` delete those that are extra. */
  repair?: boolean;
  /** The workflow that `job` is written for. Default: `milvusTransfer`. */
  workflow?: JobWorkflow;
}

export const ACTIVITY_PREFIX = 'milvus.';
export const HEARTBEAT_TIMEOUT_MS = 20_000;
export const DEFAULT_TASK_QUEUE = 'milvus';
export const MEMO_KEY = 'milvus';
/** The type of the failure with which an activity steps aside when its job is paused. */
export const PAUSED = 'Paused';
/** The type of the failure with which an activity refuses to work for a run that `temporal workflow reset` made. */
export const RESET = 'Reset';
/** The type of the failure with which an activity gives up its slot while a server is at work. */
export const UNFINISHED = 'Unfinished';

export interface JobRequest {
  workflow: JobWorkflow;
  input: unknown;
  /** Set where the job is to fill a candidate. */
  rebuild?: { fresh?: boolean };
  /** Whether a schedule or a follow started it, and not a person who has the job's file at hand. */
  isUnattended?: boolean;
  /** Whether a sync is to ignore its watermark. */
  readsAll?: boolean;
}

/** What an activity needs to find its job. */
export interface JobRef {
  /** The job's own folder in staging. It stays the same when the job is resumed. */
  folder: string;
  /** The key of the plan in force. */
  plan?: string;
  retryForMs: number;
  /** Set when the workflow repeats a step that may have done part of its work. */
  again?: boolean;
  /** Of a follow, which has no plan: whether it has reached its connections before. */
  hasRun?: boolean;
  /** In place of the job's own. */
  maxBadRows?: number;
  labels?: JobLabels;
}

/** What tells one job's metrics from another's. */
export interface JobLabels {
  job: string;
  collection: string;
  operation?: string;
}

/** What `resume` may change of a job. */
export interface Overrides {
  maxBadRows?: number;
  retryForMs?: number;
  concurrency?: number;
}

/** The settings of a job that the workflow itself acts on. */
export interface JobLimits {
  retryForMs: number;
  maxBadRows: number;
  rowsPerSecond?: number;
  /** A folder in staging that no other run has used. */
  folder?: string;
  labels?: JobLabels;
}

/** The size of a plan: all that the workflow knows of it. */
export interface PlanSummary {
  plan: string;
  chunks: number;
  rows: number;
  /** Keys are compared in this many parts, each small enough for memory. */
  buckets: number;
  concurrency: number;
  /** The most that the sink can bear. */
  maxConcurrency?: number;
  /** The position of the next transform that must learn its model. */
  toLearn?: number;
  /** Whether that transform's summaries can be merged into fewer. */
  canMerge?: boolean;
  sync: boolean;
  /** Absent from a sync that the first release began. */
  ledger?: { isSmall: boolean; mustLoad: boolean; changedChunks: number; units: number };
  /** Of an audit: the chunks of the collection, and the buckets of ledgers that must be sorted by passage. */
  audit?: { storedChunks: number; ledgerBuckets: number };
  imports: boolean;
  /** Whether two rows may have the same key. */
  keysMayRepeat: boolean;
  /** Whether a resumed job would read a row as it has since been fixed in the source. */
  rereadsSource?: boolean;
  /** The highest chunk that had a receipt when the target was prepared, or -1. */
  lastChunk?: number;
  /** Whether readers see nothing of the job until it has succeeded. */
  isHidden: boolean;
  /** Whether running the job again would add its rows a second time. */
  appends?: boolean;
  /** Whether the sink is a folder, which has nothing to index. */
  writesFiles?: boolean;
  /** For a resumed job, what the steps that it will not repeat had counted. */
  tally?: Tally;
  /** Where another job runs in place of the one that was asked for, its limits. */
  limits?: JobLimits;
}

/** Summaries are numbered: those of the chunks first, and then each level of merged ones. */
export interface SummaryRange {
  first: number;
  count: number;
}

/** How far the result is checked. */
export interface Check {
  level: Verification;
  /** Whether each chunk is still to be checked against its receipt. */
  byChunk: boolean;
  warning?: string;
}

/** The memo of a job's workflow, which can be read without a worker. */
export interface JobMemo {
  folder: string;
  plan?: string;
  overrides?: Overrides;
  /** As of the last change of phase, pause or rate. */
  progress: Progress;
  /** Of a job that failed or was cancelled: what was written, and how to continue. */
  outcome?: string;
  failure?: Pick<FailureDetails, 'kind' | 'nextStep'>;
}

/** What a resumed job is given of its last run. */
export function handoverOf(workflow: string, { folder, plan, overrides }: Partial<JobMemo>): Partial<JobMemo> {
  // Staged files belong to one plan, so a job that has none gets a new folder. What an audit or a promotion had read is
  // out of date.
  const keepsPlan = plan !== undefined && workflow !== AUDIT_WORKFLOW && workflow !== PROMOTE_WORKFLOW;
  return { ...(keepsPlan && { folder, plan }), overrides };
}

/** The input of `milvusFollow`. */
export interface FollowInput<Job = unknown> {
  job: Job;
  /** Poll the job's sync, even where the database's log could serve. */
  poll?: boolean;
  /** The workflow that `job` is written for. Default: `milvusTransfer`. */
  workflow?: JobWorkflow;
}

/** What a slice of a follow is told. */
export interface SliceRequest extends JobRequest {
  poll?: boolean;
  /** The sync that has run since the last slice asked for one. */
  synced?: { token?: string; collection: string; changed: boolean };
  /** Rows deleted in the last 24 hours. */
  deletedBefore: number;
  /** How long a follow that polls waited last. */
  waitMs?: number;
}

export interface SliceProgress {
  tally: Tally;
  follow: FollowProgress;
  /** The bad rows that are outstanding. */
  badRows: number;
}

export interface SliceResult extends SliceProgress {
  /** Set where the job's ordinary sync must run next. */
  sync?: { token?: string; why: string; readsAll: boolean };
  waitMs?: number;
  /** How long to wait before the next slice, as when another job wants the lock. */
  restMs?: number;
}

export const FOLLOW_HEARTBEAT_MS = 15_000;

/** The workflow id of a follow's syncs. */
export function syncIdOf(followId: string): string {
  return `${followId}-sync`;
}

/** The heartbeat of an activity. */
export interface HeartbeatDetails {
  rows?: number;
  note?: string;
  /** Since when attempts have failed without making progress. */
  failingSince?: number;
  /** The furthest that an attempt has come with work that a retry repeats. */
  reached?: number;
  /** What the server's work was at, when an attempt last looked. */
  waitedAt?: string;
  /** The results of work that later attempts need not repeat, by name. */
  done?: Record<string, { value: unknown }>;
  /** Still set when an attempt was killed. */
  isRunning?: boolean;
  /** What a slice of a follow has done so far. */
  slice?: SliceProgress;
}

/** Escapes a workflow id as one level of a path. */
export function folderOf(workflowId: string): string {
  return workflowId.slice(0, 100).replace(/[^A-Za-z0-9_-]/g, '_');
}
