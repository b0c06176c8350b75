import { createHash } from 'node:crypto';
import { parse } from 'node:path';
import { JobError, messageOf } from '../../job/errors';
import { quoted } from '../../util/quoted';
import { shellWord } from '../../util/shell-word';
import { configOf, taskQueueOf } from '../config';
import { EXIT } from '../exit-codes';
import { interruption } from '../interrupt';
import { type JobFileOptions, readJob } from '../job-file';
import { print, tell } from '../output';
import { describeReport } from '../summary';
import { connectJobs, noWorker } from '../temporal';
import { watchJob } from '../watch';

interface RunOptions extends JobFileOptions {
  id?: string;
  detach?: boolean;
  withWorker?: boolean;
}

export async function run(file: string, options: RunOptions): Promise<void> {
  const { input, spec } = await readJob(file, options);
  const taskQueue = await taskQueueOf(options);
  const jobs = await connectJobs(options, taskQueue);
  const worker =
    options.withWorker && (await (await import('../worker.js')).createWorker(await configOf(options), options));
  const checkWorkers = async () => ((await jobs.hasWorker()) ? undefined : noWorker(taskQueue));

  const signal = interruption();
  const id = options.id ?? spec.name ?? idOf(file, input);
  const job = await jobs.start(input, { id, workflow: options.type });
  const news = job.attached
    ? `${quoted(id)} is already running, with the settings that it began with.`
    : `Started ${quoted(id)}.`;
  const lookIn = `temporal-milvus status ${shellWord(id)}`;

  if (options.detach) {
    print(options, { id, attached: job.attached }, `${news} To see how it goes: ${lookIn}`);
    const warning = await checkWorkers();
    if (warning) tell(warning);
    return;
  }

  tell(job.attached ? `${news} Attaching to it.` : news);
  const watching = watchJob(job, signal, worker ? undefined : checkWorkers).catch((error) => {
    if (error instanceof JobError) throw error;
    throw new Error(`Lost sight of the job, which is probably still running: ${messageOf(error)}. To see: ${lookIn}`);
  });
  const report = await (worker ? worker.runUntil(watching) : watching);

  if (report) {
    print(options, report, describeReport(report));
    if (report.rejected > 0) tell(`To see the rejected rows: temporal-milvus rejects ${shellWord(id)}`);
    return;
  }
  const advice = [
    `Detached. The job ${worker ? 'continues as soon as it has a worker' : 'continues'}.`,
    'To attach again, repeat this command while the job runs.',
    `To see how it goes:  ${lookIn}`,
    `To stop it:          temporal-milvus cancel ${shellWord(id)}`,
  ];
  print(options, { id, detached: true }, advice.join('\n'));
  process.exitCode = EXIT.detached;
}

/** The same file attaches to its job, while another that happens to share its name does not. */
function idOf(file: string, input: unknown): string {
  return `${parse(file).name}-${createHash('sha256').update(JSON.stringify(input)).digest('hex').slice(0, 6)}`;
}
