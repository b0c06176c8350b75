import type { JobSpec } from '../../job/job';
import type { Tally } from '../../job/tally';
import type { SinkPlan } from '../../sinks/sink';
import { plural } from '../../util/plural';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { type SyncHistory, syncStore } from './checkpoint';

const AUDIT = '`temporal-milvus audit`';

/** Where the collection and the ledger are seen to disagree before the run begins. */
export async function stateWarnings({ state }: JobContext, job: JobSpec, sink: SinkPlan, history?: SyncHistory) {
  if (!history) return [];
  const { last, collectionId } = history;
  if (last) {
    if (sink.liveRows === undefined || sink.liveRows >= last.totals.rows - last.doubts) return [];
    return [
      `"${sink.target}" holds ${plural(sink.liveRows, 'row')}, and this sync has written ${last.totals.rows}. It does not ` +
        `notice rows that others delete: ${AUDIT} names them, and with \`--repair\` writes them again.`,
    ];
  }
  if (!sink.hasOtherRows) return [];
  const hasRemnants = !(await syncStore(state, job, collectionId).list()[Symbol.asyncIterator]().next()).done;
  if (!hasRemnants && !job.sync!.deletes) return [];
  return [
    `${hasRemnants ? 'The state of this sync is gone' : 'This sync has no state yet'}, and "${sink.target}" has rows. ` +
      `It writes every row, and will not delete those that have already left the source: ${AUDIT} finds them.`,
  ];
}

/** What a run has left other than the source has it. */
export function runWarnings(plan: Plan, { stale, unkeyed, kept, keptFor }: Tally): string[] {
  const warnings = [];
  if (stale) {
    warnings.push(
      `For ${plural(stale, 'rejected row')} the collection keeps older values, which searches still find. ` +
        blankTextAdvice(plan),
    );
  }
  if (unkeyed && plan.job.sync!.deletes) {
    warnings.push(
      `Rows that have left the source were not deleted, because ${plural(unkeyed, 'rejected row')} could be any of ` +
        'them. Fix what `temporal-milvus rejects` shows, and the next run deletes them.',
    );
  }
  if (kept) {
    warnings.push(
      `${plural(kept, 'row')} left this sync's source and stayed in the collection for another sync, whose state is ` +
        `in ${keptFor}. If that one no longer runs, delete the folder and run ${AUDIT} with \`--repair\`.`,
    );
  }
  return warnings.map((warning) => warning.trim());
}

function blankTextAdvice({ steps, job }: Plan): string {
  const [field, ...others] = steps.find(({ spec }) => spec.type === 'embed')?.reads ?? [];
  if (field === undefined || others.length > 0) return '';
  const filter = `{ type: filter, field: ${JSON.stringify(field)}, op: "not in", value: ["", null] }`;
  const deletes = job.sync!.deletes ? '' : ', and set `sync.deletes`';
  return `To delete a row whose text is cleared, put \`${filter}\` before \`embed\`${deletes}.`;
}
