import { createHash } from 'node:crypto';

/** A short hash of a JSON value. It names stored state, so it can never change. */
export function digest(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 16);
}
