import { JobError, messageOf, TransientError } from '../job/errors';
import { suggest } from '../job/parse';
import { isTransientStatus } from '../net/http';
import type { UserFunctions } from './transform';

const NETWORK_ERROR =
  /\b(ECONN(RESET|REFUSED|ABORTED)|ETIMEDOUT|EPIPE|EAI_AGAIN|E(HOST|NET)UNREACH|UND_ERR_(SOCKET|\w+_TIMEOUT))\b|socket hang up|fetch failed|TimeoutError/;
const MAX_CAUSES = 5;

/** The function that the plugin was given as `name`, in its option `option`. */
export function findUserFunction<Option extends keyof UserFunctions>(
  functions: UserFunctions,
  option: Option,
  name: string,
): NonNullable<UserFunctions[Option]>[string] {
  const known = functions[option] ?? {};
  if (Object.hasOwn(known, name)) return (known as NonNullable<UserFunctions[Option]>)[name] as never;
  throw new JobError(
    'BadInput',
    `The worker has no function "${name}". Give it to MilvusPlugin in \`${option}\`.${suggest(name, Object.keys(known))}`,
  );
}

/** Runs the user's code. What it throws is permanent, unless it looks like a fault of the network or a busy service. */
export async function callUserFunction<Result>(name: string, call: () => Result | Promise<Result>): Promise<Result> {
  try {
    return await call();
  } catch (error) {
    const message = `The function "${name}" failed: ${messageOf(error)}`;
    if (error instanceof TransientError)
      throw new TransientError(message, { retryAfterMs: error.retryAfterMs, cause: error });
    throw looksTransient(error) ? new TransientError(message) : new JobError('BadInput', message);
  }
}

function looksTransient(error: unknown, depth = 0): boolean {
  if (typeof error !== 'object' || error === null || depth > MAX_CAUSES) return false;
  const { name, code, message, status, statusCode, cause } = error as Record<string, unknown>;
  if (isTransientStatus(Number(status ?? statusCode))) return true;
  return NETWORK_ERROR.test(`${name} ${code} ${message}`) || looksTransient(cause, depth + 1);
}
