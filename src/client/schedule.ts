import { type Client, ScheduleAlreadyRunning, type ScheduleHandle, ScheduleOverlapPolicy } from '@temporalio/client';
import { JobError } from '../job/errors';
import { parseWith } from '../job/parse';
import { duration, milliseconds } from '../job/values';
import { actionFor, auditId, nameOf } from './actions';
import type { ScheduleJobOptions } from './options';

/** Creates the schedule, or replaces the times and the job of the one that has its id. */
export async function saveSchedule(
  client: Client,
  taskQueue: string,
  job: unknown,
  options: ScheduleJobOptions,
): Promise<ScheduleHandle> {
  const { every, cron } = options;
  if ((every === undefined) === (cron === undefined))
    throw new JobError('BadInput', 'A schedule needs either `every` or `cron`, and not both.');
  const audit = options.audit === true ? {} : options.audit || undefined;
  const { spec: jobSpec, action: start } = actionFor(job, options, audit);
  const scheduleId = options.id ?? (audit ? auditId(jobSpec, audit) : nameOf(jobSpec));
  const action = { type: 'startWorkflow', ...start, taskQueue, workflowId: scheduleId } as const;
  const spec =
    every === undefined
      ? { cronExpressions: [cron!] }
      : { intervals: [{ every: milliseconds(parseWith(duration, every, 'The interval')) }] };
  try {
    return await client.schedule.create({
      scheduleId,
      spec,
      action,
      policies: { overlap: ScheduleOverlapPolicy.SKIP },
    });
  } catch (error) {
    if (!(error instanceof ScheduleAlreadyRunning)) throw error;
    const handle = client.schedule.getHandle(scheduleId);
    await handle.update((schedule) => ({ ...schedule, spec, action }));
    return handle;
  }
}
