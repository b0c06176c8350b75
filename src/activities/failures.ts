import { ApplicationFailure } from '@temporalio/activity';
import { ApplicationFailureCategory } from '@temporalio/common';
import { withoutSecrets } from '../config/secrets';
import type { WorkerEnvironment } from '../engine/environment';
import { JobError, messageOf, TransientError, Unfinished } from '../job/errors';

/** Not a fault: the step must wait for its turn, for however long. */
export class Waiting extends TransientError {}

const MAX_MESSAGE_LENGTH = 3000;
const BUGS = [TypeError, RangeError, ReferenceError, SyntaxError];

/** The one place that tells Temporal whether to try again. Causes and stacks stay behind, as they may hold secrets. */
export function toFailure(error: unknown, environment: WorkerEnvironment): ApplicationFailure {
  if (error instanceof ApplicationFailure) return error;
  const isBug = BUGS.some((kind) => error instanceof kind);
  const text = isBug ? `An internal error, which is worth reporting: ${(error as Error).stack}` : messageOf(error);
  const failure = ApplicationFailure.create({
    message: withoutSecrets(text, environment.config).slice(0, MAX_MESSAGE_LENGTH),
    type: error instanceof JobError ? error.kind : isBug ? 'Internal' : 'Unavailable',
    nonRetryable: error instanceof JobError || isBug,
    nextRetryDelay: error instanceof TransientError ? error.retryAfterMs : undefined,
    // Keeps the worker's log free of warnings about what the job itself reports, or about mere waiting.
    category:
      error instanceof JobError || error instanceof Waiting || error instanceof Unfinished
        ? ApplicationFailureCategory.BENIGN
        : undefined,
  });
  failure.stack = '';
  return failure;
}
