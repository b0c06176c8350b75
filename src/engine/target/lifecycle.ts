import { JobError, START_AGAIN } from '../../job/errors';
import type { Report } from '../../job/report';
import type { PlanSummary } from '../../job/run';
import type { Tally } from '../../job/tally';
import { openSink } from '../../sinks/index';
import { plural } from '../../util/plural';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { savePlan } from '../plan/store';
import { checkStillCurrent, endSync } from '../sync/state';
import { settleImports } from '../write/import/await';
import { receipts } from '../write/receipts';
import type { Check } from './report';
import { reportOf } from './report';
import { failure } from './verify';

/** Makes the target, and for a resumed job finds out where it stands. */
export async function prepareTarget(context: JobContext, plan: Plan): Promise<PlanSummary> {
  const isResumed = plan.isPrepared;
  let [written, lastChunk] = [0, -1];
  if (isResumed && plan.sync) await checkStillCurrent(context, plan);
  if (isResumed && plan.sink.via === 'import') await settleImports(context, plan);
  for await (const [chunk, tally] of receipts(context).each(({ meta }) => meta)) {
    written += tally.written ?? 0;
    lastChunk = chunk;
  }
  const sink = await openSink(plan.job.sink, context).prepare(plan.sink, written);
  if (sink.hasOtherRows && !plan.sink.hasOtherRows && (!sink.key || plan.job.readyFiles)) {
    throw new JobError(
      'Refused',
      `"${sink.target}" has gained rows that this job did not write, and continuing could double them. ` +
        `Empty it, or use \`mode: replace\`. ${START_AGAIN}`,
    );
  }
  // Chunks start in order, so few beyond the last receipt can have been begun.
  const begunBefore = isResumed ? lastChunk + 1 + plan.job.concurrency : undefined;
  return savePlan(context, { ...plan, sink, isPrepared: true, begunBefore });
}

/** Indexes and loads the target. Where its rows cannot be read back by key, it checks their number. */
export async function completeTarget(context: JobContext, plan: Plan, tally: Tally): Promise<Check> {
  const sink = openSink(plan.job.sink, context);
  if (plan.sink.isHidden && plan.job.sink.mode === 'replace' && !tally.written) {
    throw new JobError(
      'Refused',
      'The job has no rows to write, and will not replace anything with nothing. Check the source and the filters.',
    );
  }
  context.notify('Building the index and loading the collection.');
  const { readable } = await sink.complete(plan.sink);
  const { verify, readyFiles } = plan.job;
  if (verify === 'none') return { level: 'none', byChunk: false };
  if (readable && plan.sink.key && !readyFiles) return { level: verify, byChunk: true };

  const { written = 0, retried, superseded } = tally;
  const gain = await sink.countGain(plan.sink);
  const upsertsOverlap = plan.sink.key && !readyFiles && (plan.sink.hasOtherRows || retried || superseded);
  if (gain !== written && !upsertsOverlap) {
    throw failure(plan, `It has gained ${plural(gain, 'row')}, and the job wrote ${written}.`);
  }
  if (readable || plan.sink.via === 'files') return { level: 'count', byChunk: false };
  const cause = `"${plan.sink.target}" has no index, so its rows cannot be read back`;
  return upsertsOverlap
    ? {
        level: 'none',
        byChunk: false,
        warning: `${cause}, and Milvus counts rows that were replaced. Nothing was verified.`,
      }
    : { level: 'count', byChunk: false, warning: `${cause}. Only their number was verified.` };
}

/** Shows the result to readers, and gives the report. */
export async function publishTarget(
  context: JobContext,
  plan: Plan,
  tally: Tally,
  check: Check,
): Promise<Omit<Report, 'seconds' | 'secondsByPhase'>> {
  // First, so that an alias never leads to a collection that lacks the state of its sync.
  if (plan.sync) await endSync(context, plan, tally);
  await openSink(plan.job.sink, context).publish(plan.sink);

  return reportOf(plan, tally, check);
}
