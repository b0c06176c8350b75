import { inPages } from '../../data/keys';
import { bucketRange, readKeyFiles } from '../../formats/key-file';
import type { Tally } from '../../job/tally';
import { openCollection } from '../../sinks';
import { addDoubts } from '../../state/ledger';
import { DOUBTFUL, doubtsAbout, ENTRY, Entries, type Lines } from '../../state/ledger/entries';
import { settle } from '../../state/ledger/settle';
import { type JobContext, workOf } from '../context';
import type { Plan } from '../plan/plan';
import { verificationFailure } from '../target/verify';
import { splits } from './keys';
import { ledgerOf } from './open';
import { handOver, heldBySiblings } from './siblings';
import { checkDeleteShare } from './units';
import { records } from './work';

const KEYS_A_DELETE = 5000;

/** Deletes the rows of one bucket that must go, and writes its delta. `tally` is of the whole run. */
export async function settleBucket(context: JobContext, plan: Plan, bucket: number, tally: Tally): Promise<Tally> {
  checkDeleteShare(plan, tally);
  const record = await records(context, 'deltas').once(bucket, async () => {
    const range = bucketRange(bucket, plan.buckets);
    const written = await records(context, 'outcomes').all(plan.sync!.ledger!.changedChunks!.length);
    const files = [(await records(context, 'changes').get(bucket)).meta, ...written].map(({ outcomes }) => outcomes);
    const outcomes = new Entries();
    for await (const lines of readKeyFiles(ENTRY, workOf(context), files, range)) outcomes.add(lines);

    const ledger = ledgerOf(context, plan);
    const known = await ledger.read(new Set(outcomes.keys()));
    const rules = { deletes: plan.job.sync!.deletes, ownsRows: splits(plan) };
    const { entries, totals, removals, doubts } = await settle(outcomes, known, rules);
    const intents = removals.length > 0 ? [await ledger.intend(removals)] : [];
    const removed = removals.length > 0 ? await removeRows(context, plan, removals) : {};
    await addDoubts(ledger.store, doubtsAbout(doubts));
    return { delta: { file: await ledger.writeFile(entries, range), totals }, intents, tally: removed };
  });
  return record.tally;
}

async function removeRows(context: JobContext, plan: Plan, removals: Lines): Promise<Tally> {
  const { held, holders } = await heldBySiblings(context, plan, removals);
  const free = (isDoubtful: boolean) =>
    removals.keys.flatMap((_, line) => {
      const isWanted = (removals.get(line, 'hash') === DOUBTFUL) === isDoubtful && !held.has(removals.rowKey(line));
      return isWanted ? removals.rowKey(line) : [];
    });
  const [recorded, doubtful] = [free(false), free(true)];
  const stored = openCollection(plan.job.sink, context).rows(plan.sink);
  const verifies = plan.job.verify !== 'none' && (await stored.makeReadable());

  let deleted = recorded.length;
  for (const page of inPages(doubtful, KEYS_A_DELETE))
    deleted += verifies ? (await stored.read(page, [plan.sink.key!])).numRows : page.length;
  for (const page of inPages([...recorded, ...doubtful], KEYS_A_DELETE)) {
    await stored.remove(page);
    if (verifies && (await stored.count(page)) > 0)
      throw verificationFailure(plan, 'Rows that were deleted are still there.');
  }
  // Asked again, for a sync that took a row while this attempt was stalled.
  await handOver(await heldBySiblings(context, plan, removals));
  return { deleted, kept: held.size, keptFor: holders[0]?.[0].url() };
}
