// What passes between the workflows, the activities and the client. Running jobs hold these, so they may only grow.
import type { Progress } from './report';
import type { Tally } from './tally';

export const JOB_WORKFLOWS = [
  'milvusTransfer',
  'mysqlToMilvus',
  'milvusToMilvus',
  'databricksToZilliz',
  'milvusBulkInsert',
] as const;
export type JobWorkflow = (typeof JOB_WORKFLOWS)[number];

export const ACTIVITY_PREFIX = 'milvus.';
export const HEARTBEAT_TIMEOUT_MS = 20_000;
export const DEFAULT_TASK_QUEUE = 'milvus';
export const MEMO_KEY = 'milvus';
/** The type of the failure with which an activity steps aside when its job is paused. */
export const PAUSED = 'Paused';

export interface JobRequest {
  workflow: JobWorkflow;
  input: unknown;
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
}

/** The settings of a job that the workflow itself acts on. */
export interface JobLimits {
  retryForMs: number;
  maxBadRows: number;
  rowsPerSecond?: number;
}

/** The size of a plan: all that the workflow knows of it. */
export interface PlanSummary {
  plan: string;
  chunks: number;
  rows: number;
  /** Keys are compared in this many parts, each small enough for memory. */
  buckets: number;
  concurrency: number;
  /** The position of the next transform that must learn its model. */
  toLearn?: number;
  sync: boolean;
  imports: boolean;
  keysMayRepeat: boolean;
  /** Whether readers see nothing of the job until it has succeeded. */
  isHidden: boolean;
  /** For a resumed job, what the steps that it will not repeat had counted. */
  tally?: Tally;
}

/** The memo of a job's workflow, which can be read without a worker. */
export interface JobMemo {
  folder: string;
  plan?: string;
  /** As of the last change of phase, pause or rate. */
  progress: Progress;
  /** Of a job that failed or was cancelled: what was written, and how to continue. */
  outcome?: string;
}

/** The heartbeat of an activity. */
export interface HeartbeatDetails {
  rows?: number;
  note?: string;
  /** Since when attempts have failed without getting further than `reached`. */
  failingSince?: number;
  reached?: number;
  /** Still set when an attempt was killed. */
  isRunning?: boolean;
}

/** Escapes a workflow id as one level of a path. */
export function folderOf(workflowId: string): string {
  return workflowId.slice(0, 100).replace(/[^A-Za-z0-9_-]/g, '_');
}
