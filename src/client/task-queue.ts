import type { Client, WorkflowExecutionInfo } from '@temporalio/client';
import { queryText } from './status';

const ACTIVITY_QUEUE = 2;
/** Temporal remembers a poller for minutes, but a live one asks again at least every minute. */
const POLLER_LIFE_SECONDS = 75;

/** The latest run of each workflow of these types that Temporal still has. */
export async function* latestRuns(
  client: Client,
  taskQueue: string,
  workflowTypes: readonly string[],
): AsyncIterable<WorkflowExecutionInfo> {
  const [queue, types] = [queryText(taskQueue), workflowTypes.map(queryText).join(', ')];
  const query = `TaskQueue = ${queue} AND WorkflowType IN (${types}) AND ExecutionStatus != 'ContinuedAsNew'`;
  const seen = new Set<string>();
  for await (const run of client.workflow.list({ query })) {
    if (seen.has(run.workflowId)) continue;
    seen.add(run.workflowId);
    yield run;
  }
}

export async function isPolled(client: Client, taskQueue: string): Promise<boolean> {
  const { pollers } = await client.workflowService.describeTaskQueue({
    namespace: client.options.namespace,
    taskQueue: { name: taskQueue },
    taskQueueType: ACTIVITY_QUEUE,
  });
  return pollers.some(
    ({ lastAccessTime }) => Date.now() / 1000 - Number(lastAccessTime?.seconds ?? 0) < POLLER_LIFE_SECONDS,
  );
}
