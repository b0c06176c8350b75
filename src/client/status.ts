import type { WorkflowExecutionInfo } from '@temporalio/client';
import type { AuditReport } from '../job/audit';
import type { Progress, Report } from '../job/report';
import { type AUDIT_WORKFLOW, type JobMemo, type JobWorkflow, MEMO_KEY } from '../job/run';

export interface JobStatus {
  id: string;
  workflow: JobWorkflow | typeof AUDIT_WORKFLOW;
  state: 'running' | 'completed' | 'failed' | 'cancelled';
  startedAt: Date;
  endedAt?: Date;
  /** Absent until a worker has taken the job up. */
  progress?: Progress;
  report?: Report;
  /** In place of `report`, for an audit. */
  audit?: AuditReport;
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

export function statusOf(info: Omit<WorkflowExecutionInfo, 'raw'>): JobStatus {
  return {
    id: info.workflowId,
    workflow: info.type as JobStatus['workflow'],
    state: STATES[info.status.name] ?? 'failed',
    startedAt: info.startTime,
    endedAt: info.closeTime,
    progress: memoOf(info)?.progress,
  };
}
