import { CancellationScope } from '@temporalio/workflow';
import type { JobRef } from '../job/run';
import type { Tally } from '../job/tally';
import { act } from './activities';
import { importChunk } from './import-chunk';
import type { Run } from './run';
import { removeStaging } from './tidy';

/** The steps of a job that moves rows. */
export async function transfer(run: Run) {
  const { request, state } = run;
  await run.step('waiting', 'check', async () => run.begin(await act('Check the job').checkJob(request)));
  await run.step('waiting', 'lock', () => act('Lock the target').lockTarget(run.ref, request));

  let plan = await run.plan('plan', 'plan', () => act('Plan').planJob(run.ref, request));
  const { chunks, buckets, sync } = plan;

  if (sync) await run.forEach('compare', 'scan', chunks, (ref, n) => act(`Scan chunk ${n + 1}`).scanChunk(ref, n));

  while (plan.toLearn !== undefined) {
    const step = plan.toLearn;
    await run.forEach('fit', `summarise ${step}`, chunks, (ref, n) =>
      act(`Summarise chunk ${n + 1}`).summariseChunk(ref, n),
    );
    plan = await run.plan('fit', `learn ${step}`, () => act('Learn the model').learnModel(run.ref));
  }

  plan = await run.plan('move', 'prepare', () => act('Prepare the target').prepareTarget(run.ref));

  if (sync) {
    await run.forEach('compare', 'compare', buckets, (ref, n) => act('Compare with the last sync').compareKeys(ref, n));
    await run.step('compare', 'begin sync', () => act('Note what will change').beginSync(run.ref, state.tally));
  }

  await run.forEach('move', 'move', chunks, (ref, n) => writeChunk(run, ref, n));

  if (plan.keysMayRepeat) {
    await run.forEach('move', 'find repeats', buckets, (ref, n) => act('Find duplicate keys').findRepeats(ref, n));
    if (state.tally.superseded) {
      await run.forEach('move', 'settle repeats', chunks, (ref, n) =>
        act('Keep the last of each key').settleRepeats(ref, n),
      );
    }
  }

  const check = await run.step('index', 'index', () => act('Index and load').completeTarget(run.ref, state.tally));
  if (check.byChunk) {
    await run.forEach('verify', 'verify', chunks, (ref, n) => act(`Verify chunk ${n + 1}`).verifyChunk(ref, n));
  }

  if (sync) {
    await run.forEach('finish', 'reconcile', buckets, (ref, n) => act('Record what changed').reconcileKeys(ref, n));
    if (state.tally.leaving) {
      await run.forEach('finish', 'delete', buckets, (ref, n) => act('Delete rows').deleteRows(ref, n, state.tally));
    }
  }

  // Once readers may see the result, it is too late to cancel.
  const report = await run.step('finish', 'publish', () =>
    CancellationScope.nonCancellable(() => act('Publish').publishTarget(run.ref, state.tally, check)),
  );
  if (!(await removeStaging(run)))
    report.warnings.push('Some staged files could not be removed. Run `temporal-milvus clean`.');
  return report;
}

function writeChunk(run: Run, given: JobRef, chunk: number): Promise<Tally> {
  const { imports, lastChunk = -1, concurrency } = run.summary;
  // Chunks start in order, so few beyond the last receipt can have been begun before the job stopped.
  const mayBeBegun = run.state.isResumed && chunk <= lastChunk + Math.max(concurrency, run.concurrency);
  const ref = mayBeBegun ? { ...given, again: true } : given;
  return imports ? importChunk(ref, chunk) : act(`Write chunk ${chunk + 1}`).writeChunk(ref, chunk);
}
