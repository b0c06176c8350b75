import { JobError } from '../../job/errors';
import { addTallies, type Tally, tooManyBadRows } from '../../job/tally';
import { readManifest } from '../../state/ledger/manifest';
import { MemoryStore } from '../../storage/memory';
import type { JobContext } from '../context';
import { type Plan, unitsOf } from '../plan/plan';
import { writeChunk } from '../write/write-chunk';
import type { Checkpoint } from './checkpoint';
import { commitCompaction, commitSync, compactBucket } from './commit';
import { compareBucket } from './compare';
import { ledgerStore, openLedger } from './open';
import { scanByKey, scanSource } from './scan';
import { settleBucket } from './settle';
import { cutUnits, planUnits } from './units';
import { verifyUnits } from './verify';

/**
 * A whole run in one activity: reads the plan's chunks and the doubtful keys, compares, records the intent, writes,
 * verifies and records the outcome. These are the steps of `workflows/sync.ts`, with their files in memory.
 * With `keys`, their rows are the plan's one chunk.
 */
export async function reconcile(given: JobContext, planned: Plan, keys?: string[]): Promise<Tally> {
  const context = { ...given, memory: new MemoryStore() };
  let plan = await openLedger(context, planned);
  if (context.isRetry) {
    const { checkpoint } = (await readManifest<Checkpoint>(ledgerStore(context, plan)))!;
    if (checkpoint.run === context.folder && checkpoint.tally) return checkpoint.tally;
  }

  const maxBadRows = context.maxBadRows ?? plan.job.maxBadRows;
  let tally: Tally = {};
  async function forEach(count: number, step: (index: number) => Promise<Tally>): Promise<void> {
    for (let index = 0; index < count; index++) {
      tally = addTallies(tally, await step(index));
      if ((tally.rejected ?? 0) > maxBadRows) throw new JobError('BadRows', tooManyBadRows(tally, maxBadRows));
    }
  }

  await forEach(plan.chunks, (chunk) => (keys ? scanByKey(context, plan, keys) : scanSource(context, plan, chunk)));
  await forEach(plan.buckets, (bucket) => compareBucket(context, plan, bucket));
  plan = await planUnits(context, plan, tally);
  const changed = plan.sync!.ledger!.changedChunks!;
  await forEach(changed.length, (index) => cutUnits(context, plan, index));
  await forEach(unitsOf(plan), (unit) => writeChunk(context, plan, unit));
  await forEach(changed.length, (index) => verifyUnits(context, plan, index, plan.job.verify !== 'none'));
  await forEach(plan.buckets, (bucket) => settleBucket(context, plan, bucket, tally));
  const toCompact = await commitSync(context, plan, tally);
  // Other runs leave that to the next, which is then not small. A follow may not have a next for a day.
  if (keys && toCompact > 0) {
    await forEach(toCompact, (bucket) => compactBucket(context, plan, bucket, toCompact));
    await commitCompaction(context, plan, toCompact);
  }
  return tally;
}
