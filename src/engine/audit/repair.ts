import { ALL_KEYS, readKeyFiles } from '../../formats/key-file';
import { JobError } from '../../job/errors';
import type { PlanSummary } from '../../job/run';
import type { Tally } from '../../job/tally';
import { addDoubts } from '../../state/ledger';
import { ENTRY, noLines } from '../../state/ledger/entries';
import { type JobContext, workOf } from '../context';
import type { Plan } from '../plan/plan';
import { savePlan } from '../plan/store';
import { ledgerStore } from '../sync/open';
import { records } from '../sync/work';

/** Makes the keys that differ doubtful, and gives the plan of a sync that looks at doubtful keys alone. */
export async function planRepair(context: JobContext, plan: Plan, { audit }: Tally): Promise<PlanSummary> {
  const sync = plan.sync!;
  const { deletes, maxDeleteShare } = plan.job.sync!;
  const { toDelete = 0, stored = 0 } = audit!;
  // Before the ledger hears of these rows, or the next sync would set out to delete them.
  if (deletes && toDelete > maxDeleteShare * stored) {
    throw new JobError(
      'Refused',
      `The repair would delete ${toDelete} of the ${stored} rows of "${plan.sink.target}", over the \`maxDeleteShare\` of ` +
        `${maxDeleteShare}. Check that the source is whole and that the rows are not another writer's; if so, raise \`maxDeleteShare\`.`,
    );
  }
  for (const { file } of await records(context, 'findings').all(plan.buckets)) {
    const doubts = noLines();
    for await (const table of readKeyFiles(ENTRY, workOf(context), [file], ALL_KEYS)) doubts.copyAll(table);
    await addDoubts(ledgerStore(context, plan), doubts);
  }
  return savePlan(
    context,
    sync.ledger!.readsByKey ? { ...plan, chunks: 0, sync: { ...sync, scope: 'changes' } } : plan,
  );
}
