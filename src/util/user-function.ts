import { JobError, messageOf, TransientError } from '../job/errors';
import { suggest } from '../job/parse';
import { isTransientStatus } from '../net/http';

const NETWORK_ERROR =
  /\b(ECONN(RESET|REFUSED|ABORTED)|ETIMEDOUT|EPIPE|EAI_AGAIN|E(HOST|NET)UNREACH|UND_ERR_(SOCKET|\w+_TIMEOUT))\b|socket hang up|fetch failed|TimeoutError/;
const MAX_CAUSES = 5;

/** What the plugin was given as `name`, in its option `option`. */
export function findUserFunction<
  Option extends string,
  Functions extends { [Key in Option]?: Record<string, unknown> },
>(functions: Functions, option: Option, name: string): NonNullable<Functions[Option]>[string] {
  const known: Record<string, unknown> = functions[option] ?? {};
  if (Object.hasOwn(known, name)) return known[name] as never;
  throw new JobError(
    'BadInput',
    `The worker has no function "${name}". Give it to MilvusPlugin in \`${option}\`.${suggest(name, Object.keys(known))}`,
  );
}

/**
 * Runs the user's code. What it throws is permanent, unless it looks like a fault of the network or a busy service.
 * Once `signal` aborts, this rejects with its reason, and code that ignores the signal is left behind.
 */
export async function callUserFunction<Result>(
  name: string,
  call: () => Result | Promise<Result>,
  signal: AbortSignal,
): Promise<Result> {
  signal.throwIfAborted();
  let stop = () => {};
  try {
    return await new Promise<Result>((resolve, reject) => {
      stop = () => reject(signal.reason);
      signal.addEventListener('abort', stop);
      Promise.resolve(call()).then(resolve, reject);
    });
  } catch (cause) {
    signal.throwIfAborted();
    const message = `The function "${name}" failed: ${messageOf(cause)}`;
    if (cause instanceof TransientError) throw new TransientError(message, { retryAfterMs: cause.retryAfterMs, cause });
    throw looksTransient(cause) ? new TransientError(message, { cause }) : new JobError('BadInput', message, { cause });
  } finally {
    signal.removeEventListener('abort', stop);
  }
}

function looksTransient(error: unknown, depth = 0): boolean {
  if (typeof error !== 'object' || error === null || depth > MAX_CAUSES) return false;
  const { name, code, message, status, statusCode, cause } = error as Record<string, unknown>;
  if (isTransientStatus(Number(status ?? statusCode))) return true;
  return NETWORK_ERROR.test(`${name} ${code} ${message}`) || looksTransient(cause, depth + 1);
}
