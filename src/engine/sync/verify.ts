import { packKeys } from '../../formats/key-file';
import { KeyTable } from '../../formats/key-table';
import { addTallies, type Tally } from '../../job/tally';
import { ENTRY, noLines } from '../../state/ledger/entries';
import { type JobContext, workOf } from '../context';
import type { Plan } from '../plan/plan';
import { receiptFiles, stagedFileGone } from '../staging/layout';
import { verifyRows } from '../target/verify';
import { hashesIn } from '../write/receipts';
import { records, writeWork } from './work';

/** Verifies the units of one chunk, unless `verifies` is false, and gathers their outcomes for the buckets. */
export async function verifyUnits(context: JobContext, plan: Plan, index: number, verifies: boolean): Promise<Tally> {
  const { firstUnit, units } = plan.sync!.ledger!.changedChunks![index]!;
  const record = await records(context, 'outcomes').once(index, async () => {
    const outcomes = noLines();
    const intents: string[] = [];
    let tally: Tally = {};
    for (let unit = firstUnit; unit < firstUnit + units; unit++) {
      const receipt = await receiptFiles(workOf(context)).latest(unit);
      if (!receipt) throw stagedFileGone(`the receipt of chunk ${unit + 1}`);
      const [written, lines, names] = await receipt.sections();
      if (verifies)
        tally = addTallies(tally, await verifyRows(context, plan, await hashesIn([written!]), receipt.meta));
      outcomes.copyAll(KeyTable.decode(ENTRY, lines!));
      intents.push(...JSON.parse(Buffer.from(names!).toString()));
      context.progress(unit);
    }
    return { outcomes: await writeWork(context, `outcomes-${index}`, await packKeys(outcomes)), intents, tally };
  });
  return record.tally;
}
