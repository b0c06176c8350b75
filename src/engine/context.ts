import type { RecordBatch } from 'apache-arrow';
import type { Polling, SinkContext } from '../sinks/sink';
import type { Store } from '../storage/store';
import type { WorkerEnvironment } from './environment';

/** One try at one step of a job. */
export interface Attempt extends Polling {
  signal: AbortSignal;
  /** The time at which it was scheduled, as text that sorts after that of every earlier attempt. */
  stamp: string;
  /** Whether the job has a plan, and so has reached all of its connections before. */
  hasPlan: boolean;
  /** Set where `resume` has overridden the job's own. */
  maxBadRows?: number;
  /** Hands the batches on no faster than the job's rate. It throws once the job is paused or the attempt must stop. */
  pace(batches: AsyncIterable<RecordBatch>): AsyncIterable<RecordBatch>;
  /** Restarts the job's `retryFor`, as `SourceContext` says. */
  progress(reached?: number): void;
}

export interface JobContext extends Omit<SinkContext, keyof Attempt>, Attempt {
  environment: WorkerEnvironment;
  /** The name of the job's folder. */
  folder: string;
  /** Takes the place of staging in a run that is one activity. */
  memory?: Store;
  /** Takes the place of `state` for the rejected rows of one batch of a follow. */
  rejects?: Store;
}

/** Where the steps of a sync leave files for each other. */
export function workOf({ memory, staging }: JobContext): Store {
  return memory ?? staging;
}

export function jobContext(environment: WorkerEnvironment, folder: string, attempt: Attempt): JobContext {
  const { signal } = attempt;
  const staging = environment.staging(signal).folder(folder);
  return {
    ...attempt,
    environment,
    folder,
    connections: environment.connections,
    sources: environment.sources,
    staging,
    state: environment.state(signal),
  };
}

/** For work outside any job, which stages nothing. */
export function readOnlyContext(
  environment: WorkerEnvironment,
  signal: AbortSignal = new AbortController().signal,
): JobContext {
  const attempt: Attempt = {
    signal,
    stamp: '0',
    isRetry: false,
    hasPlan: false,
    once: (_name, work) => work(),
    pace: (batches) => batches,
    progress() {},
    notify() {},
  };
  return { ...jobContext(environment, 'none', attempt), isPreview: true };
}
