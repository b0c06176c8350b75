import { once } from 'node:events';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { Worker as Thread } from 'node:worker_threads';
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import type { ConfigSpec } from '../config/schema';
import { JobError, messageOf } from '../job/errors';
import { MilvusPlugin } from '../plugin';
import { DIST } from '../util/dist';
import { dataConverterOf } from './codec';
import type { ListenAddress, Options } from './options';
import { tell } from './output';
import { temporalSettings } from './temporal';

export interface WorkerOptions extends Options {
  slots?: number;
  graceSeconds?: number;
  metrics?: ListenAddress;
  health?: ListenAddress;
}

const LOG_LEVELS = { debug: 'DEBUG', info: 'INFO', warn: 'WARN', error: 'ERROR', never: 'ERROR' } as const;

export async function createWorker(config: ConfigSpec, options: WorkerOptions): Promise<Worker> {
  installRuntime(options);
  const { namespace, ...connection } = temporalSettings(options);
  const plugins = [new MilvusPlugin(config)];
  return Worker.create({
    connection: await NativeConnection.connect(connection),
    namespace,
    taskQueue: config.taskQueue,
    plugins,
    dataConverter: await dataConverterOf(options),
    workflowBundle: await bundleWorkflows(),
    maxConcurrentActivityTaskExecutions: options.slots,
    shutdownGraceTime: (options.graceSeconds ?? 0) * 1000,
  });
}

async function bundleWorkflows(): Promise<{ code: string }> {
  const thread = new Thread(join(DIST, 'cli', 'bundle-workflows.js'));
  const [code] = await once(thread, 'message');
  await thread.terminate();
  return { code };
}

function installRuntime({ logLevel = 'warn', metrics }: WorkerOptions): void {
  const level = LOG_LEVELS[logLevel];
  const logger = new DefaultLogger(level, ({ level, message, meta }) => {
    if (logLevel === 'never') return;
    const facts = [meta?.workflowId, meta?.activityType, meta?.error && messageOf(meta.error)].filter(Boolean);
    tell([`${new Date().toISOString()} ${level} ${message}`, ...facts].join(': '));
  });
  try {
    Runtime.install({
      logger,
      shutdownSignals: [],
      telemetryOptions: {
        logging: { filter: { core: level === 'DEBUG' ? 'INFO' : 'ERROR', other: 'ERROR' }, forward: {} },
        metrics: metrics && { prometheus: { bindAddress: `${metrics.host}:${metrics.port}` } },
      },
    });
  } catch (error) {
    throw metrics ? cannotListen('--metrics', metrics, error) : error;
  }
}

/** Answers 200 while the worker polls, and 503 before and after. */
export async function serveHealth(worker: Worker, address: ListenAddress): Promise<void> {
  const server = createServer((_request, response) => {
    const { runState: state, numInFlightActivities: steps } = worker.getStatus();
    response.writeHead(state === 'RUNNING' ? 200 : 503, { 'content-type': 'application/json' });
    response.end(JSON.stringify({ state, steps }));
  });
  await once(server.listen(address), 'listening').catch((error) => {
    throw cannotListen('--health', address, error);
  });
}

function cannotListen(flag: string, { host, port }: ListenAddress, error: unknown): JobError {
  return new JobError('BadInput', `Cannot listen on ${host}:${port} (${messageOf(error)}). Give ${flag} a free port.`);
}
