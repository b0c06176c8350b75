import type { Counts } from './report';

export type JobErrorKind =
  /** The job, the configuration or a credential is wrong. */
  | 'BadInput'
  /** The source holds something that cannot be read, or has changed under the job. */
  | 'BadData'
  /** More rows were rejected than `maxBadRows` allows. */
  | 'BadRows'
  /** A service said no, and would say so again. */
  | 'Refused'
  | 'VerificationFailed'
  /** A candidate's results differ more from the live collection's than `minOverlap` allows. */
  | 'GateFailed'
  /** A transient error outlasted the job's `retryFor`. */
  | 'Unavailable'
  | 'Cancelled'
  /** A bug of ours. */
  | 'Internal';

/** The first of the `details` of a job's `ApplicationFailure`, and the `details` of a `JobError` that `result` throws. */
export interface FailureDetails {
  kind: JobErrorKind;
  counts: Counts;
  /**
   * What to do once the cause is fixed. `resume` continues from the finished chunks. `restart` runs the job from the
   * start. `appendTheRest` is for a job that appends, where a restart would add rows a second time.
   */
  nextStep: 'resume' | 'restart' | 'appendTheRest';
  /** With `resume`: the second argument with which a parent workflow starts the job again. */
  handover?: unknown;
}

/** A permanent error, which stops the job. The message gives the cause and the remedy, and never a secret. */
export class JobError extends Error {
  override readonly name = 'JobError';
  /** Of a job that has failed or was cancelled: its counts, and what to do next. */
  declare readonly details?: FailureDetails;

  constructor(
    readonly kind: JobErrorKind,
    message: string,
    options?: ErrorOptions & { details?: FailureDetails },
  ) {
    super(message, options);
    if (options?.details) this.details = options.details;
  }
}

export type RetryCause = 'milvus' | 'database' | 'storage' | 'embedding' | 'rate_limit' | 'worker' | 'other';

export interface TransientErrorOptions extends ErrorOptions {
  /** How long to wait before the retry. Default: a backoff from 1 s to 30 s. */
  retryAfterMs?: number;
}

/** An error that may go away, such as an outage. The step that threw it is retried for the job's `retryFor`. */
export class TransientError extends Error {
  override readonly name: string = 'TransientError';
  readonly retryAfterMs?: number;
  /** @internal */
  readonly retryCause: RetryCause = 'other';

  constructor(message: string, { retryAfterMs, ...options }: TransientErrorOptions = {}) {
    super(message, options);
    this.retryAfterMs = retryAfterMs;
  }
}

/** Not an error: the step must wait for its turn, for however long. */
export class Waiting extends TransientError {}

/** The server is still at work. The step gives up its worker's slot, and looks again in a retry. */
export class Unfinished extends TransientError {
  constructor(
    message: string,
    /** A measure of the work. `retryFor` runs only while this stays the same. */
    readonly reached: number,
    /** How long the measure may stay the same before `retryFor` starts to run. */
    readonly graceMs = 0,
  ) {
    super(message);
  }
}

/** The remedy for a fault that resuming would only meet again. */
export const START_AGAIN = 'Run the job again from the start.';

/** Its twin for a job that appends, where starting again would add the rows that are in a second time. */
export const APPEND_THE_REST = 'The rows that were added stay, so append only the others, in a new job.';

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
