import { JobError, messageOf, type TransientError } from '../../job/errors';
import { DatabaseOutage } from '../../job/outages';

/** The server stopped a statement for running too long. A smaller one may pass. */
export class StatementTimeout extends DatabaseOutage {}

/** A statement holds text that the column's or the database's character set cannot. */
export class CharsetMismatch extends JobError {}

/** A server's words up to where they quote something, which may be a cell's value and must stay out of the history. */
export function withoutValues(message: string): string {
  const quote = message.search(/['"`]|: /);
  return quote < 0 ? message : `${message.slice(0, quote).trimEnd()} …`;
}

export function reasonOf(error: unknown): string {
  return (messageOf(error) || ((error as NodeJS.ErrnoException).code ?? '')).replace(/\.$/, '');
}

/** Sorts an error of the socket or of TLS. `tlsSettings` names the parameters of the URL that govern the latter. */
export function connectionError(
  cause: unknown,
  { server, tlsSettings, wasReached }: { server: string; tlsSettings: string; wasReached: boolean },
): JobError | TransientError {
  const { code = '' } = cause as NodeJS.ErrnoException;
  const reason = reasonOf(cause);
  const isNetwork = /ECONNRESET|EPIPE|ETIMEDOUT|disconnected|hang up/.test(reason);
  if (/SSL|TLS|CERT|SIGNATURE|INVALID_(CA|PURPOSE)/.test(code) && !isNetwork) {
    return new JobError('BadInput', `TLS with ${server} failed: ${reason}. Check ${tlsSettings} in its URL.`, {
      cause,
    });
  }
  // A name that has worked is no typing mistake: a container's name is unknown while it restarts.
  if (code === 'ENOTFOUND' && !wasReached) {
    return new JobError('BadInput', `${server} has a host name that is unknown. Check its URL.`, { cause });
  }
  const remedy = 'Check that it is running and can be reached.';
  return new DatabaseOutage(`The connection to ${server} failed: ${reason}. ${remedy}`, { cause });
}
