import { existsSync } from 'node:fs';
import { DEFAULT_PATH, loadConfig } from '../config/load';
import type { ConfigSpec } from '../config/schema';
import { DEFAULT_TASK_QUEUE } from '../job/run';
import type { Options } from './options';

export async function configOf({ config: path, taskQueue }: Options): Promise<ConfigSpec> {
  const config = await loadConfig(path);
  return { ...config, taskQueue: taskQueue ?? config.taskQueue };
}

export function hasConfig({ config }: Options): boolean {
  return config !== undefined || existsSync(DEFAULT_PATH);
}

/** Whoever only starts jobs needs no configuration, and so none of its secrets. */
export async function taskQueueOf(options: Options): Promise<string> {
  if (options.taskQueue) return options.taskQueue;
  return hasConfig(options) ? (await configOf(options)).taskQueue : DEFAULT_TASK_QUEUE;
}
