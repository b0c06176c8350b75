import { configOf } from '../config';
import { interruption, whenAborted } from '../interrupt';
import { print, tell } from '../output';
import { connectJobs, temporalSettings } from '../temporal';
import { createWorker, serveHealth, type WorkerOptions } from '../worker';

export async function worker(options: WorkerOptions): Promise<void> {
  const config = await configOf(options);
  // The client explains a wrong address or namespace better than the worker does.
  await connectJobs(options);
  const worker = await createWorker(config, options);
  if (options.health) await serveHealth(worker, options.health);

  const stopping = whenAborted(interruption()).then(() =>
    tell(`Stopping. Steps under way have ${options.graceSeconds}s to end; after that, other workers repeat them.`),
  );
  const { taskQueue } = config;
  const { address, namespace } = temporalSettings(options);
  print(
    options,
    { taskQueue, address, namespace },
    `Working on the task queue "${taskQueue}" of ${namespace} at ${address}.`,
  );
  await worker.runUntil(stopping);
}
