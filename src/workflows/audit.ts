import type { JobRequest } from '../job/run';
import { act } from './activities';
import type { Run } from './run';
import { checkAndLock, cleanUp } from './steps';
import { sync } from './sync';

/** Compares the source with the collection. A repair is a sync of the keys that differ. */
export async function audit(run: Run, request: JobRequest, repairs: boolean) {
  const { state } = run;
  await checkAndLock(run, request);
  const plan = await run.plan('plan', 'plan', () => act('Plan').planAudit(run.ref, request));
  const { chunks, buckets } = plan;
  const { storedChunks, ledgerBuckets } = plan.audit!;

  await run.forEach('compare', 'read both', chunks + storedChunks + ledgerBuckets, (ref, n) => {
    if (n < chunks) return act(`Read chunk ${n + 1} of the source`).auditSource(ref, n);
    const chunk = n - chunks;
    if (chunk < storedChunks) return act(`Read chunk ${chunk + 1} of the collection`).auditCollection(ref, chunk);
    return act('Read the ledger').auditLedger(ref, chunk - storedChunks);
  });
  await run.forEach('compare', 'judge', buckets, (ref, n) => act('Compare').auditBucket(ref, n, state.tally));

  if (repairs && state.tally.audit?.repairable) {
    await sync(run, await run.plan('plan', 'repair', () => act('Plan the repair').planRepair(run.ref, state.tally)));
  }
  return cleanUp(run, await run.step('finish', 'report', () => act('Report').reportAudit(run.ref, state.tally)));
}
