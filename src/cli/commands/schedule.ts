import { JobError } from '../../job/errors';
import type { JobSpec } from '../../job/job';
import { suggest } from '../../job/parse';
import { quoted } from '../../util/quoted';
import { shellWord } from '../../util/shell-word';
import { configOf, hasConfig, taskQueueOf } from '../config';
import { type JobFileOptions, readJob } from '../job-file';
import { temporalOptionsOf, type WorkflowFlags } from '../options';
import { print, tell } from '../output';
import { unpauseCommand } from '../schedules';
import { connectJobs, noWorker } from '../temporal';

interface ScheduleJobOptions extends JobFileOptions, WorkflowFlags {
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
  // With --task-queue alone, the folder's configuration may well be that of other workers.
  if (options.config || (hasConfig(options) && !options.taskQueue)) {
    checkConnections(spec, Object.keys((await configOf(options)).connections));
  }
  const taskQueue = await taskQueueOf(options);
  const jobs = await connectJobs(options, taskQueue);

  const settings = { ...temporalOptionsOf(options), id: options.id, workflow, every, cron, audit };
  const handle = await jobs.schedule(input, settings).catch((error) => {
    // How the SDK tells of a cron expression or an interval that the server refuses.
    if (!(error instanceof TypeError)) throw error;
    throw new JobError('BadInput', `Temporal refused the schedule: ${error.message}.`);
  });
  const id = handle.scheduleId;
  const { paused, nextRun } = (await jobs.scheduleStatus(id))!;
  const lines = [
    paused
      ? `Updated ${quoted(id)}, which is paused. To let it run: ${unpauseCommand(id)}`
      : `Scheduled ${quoted(id)}. Its next run is ${nextRun ? `at ${nextRun.toISOString()}` : 'never'}.`,
    `To end it, use Temporal's UI or its CLI: temporal schedule delete --schedule-id ${shellWord(id)}`,
  ];
  print(options, { id, paused, nextRun }, lines.join('\n'));
  if (!spec.sync && !audit) tell('The job has no `sync`, so each run moves every row.');
  if (!(await jobs.hasWorker())) tell(noWorker(taskQueue));
}

/** Nobody watches a scheduled run, so a misspelt name is best told now. */
function checkConnections({ source, transforms, sink }: JobSpec, known: string[]): void {
  const models = transforms.flatMap((step) => (step.type === 'embed' ? [step.model] : []));
  for (const part of [source, ...models, sink]) {
    const name = typeof part === 'object' && 'connection' in part ? part.connection : undefined;
    if (name === undefined || known.includes(name)) continue;
    throw new JobError(
      'BadInput',
      `The configuration has no connection named ${quoted(name)}.${suggest(name, known)} Nothing was scheduled.`,
    );
  }
}
