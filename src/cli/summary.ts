import { type AuditReport, DIFFERENCES, differencesIn } from '../job/audit';
import type { Counts, Report, TransformReport } from '../job/report';
import { quoteKey } from '../job/tally';
import { plural } from '../util/plural';
import { duration, number, percent, table } from './format';

export function describeVerification({ verified, compared, written }: Report): string {
  if (verified === 'none') return 'not verified';
  if (written === 0) return 'with no row to verify';
  // A report of the first release does not say how many rows it compared.
  if (compared === undefined) return `verified (${verified})`;
  if (compared === 0) return 'verified by count';
  const rows = compared === written ? 'every row' : `${number(compared)} of the ${plural(written, 'row')}`;
  return `verified by count and by the contents of ${rows} that this run wrote`;
}

const COUNTS = ['read', 'written', 'added', 'filtered', 'rejected', 'unchanged', 'superseded', 'deleted'] as const;

/** `read` and `written`, and the other counts unless they are zero. */
export function notableCounts(counts: Counts): [name: string, value: string][] {
  return COUNTS.filter((name, index) => index < 2 || counts[name] > 0).map((name) => [name, number(counts[name])]);
}

export function describeTransform(step: TransformReport): string {
  const { texts, tokens, words, dim, explainedVariance, recall, metric } = step;
  const facts = [
    texts !== undefined && plural(texts, 'text'),
    tokens !== undefined && plural(tokens, 'token'),
    words !== undefined && `a vocabulary of ${number(words)} words`,
    dim !== undefined && `${dim} dimensions`,
    explainedVariance !== undefined && `${percent(explainedVariance)} of the variance`,
    recall !== undefined && `recall@10 of ${percent(recall)}${metric ? ` (${metric})` : ''}`,
  ];
  return facts.filter(Boolean).join(', ');
}

export function describeOutcome(report: Report): string {
  const { collection, via, seconds } = report;
  const method = via === 'files' ? 'as files' : `by ${via}`;
  return `Wrote "${collection}" ${method} in ${duration(seconds)}, ${describeVerification(report)}.`;
}

export function describeReport(report: Report): string {
  const transforms = report.transforms.map((step) => [step.type, describeTransform(step)]).filter(([, text]) => text);
  return [
    describeOutcome(report),
    table([...notableCounts(report), ...transforms], '  '),
    ...report.warnings.map((warning) => `Warning: ${warning}`),
  ].join('\n');
}

export function describeAudit(audit: AuditReport): string {
  const { collection, matching, repaired, examples, seconds, warnings } = audit;
  const differences = differencesIn(audit);
  const outcome = differences === 0 ? 'it matches its source' : `it had ${plural(differences, 'difference')}`;
  const rows = DIFFERENCES.filter((kind) => audit[kind] > 0).map((kind) => {
    const more = audit[kind] > examples[kind].length ? ', …' : '';
    return [kind, number(audit[kind]), examples[kind].map(quoteKey).join(', ') + more];
  });
  return [
    `Audited "${collection}" in ${duration(seconds)}: ${outcome}.`,
    table([['matching', number(matching)], ...rows, ...(repaired > 0 ? [['repaired', number(repaired)]] : [])], '  '),
    ...warnings.map((warning) => `Warning: ${warning}`),
  ].join('\n');
}
