// Frozen: this only finishes runs that the first release began.

import type { Check, PlanSummary } from '../job/run';
import { act } from './activities';
import type { Run } from './run';
import { indexAndLoad, learnModels, prepare, writeChunks } from './steps';

export async function syncOfVersion1(run: Run, { chunks, buckets, toLearn }: PlanSummary): Promise<Check> {
  const { state } = run;
  await run.forEach('compare', 'scan', chunks, (ref, n) => act(`Scan chunk ${n + 1}`).scanChunk(ref, n));
  await learnModels(run, toLearn);
  await prepare(run);
  await run.forEach('compare', 'compare', buckets, (ref, n) => act('Compare with the last sync').compareKeys(ref, n));
  await run.step('compare', 'begin sync', () => act('Note what will change').beginSync(run.ref, state.tally));
  await writeChunks(run, chunks);

  const check = await indexAndLoad(run);
  if (check.byChunk) {
    await run.forEach('verify', 'verify', chunks, (ref, n) => act(`Verify chunk ${n + 1}`).verifyChunk(ref, n));
  }
  await run.forEach('finish', 'reconcile', buckets, (ref, n) => act('Record what changed').reconcileKeys(ref, n));
  if (state.tally.leaving) {
    await run.forEach('finish', 'delete', buckets, (ref, n) => act('Delete rows').deleteRows(ref, n, state.tally));
  }
  return check;
}
