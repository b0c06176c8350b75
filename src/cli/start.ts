import type { MilvusJob } from '../client/job';
import type { MilvusJobs } from '../client/jobs';
import type { TemporalOptions } from '../client/options';
import { JobError, messageOf } from '../job/errors';
import { quoted } from '../util/quoted';
import { shellWord } from '../util/shell-word';
import { configOf, taskQueueOf } from './config';
import { EXIT } from './exit-codes';
import { interruption } from './interrupt';
import { type Options, temporalOptionsOf, type WorkflowFlags } from './options';
import { print, tell } from './output';
import { connectJobs, noWorker } from './temporal';
import { watchJob } from './watch';

export interface StartOptions extends Options, WorkflowFlags {
  id?: string;
  detach?: boolean;
  withWorker?: boolean;
}

/** Starts a workflow, or attaches to it, and follows it. Gives nothing if the user detaches. */
export async function startAndWatch<Result>(
  options: StartOptions,
  start: (jobs: MilvusJobs, passed: TemporalOptions) => Promise<MilvusJob<Result>>,
  stopCommand = 'cancel',
): Promise<{ id: string; result: Result } | undefined> {
  const taskQueue = await taskQueueOf(options);
  const jobs = await connectJobs(options, taskQueue);
  const worker =
    options.withWorker && (await (await import('./worker.js')).createWorker(await configOf(options), options));
  const checkWorkers = async () => ((await jobs.hasWorker()) ? undefined : noWorker(taskQueue));

  const signal = interruption();
  const job = await start(jobs, temporalOptionsOf(options));
  const { id } = job;
  const news = job.attached
    ? `${quoted(id)} is already running, with the settings that it began with.`
    : `Started ${quoted(id)}.`;
  const lookIn = `temporal-milvus status ${shellWord(id)}`;

  if (options.detach) {
    print(options, { id, attached: job.attached }, `${news} To see how it goes: ${lookIn}`);
    const warning = await checkWorkers();
    if (warning) tell(warning);
    return undefined;
  }

  tell(job.attached ? `${news} Attaching to it.` : news);
  const watching = watchJob(job, signal, worker ? undefined : checkWorkers).catch((error) => {
    if (error instanceof JobError) throw error;
    throw new Error(`Lost sight of the job, which is probably still running: ${messageOf(error)}. To see: ${lookIn}`);
  });
  const result = await (worker ? worker.runUntil(watching) : watching);
  if (result) return { id, result };

  const advice = [
    `Detached. The job ${worker ? 'continues as soon as it has a worker' : 'continues'}.`,
    'To attach again, repeat this command while the job runs.',
    `To see how it goes:  ${lookIn}`,
    `To stop it:          temporal-milvus ${stopCommand} ${shellWord(id)}`,
  ];
  print(options, { id, detached: true }, advice.join('\n'));
  process.exitCode = EXIT.detached;
  return undefined;
}
