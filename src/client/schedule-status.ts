import { status as grpc } from '@grpc/grpc-js';
import type { Client } from '@temporalio/client';
import { WORKFLOWS } from '../job/run';
import { MilvusJob } from './job';
import { type JobStatus, queryText } from './status';

export interface ScheduleStatus {
  id: string;
  taskQueue: string;
  paused: boolean;
  /** Absent while it is paused. */
  nextRun?: Date;
  /** The latest first. */
  runs: JobStatus[];
  /** When a run last ended well, be it one that was started by hand under the schedule's id. */
  lastSuccess?: Date;
  /** Whether the latest run that has ended failed. */
  isFailing: boolean;
}

const RUNS_SHOWN = 5;

export function isOurs(workflowType: string | null | undefined): boolean {
  return WORKFLOWS.some((type) => type === workflowType);
}

/** Gives nothing unless there is such a schedule, and it starts one of our workflows, on `taskQueue` if that is given. */
export async function scheduleStatusOf(
  client: Client,
  id: string,
  taskQueue?: string,
): Promise<ScheduleStatus | undefined> {
  const described = await client.workflowService
    .describeSchedule({ namespace: client.options.namespace, scheduleId: id })
    .catch((error) => (error.code === grpc.NOT_FOUND ? undefined : Promise.reject(error)));
  const action = described?.schedule?.action?.startWorkflow;
  if (!described || !isOurs(action?.workflowType?.name)) return undefined;
  if (taskQueue !== undefined && action!.taskQueue!.name !== taskQueue) return undefined;

  const { recentActions, futureActionTimes } = described.info!;
  // Runs that were triggered within one second share their id.
  const ids = new Set(recentActions!.map(({ startWorkflowResult }) => startWorkflowResult!.workflowId!).reverse());
  const statuses = await Promise.all(
    [...ids].slice(0, RUNS_SHOWN).map((each) => new MilvusJob(client, each).statusIfKnown()),
  );
  const runs = statuses.filter((run) => run !== undefined);
  const paused = described.schedule!.state?.paused ?? false;
  const next = paused ? undefined : futureActionTimes?.[0];
  return {
    id,
    taskQueue: action!.taskQueue!.name!,
    paused,
    nextRun: next && new Date(1000 * Number(next.seconds)),
    runs,
    lastSuccess: await lastSuccessOf(client, id, runs),
    isFailing: runs.find(({ state }) => state === 'completed' || state === 'failed')?.state === 'failed',
  };
}

/** Temporal's list is a moment behind, and does not tie a resumed run to its schedule. `runs` make up for both. */
async function lastSuccessOf(client: Client, id: string, runs: JobStatus[]): Promise<Date | undefined> {
  const times = runs.filter(({ state }) => state === 'completed').map(({ endedAt }) => +endedAt!);
  const name = queryText(id);
  const query = `(TemporalScheduledById = ${name} OR WorkflowId = ${name}) AND ExecutionStatus = 'Completed'`;
  for await (const { closeTime } of client.workflow.list({ query, pageSize: 1 })) {
    times.push(+closeTime!);
    break;
  }
  return times.length > 0 ? new Date(Math.max(...times)) : undefined;
}
