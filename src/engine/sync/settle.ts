import { inPages } from '../../data/keys';
import { bucketRange, readKeyFiles } from '../../formats/key-file';
import type { Tally } from '../../job/tally';
import { openCollection } from '../../sinks';
import { addDoubts } from '../../state/ledger';
import { DOUBTFUL, doubtsAbout, ENTRY, Entries, type Lines, noLines } from '../../state/ledger/entries';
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
    const { intents, removed } = await removeRows(context, plan, removals);
    await addDoubts(ledger.store, doubtsAbout(doubts));
    return { delta: { file: await ledger.writeFile(entries, range), totals }, intents, tally: removed };
  });
  return record.tally;
}

async function removeRows(
  context: JobContext,
  plan: Plan,
  removals: Lines,
): Promise<{ intents: string[]; removed: Tally }> {
  if (removals.length === 0) return { intents: [], removed: {} };
  const siblings = await heldBySiblings(context, plan, removals);
  const { held, holders } = siblings;
  const stored = openCollection(plan.job.sink, context).rows(plan.sink);
  const verifies = plan.job.verify !== 'none' && (await stored.makeReadable());
  const rowKeys = removals.keys.map((_, line) => removals.rowKey(line));
  const lineOf = new Map(rowKeys.map((key, line) => [key, line]));

  const intents: string[] = [];
  let deleted = 0;
  for (const keys of inPages(
    rowKeys.filter((key) => !held.has(key)),
    KEYS_A_DELETE,
  )) {
    const page = noLines();
    for (const key of keys) page.copy(removals, lineOf.get(key)!);
    const doubtful = verifies ? keys.filter((_, line) => page.get(line, 'hash') === DOUBTFUL) : [];
    deleted += keys.length - doubtful.length + (await stored.read(doubtful, [plan.sink.key!])).numRows;
    // An intent covers a write for some minutes only, so nothing that can wait may come between the two.
    intents.push(await ledgerOf(context, plan).intend(page));
    await stored.remove(keys);
    if (verifies && (await stored.count(keys)) > 0)
      throw verificationFailure(plan, 'Rows that were deleted are still there.');
  }
  await handOver(context, plan, removals, siblings);
  return { intents, removed: { deleted, kept: held.size, keptFor: holders[0]?.[0].url() } };
}
