// Tidying up, which cannot be cancelled, and must not keep a job from ending.

import { CancellationScope, workflowInfo } from '@temporalio/workflow';
import { act, urgent } from './activities';
import { failureOf } from './failures';
import type { Run } from './run';

const PATIENCE_MS = 5 * 60_000;
const briefly = () => ({ ...urgent(), scheduleToCloseTimeout: PATIENCE_MS });

/** Says whether it could. A large job leaves many files, so this continues for as long as it makes progress. */
export async function removeStaging({ ref }: Run): Promise<boolean> {
  const patient = { ...ref, retryForMs: Math.min(ref.retryForMs, PATIENCE_MS) };
  return CancellationScope.nonCancellable(() => act('Clean up', urgent()).removeStaging(patient)).then(
    () => true,
    () => false,
  );
}

/** A lock that is left behind does no harm: its holder is seen to have ended. */
export async function unlock({ state, ref }: Run): Promise<{ wasReset: boolean }> {
  let wasReset = false;
  for (const step of ['lock', 'lock candidate']) {
    const lock = state.results[step]?.value as string | undefined;
    if (!lock) continue;
    const unlocking = CancellationScope.nonCancellable(() => act('Unlock', briefly()).unlockTarget(ref, lock));
    const originalRunId = await unlocking.catch(() => undefined);
    wasReset ||= Boolean(originalRunId) && originalRunId !== workflowInfo().runId;
  }
  return { wasReset };
}

/** Waits for the imports under way, and counts their rows. Says whether all of them have ended. */
export async function settleImports({ state, summary, ref }: Run): Promise<boolean> {
  if (!state.results.prepare || !summary.imports) return true;
  try {
    const { writtenInAll } = await act('Settle imports', briefly()).settleImports(ref);
    if (writtenInAll !== undefined && !state.results.move) state.tally = { ...state.tally, written: writtenInAll };
    return true;
  } catch (error) {
    // No import runs into a collection that is gone.
    return failureOf(error)?.type === 'Refused';
  }
}
