import { JobError, START_AGAIN } from '../job/errors';

export class MissingFile extends JobError {
  constructor(readonly url: string) {
    super('BadData', `${url} does not exist. Restore it, or run the job again from the start.`);
  }
}

export class ReplacedFile extends JobError {
  constructor(url: string) {
    super('BadData', `${url} was replaced after the job began. ${START_AGAIN}`);
  }
}

export function leavesConnection(path: string, root: string): JobError {
  return new JobError('BadInput', `The path "${path}" leads outside ${root}. Give a path inside it.`);
}

/** For `.catch`: a file that is not there gives undefined. */
export function unlessMissing(error: unknown): undefined {
  if (!(error instanceof MissingFile)) throw error;
}
