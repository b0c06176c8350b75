import type { Check, PlanSummary } from '../job/run';
import { act } from './activities';
import type { Run } from './run';
import { indexAndLoad, learnModels, prepare, writeChunks } from './steps';

/** The steps of a sync, from its plan until its state is committed. A small one takes them all in one activity. */
export async function sync(run: Run, { chunks, buckets, toLearn, ledger }: PlanSummary): Promise<Check | undefined> {
  const { state } = run;
  if (ledger!.isSmall) {
    await run.forEach('move', 'reconcile', 1, (ref) => act('Sync what changed').reconcile(ref));
    return undefined;
  }

  await run.forEach('compare', 'scan', chunks, (ref, n) => act(`Scan chunk ${n + 1}`).scanSource(ref, n));
  await learnModels(run, toLearn);
  await prepare(run);
  if (ledger!.mustLoad) await run.step('compare', 'load', () => act('Load what is there').loadTarget(run.ref));
  await run.forEach('compare', 'compare', buckets, (ref, n) => act('Compare with the ledger').compareBucket(ref, n));

  const work = await run.plan('compare', 'units', () => act('Plan the writes').planUnits(run.ref, state.tally));
  const { changedChunks, units } = work.ledger!;
  await run.forEach('compare', 'cut', changedChunks, (ref, n) => act('Gather the changes').cutUnits(ref, n));
  await writeChunks(run, units);
  const check = await indexAndLoad(run);
  await run.forEach('verify', 'verify', changedChunks, (ref, n) => act('Verify').verifyUnits(ref, n, check.byChunk));

  await run.forEach('finish', 'settle', buckets, (ref, n) =>
    act('Delete and record').settleBucket(ref, n, state.tally),
  );
  const toCompact = await run.step('finish', 'commit', () => act('Commit').commitSync(run.ref, state.tally));
  if (toCompact > 0) {
    await run.forEach('finish', 'compact', toCompact, (ref, n) => act('Compact').compactBucket(ref, n, toCompact));
    await run.step('finish', 'compacted', () => act('Commit').commitCompaction(run.ref, toCompact));
  }
  return check;
}
