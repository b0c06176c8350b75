import { withEnvironment } from '../../engine/environment';
import { type Check, checkConnections } from '../../operations/check-connections';
import { configOf } from '../config';
import { EXIT } from '../exit-codes';
import { explain } from '../explain';
import { checkFailedFollow, isUnfollowed, withCurrentLog } from '../follow';
import { table } from '../format';
import type { Options } from '../options';
import { print } from '../output';
import { checkSchedule } from '../schedules';
import { connectJobs, noWorker, temporalSettings } from '../temporal';

export async function doctor(options: Options): Promise<void> {
  const config = await configOf(options);
  const checks = (
    await Promise.all([withEnvironment(config, checkConnections), checkTemporal(config.taskQueue, options)])
  ).flat();
  print(options, checks, table(checks.map(({ state, subject, detail }) => [state, subject, detail])));
  if (checks.some(({ state }) => state === 'failed')) process.exitCode = EXIT.failed;
}

async function checkTemporal(taskQueue: string, options: Options): Promise<Check[]> {
  try {
    const { address, namespace } = temporalSettings(options);
    const jobs = await connectJobs(options, taskQueue);
    const hasWorker = await jobs.hasWorker();
    const schedules: Check[] = [];
    for await (const schedule of jobs.listSchedules()) schedules.push(checkSchedule(schedule));
    const follows: Check[] = [];
    for await (const follow of jobs.failedFollows()) {
      if (!isUnfollowed(await withCurrentLog(follow, options))) follows.push(checkFailedFollow(follow));
    }
    return [
      { subject: 'Temporal', state: 'ok', detail: `Namespace ${namespace} at ${address}` },
      hasWorker
        ? { subject: 'worker', state: 'ok', detail: `A worker polls the task queue "${taskQueue}"` }
        : { subject: 'worker', state: 'failed', detail: noWorker(taskQueue) },
      ...schedules,
      ...follows,
    ];
  } catch (error) {
    return [{ subject: 'Temporal', state: 'failed', detail: explain(error) }];
  }
}
