import { workflowInfo } from '@temporalio/workflow';
import { AUDIT_WORKFLOW, EVALUATE_WORKFLOW, FOLLOW_WORKFLOW, PROMOTE_WORKFLOW, REBUILD_WORKFLOW } from '../job/run';

const OPERATIONS: Record<string, string> = {
  [AUDIT_WORKFLOW]: 'audit',
  [REBUILD_WORKFLOW]: 'rebuild',
  [EVALUATE_WORKFLOW]: 'evaluate',
  [PROMOTE_WORKFLOW]: 'promote',
  [FOLLOW_WORKFLOW]: 'follow',
};

/** The command that starts such a workflow as this one, as a label of its metrics. */
export function operation(): string {
  return OPERATIONS[workflowInfo().workflowType] ?? (isScheduled() ? 'schedule' : 'run');
}

export function isScheduled(): boolean {
  const { cronSchedule, typedSearchAttributes } = workflowInfo();
  return Boolean(cronSchedule || typedSearchAttributes.get({ name: 'TemporalScheduledById', type: 'KEYWORD' }));
}
