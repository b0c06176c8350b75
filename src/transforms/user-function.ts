import { callUserFunction as callUntilAborted } from '../util/user-function';

export { findUserFunction } from '../util/user-function';

/** For a caller that has no signal to give. */
export function callUserFunction<Result>(name: string, call: () => Result | Promise<Result>): Promise<Result> {
  return callUntilAborted(name, call, new AbortController().signal);
}
