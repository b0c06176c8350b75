import type { RecordBatch } from 'apache-arrow';
import type { SinkContext } from '../sinks/sink';
import type { WorkerEnvironment } from './environment';

/** One try at one step of a job. */
export interface Attempt {
  signal: AbortSignal;
  /** Sorts after that of every earlier attempt at the same step. */
  stamp: string;
  /** Whether an earlier attempt may have done part of the work, or may even be at it still. */
  isRetry: boolean;
  /** Hands the batches on no faster than the job's rate. It throws once the job is paused or the attempt must stop. */
  pace(batches: AsyncIterable<RecordBatch>): AsyncIterable<RecordBatch>;
  /** Shows in the job's progress. */
  notify(note: string): void;
}

export interface JobContext extends SinkContext, Attempt {
  environment: WorkerEnvironment;
  /** The name of the job's folder. */
  folder: string;
}

export function jobContext(environment: WorkerEnvironment, folder: string, attempt: Attempt): JobContext {
  const { signal } = attempt;
  const staging = environment.staging(signal).folder(folder);
  return {
    ...attempt,
    environment,
    folder,
    connections: environment.connections,
    staging,
    state: environment.state(signal),
  };
}

/** For work outside any job, which stages nothing. */
export function readOnlyContext(
  environment: WorkerEnvironment,
  signal: AbortSignal = new AbortController().signal,
): JobContext {
  const attempt: Attempt = { signal, stamp: '0', isRetry: false, pace: (batches) => batches, notify() {} };
  return { ...jobContext(environment, 'none', attempt), isPreview: true };
}
