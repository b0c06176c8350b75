import type { WorkflowExecutionInfo } from '@temporalio/client';
import type { AuditReport } from '../job/audit';
import type { Evaluation, Promotion } from '../job/evaluation';
import type { Progress, Report } from '../job/report';
import { FOLLOW_WORKFLOW, type JobMemo, MEMO_KEY, type WORKFLOWS } from '../job/run';

export interface JobStatus {
  id: string;
  workflow: (typeof WORKFLOWS)[number];
  state: 'running' | 'completed' | 'failed' | 'cancelled';
  startedAt: Date;
  endedAt?: Date;
  /** Absent until a worker has taken the job up. */
  progress?: Progress;
  report?: Report;
  /** In place of `report`, for the workflows that give these. */
  audit?: AuditReport;
  evaluation?: Evaluation;
  promotion?: Promotion;
  /** Of a job that failed or was cancelled: the cause, what was written, and how to continue. */
  error?: string;
}

const STATES: Record<string, JobStatus['state']> = {
  RUNNING: 'running',
  CONTINUED_AS_NEW: 'running',
  PAUSED: 'running',
  COMPLETED: 'completed',
  CANCELLED: 'cancelled',
};

export function memoOf({ memo }: Pick<WorkflowExecutionInfo, 'memo'>): JobMemo | undefined {
  return memo?.[MEMO_KEY] as JobMemo | undefined;
}

/** That is how `unfollow` ends a follow that has no worker. Its memo then lacks the latest counts. */
export function isTerminatedFollow({ type, status }: Pick<WorkflowExecutionInfo, 'type' | 'status'>): boolean {
  return type === FOLLOW_WORKFLOW && status.name === 'TERMINATED';
}

export function statusOf(info: Omit<WorkflowExecutionInfo, 'raw'>): JobStatus {
  return {
    id: info.workflowId,
    workflow: info.type as JobStatus['workflow'],
    state: isTerminatedFollow(info) ? 'cancelled' : (STATES[info.status.name] ?? 'failed'),
    startedAt: info.startTime,
    endedAt: info.closeTime,
    progress: memoOf(info)?.progress,
  };
}

/** A value in a query of Temporal's list of workflows. */
export function queryText(text: string): string {
  return `'${text.replace(/['\\]/g, '\\$&')}'`;
}
