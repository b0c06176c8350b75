import { dotProducts } from './dot-products';
import { normalizeRows } from './normalize';
import { subtractFromRows } from './project';

export const METRICS = ['COSINE', 'IP', 'L2'] as const;
export type Metric = (typeof METRICS)[number];

const NEIGHBOURS = 10;
const QUERIES = 500;
/** Float32 numbers this close, relative to their size, may differ by rounding alone. */
const ROUNDING = 4e-6;

/**
 * Gives a function that measures recall@10 of changed copies of `vectors`: each of the first few hundred searches all
 * the others, and a result is right if it was as near as the tenth nearest before the change.
 */
export function recallMeter(vectors: Float32Array, dim: number, metric: Metric) {
  const rows = vectors.length / dim;
  const queries = Math.min(QUERIES, rows);
  const neighbours = Math.min(NEIGHBOURS, rows - 1);
  if (neighbours < 1) return () => 1;

  const truth = scoresOf(vectors, dim, queries, metric);
  const bars = truth.map((scores, query) => {
    const last = scores[best(scores, query, neighbours).at(-1)!]!;
    if (metric === 'IP') return last - ROUNDING * Math.abs(last);
    // A distance is blurred by its own rounding, and by that of the coordinates that it was taken between.
    const distance = Math.sqrt(2 * Math.abs(last));
    const length = metric === 'COSINE' ? 1 : Math.hypot(...vectors.subarray(query * dim, (query + 1) * dim));
    return last - ROUNDING * distance * (distance + length / Math.sqrt(dim));
  });

  return (changed: Float32Array, changedDim: number): number => {
    let hits = 0;
    for (const [query, scores] of scoresOf(changed, changedDim, queries, metric).entries()) {
      hits += best(scores, query, neighbours).filter((row) => truth[query]![row]! >= bars[query]!).length;
    }
    return hits / (queries * neighbours);
  };
}

/** For each query, a score for every vector that is higher the nearer it is. */
function scoresOf(vectors: Float32Array, dim: number, queries: number, metric: Metric): Float32Array[] {
  const rows = vectors.length / dim;
  // Unit vectors rank by distance as they do by cosine, and distances can be taken about the mean, where they are exact.
  const points = metric === 'IP' ? vectors : centred(metric === 'COSINE' ? normalizeRows(vectors, dim) : vectors, dim);
  const products = dotProducts(points.subarray(0, queries * dim), points, dim);
  const halfSquares = new Float32Array(rows);
  if (metric !== 'IP') {
    for (let row = 0; row < rows; row++) {
      let squares = 0;
      for (let at = row * dim; at < (row + 1) * dim; at++) squares += points[at]! * points[at]!;
      halfSquares[row] = squares / 2;
    }
  }
  return Array.from({ length: queries }, (_, query) => {
    const scores = products.subarray(query * rows, (query + 1) * rows);
    for (let row = 0; row < rows; row++) scores[row]! -= halfSquares[row]! + halfSquares[query]!;
    return scores;
  });
}

function centred(vectors: Float32Array, dim: number): Float32Array {
  const mean = new Float64Array(dim);
  const share = dim / vectors.length;
  for (let start = 0; start < vectors.length; start += dim) {
    for (let at = 0; at < dim; at++) mean[at]! += vectors[start + at]! * share;
  }
  return subtractFromRows(vectors, mean);
}

/** The positions of the `count` highest scores, best first, leaving out `self`. */
function best(scores: Float32Array, self: number, count: number): number[] {
  const found: number[] = [];
  let bar = Number.NEGATIVE_INFINITY;
  for (let row = 0; row < scores.length; row++) {
    if (scores[row]! <= bar || row === self) continue;
    let at = Math.min(found.length, count - 1);
    for (; at > 0 && scores[found[at - 1]!]! < scores[row]!; at--) found[at] = found[at - 1]!;
    found[at] = row;
    if (found.length === count) bar = scores[found[count - 1]!]!;
  }
  return found;
}
