import { JobError } from '../job/errors';

/**
 * A failure that most likely means a wrong setting, such as an unknown host or missing credentials, but that an outage
 * can cause too. It stops a job that is being planned. A plan proves the settings, so after that it is retried.
 */
export class SetupError extends JobError {
  constructor(message: string, options?: ErrorOptions) {
    super('BadInput', message, options);
  }
}
