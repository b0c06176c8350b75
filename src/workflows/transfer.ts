import type { JobRequest } from '../job/run';
import { act } from './activities';
import type { Run } from './run';
import { checkAndLock, indexAndLoad, learnModels, prepare, publish, writeChunks } from './steps';
import { sync } from './sync';
import { syncOfVersion1 } from './sync-v1';

/** The steps of a job that moves rows. */
export async function transfer(run: Run, request: JobRequest) {
  await checkAndLock(run, request);
  const plan = await run.plan('plan', 'plan', () => act('Plan').planJob(run.ref, request));
  if (plan.sync) return publish(run, await (plan.ledger ? sync : syncOfVersion1)(run, plan));

  const { chunks, buckets } = plan;
  await learnModels(run, plan.toLearn);
  const { keysMayRepeat } = await prepare(run);
  await writeChunks(run, chunks);

  if (keysMayRepeat) {
    await run.forEach('move', 'find repeats', buckets, (ref, n) => act('Find duplicate keys').findRepeats(ref, n));
    if (run.state.tally.superseded) {
      await run.forEach('move', 'settle repeats', chunks, (ref, n) =>
        act('Keep the last of each key').settleRepeats(ref, n),
      );
    }
  }

  const check = await indexAndLoad(run);
  if (check.byChunk) {
    await run.forEach('verify', 'verify', chunks, (ref, n) => act(`Verify chunk ${n + 1}`).verifyChunk(ref, n));
  }
  return publish(run, check);
}
