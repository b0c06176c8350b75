import type { Reject } from '../../job/report';
import { quoteKey } from '../../job/tally';
import type { Store } from '../../storage/store';
import { AttemptFiles } from '../staging/attempt-files';

const REJECTS = { kind: 'rejects', version: 1 };

/** The rows that one pass over the chunks rejected. A retry's record replaces the earlier one, so each counts once. */
export function rejectFiles(state: Store, folder: string, pass: string): AttemptFiles<Reject[]> {
  return new AttemptFiles(REJECTS, state.folder(`rejects/${folder}/${pass}`));
}

export async function* readRejects(state: Store, folder: string): AsyncIterable<Reject> {
  const passes = new Set<string>();
  for await (const { key } of state.folder(`rejects/${folder}`).list()) passes.add(key.split('/')[0]!);
  for (const pass of passes) {
    for await (const [, rejects] of rejectFiles(state, folder, pass).each(({ meta }) => meta)) yield* rejects;
  }
}

export function describeReject({ key, field, reason }: Reject): string {
  return `In ${key === null ? 'a row without a key' : `the row with key ${quoteKey(key)}`}, "${field}" ${reason}.`;
}
