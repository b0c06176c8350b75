import type { Result } from '../../job/evaluation';

export const TOP = 10;
/** Float32 scores this close may differ by rounding alone. */
const ROUNDING = 2e-6;

export function mean(values: number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / Math.max(1, values.length);
}

/**
 * The share of the `reference` results that `found` has too. Where the reference's last place is tied, any of the tied
 * rows will do. `scores` has the exact score of these rows in the reference's collection. Ties in the other one excuse
 * nothing, or a model that gives every text the same vector would pass.
 */
export function agreement(reference: Result[], found: Result[], scores: Map<string, number>): number {
  if (reference.length === 0) return Number(found.length === 0);
  const [wanted, got] = [reference, found].map((results) => new Set(results.map(({ key }) => key))) as [
    Set<string>,
    Set<string>,
  ];
  const last = scores.get(reference.at(-1)!.key) ?? Number.NaN;
  const isTied = (key: string) => Math.abs((scores.get(key) ?? Number.NaN) - last) <= ROUNDING * Math.abs(last);
  const missed = [...wanted].filter((key) => !got.has(key));
  const extra = [...got].filter((key) => !wanted.has(key));
  const excused = Math.min(missed.filter(isTied).length, extra.filter(isTied).length);
  return (wanted.size - missed.length + excused) / wanted.size;
}

/** Recall and nDCG of the results as they are returned. `grades` has only the relevant keys. */
export function labelledMeasures(results: Result[], grades: Map<string, number>) {
  const discounted = (gains: number[]) => gains.reduce((sum, gain, rank) => sum + gain / Math.log2(rank + 2), 0);
  const ideal = [...grades.values()].sort((a, b) => b - a).slice(0, TOP);
  return {
    recall: results.filter(({ key }) => grades.has(key)).length / grades.size,
    ndcg: discounted(results.map(({ key }) => grades.get(key) ?? 0)) / discounted(ideal),
  };
}
