import { packBlocks } from '../../formats/block-file';
import { bucketRange, packKeys, readKeys } from '../../formats/key-file';
import { addTallies, quoteKey, type Tally } from '../../job/tally';
import { compare } from '../../state/ledger/compare';
import { Seen, SIGHTING, Sightings } from '../../state/ledger/sightings';
import { forEachYielding } from '../../util/for-each-yielding';
import { mapAhead } from '../../util/map-ahead';
import { RejectLog } from '../chunk/rejects';
import { type JobContext, workOf } from '../context';
import type { Plan } from '../plan/plan';
import { ledgerOf } from './open';
import { readByKey } from './scan';
import { Scanner } from './scanner';
import { formatOf, records, type Slice, writeWork } from './work';

const READS_AT_ONCE = 8;
export const CHANGED_ROWS = formatOf('changed rows');

/** Compares what the scans saw of one bucket with the ledger, and reads by key what they leave open. */
export async function compareBucket(context: JobContext, plan: Plan, bucket: number): Promise<Tally> {
  const { tally } = await records(context, 'changes').once(bucket, async () => {
    const { scope, ledger } = plan.sync!;
    const range = bucketRange(bucket, plan.buckets);
    const scans = await records(context, 'scans').all(plan.chunks);
    const sightings = new Sightings();
    let chunk = 0;
    const read = (scan: { sightings: string }) => readKeys(SIGHTING, workOf(context), scan.sightings, range);
    for await (const tables of mapAhead(scans, read, READS_AT_ONCE)) {
      await forEachYielding(tables, (table) => sightings.add(table, chunk));
      chunk++;
    }

    let again: { slices: Slice[]; tally: Tally } = { slices: [], tally: {} };
    const readAgain = async (keys: string[]) => {
      again = await scanKeys(context, plan, bucket, keys, sightings);
    };
    const { changes, outcomes, counts } = await compare(ledgerOf(context, plan), range, sightings, {
      isComplete: scope !== 'changes' && !scans.some(({ tally }) => tally.unkeyed),
      deletes: plan.job.sync!.deletes,
      onlyDoubts: ledger!.isRepair,
      leavesDoubts: ledger!.batch?.retries === false,
      readAgain: ledger!.readsByKey ? readAgain : undefined,
    });

    const tables = Array.from({ length: plan.chunks + 1 }, (_, at) => changes.get(at));
    const blocks = tables.map((table) => table?.encode() ?? new Uint8Array());
    const { count: superseded, keys } = sightings.duplicates;
    const [changesFile, outcomesFile] = await Promise.all([
      writeWork(context, `changes-${bucket}`, packBlocks(CHANGED_ROWS, null, blocks)),
      writeWork(context, `unwritten-${bucket}`, await packKeys(outcomes, range)),
    ]);
    return {
      changes: changesFile,
      changed: tables.map((table) => countKeys(table?.keys ?? [])),
      slices: again.slices,
      outcomes: outcomesFile,
      tally: addTallies(again.tally, { ...counts, superseded, repeatedKeys: keys.map(quoteKey) }),
    };
  });
  return tally;
}

/** Scans the rows of these keys as one more chunk. */
async function scanKeys(context: JobContext, plan: Plan, bucket: number, keys: string[], sightings: Sightings) {
  const chunk = plan.chunks + bucket;
  const rejects = new RejectLog(context, plan.job, 'scan', chunk);
  const scanner = new Scanner(context, plan, chunk, rejects.add);
  const slices = await scanner.stage(readByKey(scanner.pass, keys));
  await rejects.save();
  if (!scanner.tally.unkeyed) scanner.note(keys, Seen.absent);
  sightings.add(scanner.sightings, plan.chunks);
  return { slices, tally: addTallies(scanner.tally, rejects.tally) };
}

/** The lines of a key lie together. */
function countKeys(keys: string[]): number {
  return keys.reduce((count, key, line) => count + Number(key !== keys[line - 1]), 0);
}
