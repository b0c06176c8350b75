/** A seeded source of numbers that are close to normally distributed. */
export function normals(seed: number): () => number {
  let state = seed;
  const uniform = () => {
    state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0;
    return (state + 0.5) / 2 ** 32;
  };
  return () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
}

/** `rows` vectors, one after another, whose spread falls by `decay` from each dimension to the next. */
export function randomVectors(rows: number, dim: number, { decay = 1, mean = 0, seed = 1 } = {}): Float32Array {
  const next = normals(seed);
  return new Float32Array(rows * dim).map((_, at) => mean + next() * decay ** (at % dim));
}

export function rowsOf(values: Float32Array | Float64Array, dim: number): number[][] {
  return Array.from({ length: values.length / dim }, (_, row) => [...values.subarray(row * dim, (row + 1) * dim)]);
}

export function dot(a: number[], b: number[]): number {
  return a.reduce((sum, value, at) => sum + value * b[at], 0);
}

export function distance(a: number[], b: number[]): number {
  return Math.hypot(...a.map((value, at) => value - b[at]));
}
