import type { RecordBatch } from 'apache-arrow';
import type { SinkContext } from '../sinks/sink';
import type { Site } from './environment';

/** One try at one step of a job. */
export interface Attempt {
  signal: AbortSignal;
  /** Sorts after that of every earlier attempt at the same step. */
  stamp: string;
  /** Whether an earlier attempt may have done part of the work, or may even be at it still. */
  isRepeat: boolean;
  /** Hands the batches on no faster than the job's rate. It throws once the job is paused or the attempt must stop. */
  pace(batches: AsyncIterable<RecordBatch>): AsyncIterable<RecordBatch>;
  /** Shows in the job's progress. */
  notify(note: string): void;
}

export interface JobContext extends SinkContext, Attempt {
  site: Site;
  /** The name of the job's folder. */
  folder: string;
}

export function jobContext(site: Site, folder: string, attempt: Attempt): JobContext {
  const { signal } = attempt;
  const staging = site.staging(signal).folder(folder);
  return { ...attempt, site, folder, connections: site.connections, staging, state: site.state(signal) };
}

/** For work outside any job, which stages nothing. */
export function lookingContext(site: Site, signal: AbortSignal = new AbortController().signal): JobContext {
  const attempt: Attempt = { signal, stamp: '0', isRepeat: false, pace: (batches) => batches, notify() {} };
  return { ...jobContext(site, 'none', attempt), isPreview: true };
}
