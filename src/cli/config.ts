import { existsSync } from 'node:fs';
import { loadConfig } from '../config/load';
import type { ConfigSpec } from '../config/schema';
import type { Options } from './options';

export async function configOf({ config: path, taskQueue }: Options): Promise<ConfigSpec> {
  const config = await loadConfig(path);
  return { ...config, taskQueue: taskQueue ?? config.taskQueue };
}

/** Whoever only starts jobs needs no configuration, and so none of its secrets. */
export async function taskQueueOf(options: Options): Promise<string> {
  if (options.taskQueue) return options.taskQueue;
  return options.config || existsSync('temporal-milvus.yaml') ? (await configOf(options)).taskQueue : 'milvus';
}
