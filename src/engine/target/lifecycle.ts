import { APPEND_THE_REST, JobError, START_AGAIN } from '../../job/errors';
import type { Check, PlanSummary } from '../../job/run';
import type { Tally } from '../../job/tally';
import { openCollection } from '../../sinks';
import { openSink } from '../../sinks/index';
import { plural } from '../../util/plural';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { knownKey } from '../plan/plan';
import { savePlan } from '../plan/store';
import { supersedeJobs } from '../rebuild/superseded-jobs';
import { causeInLedger, checkNotSuperseded, openLedger } from '../sync/open';
import { forgetUnfinished, noteCollection } from '../sync/unfinished';
import { checkStillCurrent, endSync } from '../sync/v1/state';
import { settleImports } from '../write/import/await';
import { writtenSoFar } from '../write/receipts';
import { checkCounts, reportOf } from './report';
import { verificationFailure } from './verify';

/** Makes the target. For a resumed job it finds out where that stands. */
export async function prepareTarget(context: JobContext, plan: Plan): Promise<PlanSummary> {
  if (plan.sync) await (plan.sync.ledger ? checkNotSuperseded : checkStillCurrent)(context, plan);
  if (plan.sink.id && plan.sink.via === 'import') await settleImports(context, plan);
  const { written, lastChunk } = await writtenSoFar(context);
  const sink = await openSink(plan.job.sink, context).prepare(plan.sink, written);
  if (sink.hasOtherRows && !plan.sink.hasOtherRows && !knownKey(plan) && sink.mode !== 'append') {
    throw new JobError(
      'Refused',
      `"${sink.target}" has gained rows that this job did not write, and continuing could double them. ` +
        `Empty it, or use \`mode: replace\`. ${START_AGAIN}`,
    );
  }
  const prepared = plan.sync?.ledger ? await openLedger(context, { ...plan, sink }) : { ...plan, sink };
  if (plan.sync?.ledger && sink.isHidden) await noteCollection(context, prepared);
  return { ...(await savePlan(context, prepared)), lastChunk };
}

/** Makes the rows that a failed run has written readable, so that they are not paid for again. */
export async function loadTarget(context: JobContext, plan: Plan): Promise<void> {
  await openSink(plan.job.sink, context).complete(plan.sink, context);
}

/** Indexes and loads the target. Where its rows cannot be read back by key, it checks their number. */
export async function completeTarget(context: JobContext, plan: Plan, tally: Tally): Promise<Check> {
  checkReplacement(plan, tally);
  const sink = openSink(plan.job.sink, context);
  const { readable } = await sink.complete(plan.sink, context);
  const { verify } = plan.job;
  if (verify === 'none') return { level: 'none', byChunk: false };
  // The application may insert too, so the total proves nothing. Each import was held to the rows of its file.
  if (plan.sink.mode === 'append') return checkOfAppend(tally);
  if (readable && knownKey(plan)) return { level: verify, byChunk: true };

  const { written = 0, retried, superseded } = tally;
  const gain = await sink.countGain(plan.sink);
  const upsertsOverlap = knownKey(plan) && (plan.sink.hasOtherRows || retried || superseded);
  if (gain !== written && !upsertsOverlap) {
    throw verificationFailure(plan, `It has gained ${plural(gain, 'row')}, and the job wrote ${written}.`);
  }
  if (readable || plan.sink.via === 'files') return { level: 'count', byChunk: false };
  const cause = `"${plan.sink.target}" has no index, so its rows cannot be read back`;
  if (!upsertsOverlap) return { level: 'count', byChunk: false, warning: `${cause}. Only their number was verified.` };
  const warning = `${cause}, and Milvus counts rows that were replaced. Nothing was verified.`;
  return { level: 'none', byChunk: false, warning };
}

function checkOfAppend({ uncounted }: Tally): Check {
  if (!uncounted) return { level: 'count', byChunk: false };
  return {
    level: 'none',
    byChunk: false,
    warning: `The server did not say how many rows it took in ${plural(uncounted, 'import')}.`,
  };
}

/** A `replace` takes the place of what readers see, so it must not be empty, or a remnant of its source. */
export function checkReplacement({ job, sink, source }: Plan, { read = 0, written, unchanged }: Tally): void {
  if (!sink.isHidden || job.sink.mode !== 'replace') return;
  if (source.isCounted && read < source.rows / 2) {
    throw new JobError(
      'Refused',
      `The source had ${plural(source.rows, 'row')} when the job began, and only ${plural(read, 'row')} could be read. ` +
        `Nothing was replaced. Check that the source is whole. ${START_AGAIN}`,
    );
  }
  if (!written && !unchanged) {
    throw new JobError(
      'Refused',
      `The job has no rows to write, and will not replace anything with nothing. Check the source and the filters. ${START_AGAIN}`,
    );
  }
}

/** Shows the result to readers, and gives the report. A sync that was one activity has had no `check`. */
export async function publishTarget(context: JobContext, plan: Plan, tally: Tally, check?: Check) {
  checkCounts(tally);
  // First, so that an alias never leads to a collection that lacks the state of its sync.
  if (plan.sync && !plan.sync.ledger) await endSync(context, plan, tally);
  const replaced = plan.sink.isHidden && plan.sync?.ledger?.liveId;
  if (replaced) await supersedeJobs(context.state, replaced, plan.sink.id!, 'replace');
  await openSink(plan.job.sink, context).publish(plan.sink);
  if (plan.sync?.ledger) await forgetUnfinished(context, plan.job);
  return reportOf(plan, tally, check ?? { level: plan.job.verify, byChunk: true });
}

/** Gives the error to report for a step that failed: if the collection was dropped, that is the true cause. */
export async function causeOfFailure(context: JobContext, plan: Plan, error: unknown): Promise<unknown> {
  if (!plan.sink.id || context.signal.aborted) return error;
  try {
    await openCollection(plan.job.sink, context).checkNotDropped(plan.sink);
  } catch (found) {
    if (found instanceof JobError && found.message.includes(START_AGAIN)) return found;
  }
  if (plan.sync?.ledger) return causeInLedger(context, plan, error);
  if (plan.sink.mode !== 'append' || !(error instanceof JobError && error.message.includes(START_AGAIN))) return error;
  return new JobError(error.kind, error.message.replace(START_AGAIN, APPEND_THE_REST), { cause: error });
}
