import { ApplicationFailure, Context } from '@temporalio/activity';
import { ApplicationFailureCategory } from '@temporalio/common';
import { LRUCache } from 'lru-cache';
import { START_AGAIN } from '../job/errors';
import { RESET } from '../job/run';

const LOOK_TIMEOUT_MS = 10_000;

/** By run id. */
const madeByReset = new LRUCache<string, boolean>({ max: 1000 });

/** A reset run believes in a lock and in staged files that may since have changed, so no step works for it. */
export async function refuseIfReset(): Promise<void> {
  const { client, info } = Context.current();
  const execution = info.workflowExecution!;
  if (!madeByReset.has(execution.runId)) {
    const request = { namespace: client.options.namespace, execution, maximumPageSize: 1 };
    const { history } = await client.withDeadline(Date.now() + LOOK_TIMEOUT_MS, () =>
      client.workflowService.getWorkflowExecutionHistory(request),
    );
    // A reset copies the first event, which goes on naming the run that it was written for.
    const original = history?.events?.[0]?.workflowExecutionStartedEventAttributes?.originalExecutionRunId;
    madeByReset.set(execution.runId, Boolean(original) && original !== execution.runId);
  }
  if (!madeByReset.get(execution.runId)) return;
  throw ApplicationFailure.create({
    message: `The job was reset. ${START_AGAIN}`,
    type: RESET,
    nonRetryable: true,
    category: ApplicationFailureCategory.BENIGN,
  });
}
