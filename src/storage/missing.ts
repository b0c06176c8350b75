import { MissingFile } from './errors';

/** For `.catch`: a file that is not there gives undefined. */
export function unlessMissing(error: unknown): undefined {
  if (!(error instanceof MissingFile)) throw error;
}
