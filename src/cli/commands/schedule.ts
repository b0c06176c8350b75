import { JobError } from '../../job/errors';
import { quoted } from '../../util/quoted';
import { shellWord } from '../../util/shell-word';
import { taskQueueOf } from '../config';
import { type JobFileOptions, readJob } from '../job-file';
import { print, tell } from '../output';
import { connectJobs, noWorker } from '../temporal';

interface ScheduleJobOptions extends JobFileOptions {
  id?: string;
  every?: string;
  cron?: string;
  audit?: boolean;
  repair?: boolean;
}

export async function schedule(file: string, options: ScheduleJobOptions): Promise<void> {
  const { every, cron, repair, type: workflow } = options;
  const audit = options.audit && { repair };
  if (!every && !cron) throw new JobError('BadInput', "Say when: --every 1h, or --cron '0 2 * * *'.");
  const { input, spec } = await readJob(file, options);
  const taskQueue = await taskQueueOf(options);
  const jobs = await connectJobs(options, taskQueue);

  const handle = await jobs.schedule(input, { id: options.id, workflow, every, cron, audit }).catch((error) => {
    // How the SDK tells of a cron expression or an interval that the server refuses.
    if (!(error instanceof TypeError)) throw error;
    throw new JobError('BadInput', `Temporal refused the schedule: ${error.message}.`);
  });
  const id = handle.scheduleId;
  const [nextRun] = (await handle.describe()).info.nextActionTimes;
  const lines = [
    `Scheduled ${quoted(id)}. Its next run is ${nextRun ? `at ${nextRun.toISOString()}` : 'never'}.`,
    `To end it: temporal schedule delete --schedule-id ${shellWord(id)}`,
  ];
  print(options, { id, nextRun }, lines.join('\n'));
  if (!spec.sync && !audit) tell('The job has no `sync`, so each run moves every row.');
  if (!(await jobs.hasWorker())) tell(noWorker(taskQueue));
}
