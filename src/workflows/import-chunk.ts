import { ApplicationFailure, isCancellation, sleep, uuid4 } from '@temporalio/workflow';
import type { JobRef } from '../job/run';
import type { Tally } from '../job/tally';
import { act, urgent } from './activities';
import { failureOf } from './failures';

/** Bounds the history, however long `retryFor` is. */
const MAX_SUBMISSIONS = 60;

/** Imports a chunk exactly once. A file is submitted at most once, and a new one made only when the last is dead. */
export async function importChunk(ref: JobRef, chunk: number): Promise<Tally> {
  const label = `chunk ${chunk + 1}`;
  let firstFailedMs: number | undefined;
  for (let submission = 1; ; submission++) {
    const staged = await act(`Stage ${label}`).stageImport(ref, chunk, uuid4());
    if ('tally' in staged) return staged.tally;

    const importId = await act(`Submit ${label}`, { ...urgent(), retry: { maximumAttempts: 1 } })
      .submitImport(ref, chunk, staged.name)
      .catch(outcomeUnknown);

    const outcome = await act(`Import ${label}`, urgent()).awaitImport(ref, chunk, staged.name, importId);
    if ('tally' in outcome) return outcome.tally;

    firstFailedMs ??= Date.now();
    if (submission === MAX_SUBMISSIONS || Date.now() - firstFailedMs > ref.retryForMs) {
      const cause = `Milvus did not import ${label} in ${submission} tries. The last time: ${outcome.dead}`;
      throw ApplicationFailure.nonRetryable(cause, 'Unavailable');
    }
    await sleep(Math.min(2 ** (submission - 1), 60) * 1000);
  }
}

/** Unless the server surely refused, it may have taken the request, and `awaitImport` must look for it. */
function outcomeUnknown(error: unknown): null {
  if (isCancellation(error) || failureOf(error)?.nonRetryable) throw error;
  return null;
}
