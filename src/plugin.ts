import { join } from 'node:path';
import type {
  BundleOptions,
  BundlerPlugin,
  ReplayWorkerOptions,
  Worker,
  WorkerOptions,
  WorkerPlugin,
} from '@temporalio/worker';
import { CHUNKS_AT_ONCE, createActivities } from './activities/index';
import { withSlots } from './activities/slots';
import { type EnvironmentOptions, WorkerEnvironment } from './engine/environment';
import { JobError } from './job/errors';
import { ACTIVITY_PREFIX } from './job/run';
import { DIST } from './util/dist';

/** The worker's configuration, and the functions that `custom` transforms and models name. */
export type MilvusPluginOptions = EnvironmentOptions;

const WORKFLOWS = join(DIST, 'workflows', 'index.js');

/**
 * Adds the activities of Milvus jobs to a worker. It also supplies their workflows, unless the worker has its own:
 * then add `export * from 'temporal-milvus/workflows'` to those.
 */
export class MilvusPlugin implements WorkerPlugin, BundlerPlugin {
  readonly name = 'temporal-milvus.MilvusPlugin';
  private readonly environment: WorkerEnvironment;
  private readonly activities: Record<string, unknown>;
  private runningWorkers = 0;

  constructor(options: MilvusPluginOptions) {
    this.environment = new WorkerEnvironment(options);
    const activities = Object.entries(createActivities(this.environment));
    this.activities = Object.fromEntries(activities.map(([name, activity]) => [ACTIVITY_PREFIX + name, activity]));
  }

  configureWorker(options: WorkerOptions): WorkerOptions {
    const own = Object.entries(options.activities ?? {}).filter(
      ([name, activity]) => activity !== this.activities[name],
    );
    const clash = own.find(([name]) => name in this.activities)?.[0];
    if (clash)
      throw new JobError(
        'BadInput',
        `The worker already has an activity named "${clash}". Rename it, or pass one MilvusPlugin only.`,
      );

    const configured = {
      ...this.configureReplayWorker(options),
      activities: { ...options.activities, ...this.activities },
    };
    // These settings hold for every activity of a worker.
    if (own.length > 0) return configured;
    // Progress travels with heartbeats, which our activities space out themselves.
    configured.maxHeartbeatThrottleInterval ??= '2s';
    if (options.tuner) return configured;
    // A worker with no more slots than it can use leaves waiting chunks to other workers.
    return withSlots(configured, options.maxConcurrentActivityTaskExecutions ?? CHUNKS_AT_ONCE + 1);
  }

  configureReplayWorker<Options extends ReplayWorkerOptions>(options: Options): Options {
    return options.workflowsPath || options.workflowBundle ? options : { ...options, workflowsPath: WORKFLOWS };
  }

  configureBundler(options: BundleOptions): BundleOptions {
    return { ...options, workflowsPath: options.workflowsPath || WORKFLOWS };
  }

  async runWorker(worker: Worker, next: (worker: Worker) => Promise<void>): Promise<void> {
    this.runningWorkers++;
    try {
      await next(worker);
    } finally {
      if (--this.runningWorkers === 0) await this.environment.connections.close();
    }
  }
}
