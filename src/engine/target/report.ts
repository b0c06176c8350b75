import { JobError, START_AGAIN } from '../../job/errors';
import type { Report } from '../../job/report';
import type { Check } from '../../job/run';
import type { Tally } from '../../job/tally';
import { countsOf } from '../../job/tally';
import { plural } from '../../util/plural';
import type { Plan } from '../plan/plan';
import { runWarnings } from '../sync/warnings';

/** A row that no count accounts for was lost on the way, where verification cannot see it. */
export function checkCounts(tally: Tally): void {
  const { read, added, written, filtered, rejected, unchanged, superseded } = countsOf(tally);
  if (read + added === written + filtered + rejected + unchanged + superseded) return;
  throw new JobError(
    'VerificationFailed',
    `The job's counts do not add up: ${read} read and ${added} added, but ${written} written, ${filtered} filtered, ` +
      `${rejected} rejected, ${unchanged} unchanged and ${superseded} superseded. Something may have removed its staged files. ${START_AGAIN}`,
  );
}

/** The job's report, less its times. */
export function reportOf(plan: Plan, tally: Tally, check: Check): Omit<Report, 'seconds' | 'secondsByPhase'> {
  const counts = countsOf(tally);
  const warnings = [...warningsOf(plan), ...(check.warning ? [check.warning] : [])];
  if (counts.superseded > 0) {
    warnings.push(
      `${plural(counts.superseded, 'row')} gave way to a later row with the same "${plan.sink.key?.name}", such as ` +
        `${tally.repeatedKeys?.join(', ')}. If these are different things, set the sink's \`primaryKey\`, ` +
        'or make a key of several columns with a `key` transform.',
    );
  }
  for (const [text, { rows, keys }] of Object.entries(tally.notices ?? {})) {
    const which = keys.length > 0 ? ` (${keys.length < rows ? 'such as ' : ''}key ${keys.join(', ')})` : '';
    warnings.push(`In ${plural(rows, 'row')}${which}, ${text}`);
  }
  if (counts.rejected > 0)
    warnings.push(`${plural(counts.rejected, 'row')} could not be written. ${tally.firstReject}`);
  if (plan.sync) warnings.push(...runWarnings(plan, tally));
  if (plan.source.isCounted && counts.read < plan.source.rows) {
    warnings.push(
      `The source had ${plural(plan.source.rows, 'row')} when the job began, and only ${plural(counts.read, 'row')} ` +
        'could be read. Unless the others were deleted meanwhile, the source has lost them: check it before you switch over.',
    );
  } else if (counts.read === 0 && !plan.sync) warnings.push('The source had no rows.');
  for (const { truncated } of Object.values(tally.usage ?? {})) {
    if (!truncated) continue;
    warnings.push(
      `The model saw only the start of ${plural(truncated, 'text')}, because of its token limit. ` +
        'Put a `split` transform before `embed` to make all of the text searchable.',
    );
  }
  const transforms = plan.steps.map(({ spec, report }, position) => ({
    type: spec.type,
    ...report,
    ...(spec.type === 'embed' && (tally.usage?.[position] ?? { texts: 0, tokens: 0 })),
  }));
  return {
    ...counts,
    verified: check.level,
    compared: tally.compared ?? 0,
    via: plan.sink.via,
    collection: plan.sink.target,
    warnings,
    transforms,
  };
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
