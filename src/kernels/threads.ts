import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import Piscina from 'piscina';
import { DIST } from '../util/dist';

export const THREADS = Math.min(availableParallelism(), 8);

/** A new thread spends a second on loading and compiling, which a job every few minutes should not pay each time. */
const IDLE_MS = 10 * 60_000;

let pool: Piscina | undefined;

export interface ThreadOptions {
  /** Buffers to hand over without copying. The caller loses them. */
  transfer?: ArrayBuffer[];
  /** Ends the thread. */
  signal?: AbortSignal;
}

/**
 * Calls the export `name` of `module`, a path under `src/` without extension, on a worker thread. An error that it
 * throws arrives without its class, so tasks return what the caller must tell apart.
 */
export function runInThread<Task extends (input: never) => unknown>(
  module: string,
  name: string,
  input: Parameters<Task>[0],
  { transfer, signal }: ThreadOptions = {},
): Promise<Awaited<ReturnType<Task>>> {
  pool ??= new Piscina({ minThreads: 0, maxThreads: THREADS, idleTimeout: IDLE_MS });
  return pool.run(input, { filename: join(DIST, `${module}.js`), name, transferList: transfer as never, signal });
}
