import { ActivityFailure, ApplicationFailure } from '@temporalio/workflow';
import { RESET } from '../job/run';

/** The failure that we threw, whether in the workflow or in an activity. */
export function failureOf(error: unknown): ApplicationFailure | undefined {
  const cause = error instanceof ActivityFailure ? error.cause : error;
  return cause instanceof ApplicationFailure ? cause : undefined;
}

export function isReset(error: unknown): boolean {
  return failureOf(error)?.type === RESET;
}
