import { type WorkerEnvironment, withEnvironment } from '../engine/environment';
import { configOf } from './config';
import type { Options } from './options';

/** For commands that use the connections themselves, and not through a worker. */
export async function inEnvironment<Value>(
  options: Options,
  work: (environment: WorkerEnvironment) => Promise<Value>,
): Promise<Value> {
  return withEnvironment(await configOf(options), work);
}
