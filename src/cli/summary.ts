import type { Counts, Report, TransformReport, Verification } from '../job/report';
import { duration, number, percent, table } from './format';

const VERIFIED: Record<Verification, string> = {
  none: 'not verified',
  count: 'verified by count',
  sample: 'verified by count and by the contents of a sample',
  full: 'verified by count and by the contents of every row',
};

const COUNTS = ['read', 'written', 'filtered', 'rejected', 'unchanged', 'superseded', 'deleted'] as const;

/** `read` and `written`, and the other counts unless they are zero. */
export function notableCounts(counts: Counts): [name: string, value: string][] {
  return COUNTS.filter((name, index) => index < 2 || counts[name] > 0).map((name) => [name, number(counts[name])]);
}

export function describeTransform(step: TransformReport): string {
  const { texts, tokens, words, dim, explainedVariance, recall, metric } = step;
  const facts = [
    texts !== undefined && `${number(texts)} texts`,
    tokens !== undefined && `${number(tokens)} tokens`,
    words !== undefined && `a vocabulary of ${number(words)} words`,
    dim !== undefined && `${dim} dimensions`,
    explainedVariance !== undefined && `${percent(explainedVariance)} of the variance`,
    recall !== undefined && `recall@10 of ${percent(recall)}${metric ? ` (${metric})` : ''}`,
  ];
  return facts.filter(Boolean).join(', ');
}

export function describeOutcome({ collection, via, seconds, verified }: Report): string {
  const way = via === 'files' ? 'as files' : `by ${via}`;
  return `Wrote "${collection}" ${way} in ${duration(seconds)}, ${VERIFIED[verified]}.`;
}

export function describeReport(report: Report): string {
  const transforms = report.transforms.map((step) => [step.type, describeTransform(step)]).filter(([, text]) => text);
  return [
    describeOutcome(report),
    table([...notableCounts(report), ...transforms], '  '),
    ...report.warnings.map((warning) => `Warning: ${warning}`),
  ].join('\n');
}
