import { messageOf } from '../job/errors';

/** An error's message, with a remedy where Temporal's own words give none. */
export function explain(error: unknown): string {
  const message = messageOf(error);
  return message.startsWith('Unknown encoding')
    ? `${message}. A payload codec has encoded what Temporal holds. Name it with --codec.`
    : message;
}
