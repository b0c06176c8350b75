import type { Result } from '../../job/evaluation';
import { dotProducts } from '../../kernels/dot-products';
import type { Metric } from '../../kernels/recall';
import { TOP } from './measures';

export interface Probe {
  vector: Float32Array;
  /** The key of the held-out row that the query is, which must not find itself. */
  self?: string;
}

export interface Vectors {
  keys: string[];
  values: Float32Array;
}

/** Bounds the table of products, whatever the number of queries. */
const PRODUCTS_AT_ONCE = 2 ** 22;
/** Of the product of two lengths, the most by which a dot product in float32 can be off. */
const SLACK = 1e-4;

/** As Milvus reports it, where L2 is the squared distance, but in double precision. */
export function exactScore(metric: Metric, query: Float32Array, vector: Float32Array): number {
  let [product, distance] = [0, 0];
  for (let at = 0; at < query.length; at++) {
    product += query[at]! * vector[at]!;
    distance += (query[at]! - vector[at]!) ** 2;
  }
  if (metric === 'L2') return distance;
  return metric === 'IP' ? product : product / (lengthOf(query) * lengthOf(vector) || 1);
}

/** The best rows for each query, from one pass over all vectors. It holds no more than those. */
export async function exactSearch(metric: Metric, probes: Probe[], all: AsyncIterable<Vectors>): Promise<Result[][]> {
  const dim = probes[0]!.vector.length;
  const queries = new Float32Array(probes.length * dim);
  for (const [query, { vector }] of probes.entries()) queries.set(vector, query * dim);
  const lengths = probes.map(({ vector }) => lengthOf(vector));
  const best: Result[][] = probes.map(() => []);
  const sign = metric === 'L2' ? -1 : 1;

  function consider(key: string, vector: Float32Array, products: Float32Array): void {
    const length = lengthOf(vector);
    for (let query = 0; query < probes.length; query++) {
      const results = best[query]!;
      const bar = results.length < TOP ? Number.NEGATIVE_INFINITY : sign * results[TOP - 1]!.score;
      if (atBest(metric, products[query]!, lengths[query]!, length) <= bar || key === probes[query]!.self) continue;
      const score = exactScore(metric, probes[query]!.vector, vector);
      if (sign * score <= bar) continue;
      const place = results.findLastIndex((result) => sign * result.score >= sign * score) + 1;
      results.splice(place, 0, { key, score });
      results.length = Math.min(results.length, TOP);
    }
  }

  const step = Math.ceil(PRODUCTS_AT_ONCE / probes.length);
  for await (const { keys, values } of all) {
    for (let first = 0; first < keys.length; first += step) {
      const rows = values.subarray(first * dim, (first + step) * dim);
      const products = dotProducts(rows, queries, dim);
      for (let row = 0; row * dim < rows.length; row++) {
        consider(keys[first + row]!, rows.subarray(row * dim, (row + 1) * dim), products.subarray(row * probes.length));
      }
    }
  }
  return best;
}

/** A bound on the score, with higher being nearer, from a product that was taken in float32. */
function atBest(metric: Metric, product: number, one: number, other: number): number {
  const highest = product + SLACK * one * other;
  if (metric === 'L2') return 2 * highest - one * one - other * other;
  return metric === 'IP' ? highest : highest / (one * other || 1);
}

function lengthOf(vector: Float32Array): number {
  let squares = 0;
  for (let at = 0; at < vector.length; at++) squares += vector[at]! * vector[at]!;
  return Math.sqrt(squares);
}
