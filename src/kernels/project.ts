import { dotProducts } from './dot-products';

export interface Projection {
  inputDim: number;
  /** One after another, each `inputDim` long. */
  components: Float32Array;
  /** Subtracted first, where present. */
  mean?: Float64Array;
}

export function project({ values, inputDim, components, mean }: Projection & { values: Float32Array }): Float32Array {
  return dotProducts(mean ? subtractFromRows(values, mean) : values, components, inputDim);
}

export function subtractFromRows(values: Float32Array, vector: Float64Array): Float32Array {
  const dim = vector.length;
  const result = new Float32Array(values.length);
  for (let start = 0; start < values.length; start += dim) {
    for (let at = 0; at < dim; at++) result[start + at] = values[start + at]! - vector[at]!;
  }
  return result;
}

/** The first `dim` numbers of each vector. */
export function truncateRows(values: Float32Array, inputDim: number, dim: number): Float32Array {
  const rows = values.length / inputDim;
  const kept = new Float32Array(rows * dim);
  for (let row = 0; row < rows; row++) kept.set(values.subarray(row * inputDim, row * inputDim + dim), row * dim);
  return kept;
}
