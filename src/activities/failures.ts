import { ApplicationFailure } from '@temporalio/activity';
import { ApplicationFailureCategory } from '@temporalio/common';
import { withoutSecrets } from '../config/secrets';
import type { WorkerEnvironment } from '../engine/environment';
import { JobError, messageOf, TransientError, Unfinished, Waiting } from '../job/errors';
import { UNFINISHED } from '../job/run';

const MAX_MESSAGE_LENGTH = 3000;
const BUGS = [TypeError, RangeError, ReferenceError, SyntaxError];

/** The one place that tells Temporal whether to try again. Causes and stacks stay behind, as they may hold secrets. */
export function toFailure(error: unknown, environment: WorkerEnvironment, waitedMs = 0): ApplicationFailure {
  if (error instanceof ApplicationFailure) return error;
  const isBug = BUGS.some((kind) => error instanceof kind);
  const text = isBug ? `An internal error, which is worth reporting: ${(error as Error).stack}` : messageOf(error);
  const failure = ApplicationFailure.create({
    message: withoutSecrets(text, environment.config).slice(0, MAX_MESSAGE_LENGTH),
    type: isBug ? 'Internal' : typeOf(error),
    nonRetryable: error instanceof JobError || isBug,
    nextRetryDelay: retryDelayOf(error, waitedMs),
    // Keeps the worker's log free of warnings about what the job itself reports, or about mere waiting.
    category:
      error instanceof JobError || error instanceof Waiting || error instanceof Unfinished
        ? ApplicationFailureCategory.BENIGN
        : undefined,
  });
  failure.stack = '';
  return failure;
}

function typeOf(error: unknown): string {
  if (error instanceof JobError) return error.kind;
  return error instanceof Unfinished ? UNFINISHED : 'Unavailable';
}

/** A server's work is looked at often at first, so that a small job is quick, and then ever more rarely. */
function retryDelayOf(error: unknown, waitedMs: number): number | undefined {
  if (error instanceof Unfinished) return Math.round(Math.min(Math.max(waitedMs / 10, 200), 15_000));
  return error instanceof TransientError ? error.retryAfterMs : undefined;
}
