import { JobError, START_AGAIN } from '../job/errors';
import type { Report, Verification } from '../job/report';
import type { Outline } from '../job/run';
import { countsOf, plural, type Tally } from '../job/tally';
import { openSink } from '../sinks/index';
import type { Store } from '../storage/store';
import type { JobContext } from './context';
import { importerOf } from './import-files';
import { settleImports } from './imports';
import { loadPlan, type Plan, savePlan } from './plan';
import { receipts } from './receipts';
import { checkStillCurrent, endSync } from './sync/state';
import { failure } from './verify';

/** How far the result is checked. */
export interface Check {
  level: Verification;
  /** Whether each chunk is still to be checked against its receipt. */
  byChunk: boolean;
  warning?: string;
}

/** Makes the target, and for a resumed job finds out where it stands. */
export async function prepareTarget(context: JobContext, plan: Plan): Promise<Outline> {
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
      `"${sink.target}" has gained rows that this job did not write, and going on could double them. ` +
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

/** Shows the result to readers, and gives the report less its times. */
export async function publishTarget(
  context: JobContext,
  plan: Plan,
  tally: Tally,
  check: Check,
): Promise<Omit<Report, 'seconds' | 'secondsByPhase'>> {
  // First, so that an alias never leads to a collection that lacks the state of its sync.
  if (plan.sync) await endSync(context, plan, tally);
  await openSink(plan.job.sink, context).publish(plan.sink);

  const counts = countsOf(tally);
  const warnings = [...warningsOf(plan), ...(check.warning ? [check.warning] : [])];
  if (counts.superseded > 0) {
    warnings.push(
      `${plural(counts.superseded, 'row')} gave way to a later row with the same "${plan.sink.key?.name}", such as ` +
        `${tally.repeatedKeys?.join(', ')}. If these are different things, set the sink's \`primaryKey\`.`,
    );
  }
  if (counts.rejected > 0)
    warnings.push(`${plural(counts.rejected, 'row')} could not be written. ${tally.firstReject}`);
  if (plan.source.isCounted && counts.read < plan.source.rows) {
    warnings.push(
      `The source had ${plural(plan.source.rows, 'row')} when the job began, and only ${plural(counts.read, 'row')} ` +
        'could be read. Unless the others were deleted meanwhile, the source has lost them: check it before you switch over.',
    );
  } else if (counts.read === 0 && !plan.sync) warnings.push('The source had no rows.');
  const transforms = plan.steps.map(({ spec, report }, position) => ({
    type: spec.type,
    ...report,
    ...(spec.type === 'embed' && (tally.usage?.[position] ?? { texts: 0, tokens: 0 })),
  }));
  return { ...counts, verified: check.level, via: plan.sink.via, collection: plan.sink.target, warnings, transforms };
}

export function warningsOf({
  source,
  steps,
  sink,
  sync,
  warnings,
}: Omit<Plan, 'scratch' | 'chunks' | 'buckets'>): string[] {
  return [source, { warnings }, ...steps, sink, sync].flatMap((part) => part?.warnings ?? []);
}

/** Removes the job's folder from the bucket that its server imports from, and then from staging. */
export async function removeStaging(context: JobContext, planKey: string): Promise<void> {
  // The plan is gone if an earlier attempt got that far.
  const plan = (await context.staging.stat(planKey)) && (await loadPlan(context, planKey));
  if (plan?.sink.via === 'import') {
    await (await importerOf(context, plan)).store.folder(context.site.jobsPath).folder(context.folder).clear();
  }
  await clearJobFolder(context.staging);
}

/** Plans go first: a job that was resumed from a plan whose receipts are gone would import its chunks again. */
export async function clearJobFolder(folder: Store): Promise<void> {
  await folder.folder('plans').clear();
  await folder.clear();
}
