import { ApplicationFailure, Context } from '@temporalio/activity';
import { ApplicationFailureCategory } from '@temporalio/common';
import { LRUCache } from 'lru-cache';
import { START_AGAIN } from '../job/errors';
import { RESET } from '../job/run';

const LOOK_TIMEOUT_MS = 10_000;

/** By run id. */
const originals = new LRUCache<string, string>({ max: 1000 });

/** A reset copies a run's first event, which goes on naming the run that it was written for. */
export async function originalRunId(): Promise<string> {
  const { client, info } = Context.current();
  const execution = info.workflowExecution!;
  if (!originals.has(execution.runId)) {
    const request = { namespace: client.options.namespace, execution, maximumPageSize: 1 };
    const { history } = await client.withDeadline(Date.now() + LOOK_TIMEOUT_MS, () =>
      client.workflowService.getWorkflowExecutionHistory(request),
    );
    const original = history?.events?.[0]?.workflowExecutionStartedEventAttributes?.originalExecutionRunId;
    originals.set(execution.runId, original || execution.runId);
  }
  return originals.get(execution.runId)!;
}

/** A reset run believes in a lock and in staged files that may since have changed, so no step works for it. */
export async function refuseIfReset(): Promise<void> {
  if ((await originalRunId()) === Context.current().info.workflowExecution!.runId) return;
  throw ApplicationFailure.create({
    message: `The job was reset. ${START_AGAIN}`,
    type: RESET,
    nonRetryable: true,
    category: ApplicationFailureCategory.BENIGN,
  });
}
