import { roundUp, workspace } from './algebra';
import { diagonalise, type Tridiagonal } from './tridiagonal';

export interface Eigen {
  /** All of them, largest first. */
  values: Float64Array;
  /** The first `count`, one after another. Each has length 1, and its entry of largest magnitude is positive. */
  vectors: Float64Array;
}

const BYTES = Float64Array.BYTES_PER_ELEMENT;
/** The kernel takes vectors in steps of this many numbers. */
const STEP = 4;
/** This many eigenvectors stay in the cache while every reflection passes by. */
const BLOCK_VECTORS = 16;

type Space = ReturnType<typeof allocate>;

/**
 * The eigenvalues and leading eigenvectors of a symmetric matrix, given as its lower triangle. Reflections make it
 * tridiagonal and rotations diagonal; both are then undone on the wanted vectors alone. Unlike methods that iterate on
 * vectors, this takes the same time and is as exact however close the eigenvalues lie.
 */
export function topEigen(triangle: Float64Array, dim: number, count: number): Eigen {
  const space = allocate(dim, count);
  const { kernel, width, rowOf, columns, block } = space;
  const scale = triangle.reduce((peak, value) => Math.max(peak, Math.abs(value)), 0) || 1;
  for (let i = 0, at = 0; i < dim; i++) {
    const row = rowOf(i);
    for (let j = 0; j <= i; j++) row[j] = triangle[at++]! / scale;
  }

  const { values, unwind } = diagonalise(tridiagonalise(space, dim));
  const order = [...values.keys()].sort((a, b) => values[b]! - values[a]!);
  const stride = columns.length / dim;
  for (let vector = 0; vector < count; vector++) columns[order[vector]! * stride + vector] = 1;
  const { byteOffset } = columns;
  unwind((row, cosine, sine) => kernel.rotate(byteOffset + row * stride * BYTES, stride * BYTES, cosine, sine));

  const vectors = new Float64Array(count * dim);
  for (let first = 0; first < count; first += BLOCK_VECTORS) {
    const group = Array.from({ length: Math.min(BLOCK_VECTORS, count - first) }, (_, index) =>
      block.subarray(index * width, index * width + dim),
    );
    for (const [index, vector] of group.entries()) {
      for (let i = 0; i < dim; i++) vector[i] = columns[i * stride + first + index]!;
    }
    for (let i = 1; i < dim; i++) {
      const reflection = rowOf(i).byteOffset;
      for (const vector of group) kernel.reflect(vector.byteOffset, reflection, roundUp(i, STEP) * BYTES);
    }
    for (const [index, vector] of group.entries()) vectors.set(withFixedSign(vector), (first + index) * dim);
  }
  return { values: Float64Array.from(order, (index) => values[index]! * scale), vectors };
}

function allocate(dim: number, count: number) {
  const width = roundUp(dim, STEP);
  const starts = [0];
  for (let i = 0; i < dim; i++) starts.push(starts[i]! + roundUp(i + 1, STEP));
  const space = workspace({
    float64: {
      matrix: starts[dim]!,
      u: width,
      w: width,
      product: width,
      columns: dim * roundUp(count, STEP),
      block: BLOCK_VECTORS * width,
    },
  });
  return { ...space, width, starts, rowOf: (i: number) => space.matrix.subarray(starts[i], starts[i + 1]) };
}

/**
 * Householder's reduction, from the last row up. Each row is left holding its reflection. A step changes the rows above
 * it by −uwᵀ − wuᵀ, which is put off until the next step reads them anyway.
 */
function tridiagonalise({ kernel, matrix, starts, rowOf, u, w, product }: Space, dim: number): Tridiagonal {
  const diagonal = new Float64Array(dim);
  const beside = new Float64Array(dim);
  const [matrixAt, uAt, wAt, productAt] = [matrix.byteOffset, u.byteOffset, w.byteOffset, product.byteOffset];

  for (let last = dim - 1; last >= 0; last--) {
    const v = rowOf(last);
    for (let j = 0; j <= last; j++) v[j]! -= u[last]! * w[j]! + w[last]! * u[j]!;
    diagonal[last] = v[last]!;
    v.fill(0, last);
    if (last === 0) break;
    beside[last - 1] = makeReflection(v, last - 1);

    const vAt = v.byteOffset;
    product.fill(0);
    for (let i = 0; i < last; i++) {
      // The kernel takes the whole steps before the diagonal, and the few numbers left are done here.
      const start = starts[i]!;
      const whole = i - (i % STEP);
      let dot = kernel.reduceRow(
        matrixAt + start * BYTES,
        whole * BYTES,
        uAt,
        u[i]!,
        wAt,
        w[i]!,
        vAt,
        v[i]!,
        productAt,
      );
      for (let j = whole; j <= i; j++) {
        matrix[start + j]! -= u[i]! * w[j]! + w[i]! * u[j]!;
        dot += matrix[start + j]! * v[j]!;
        if (j < i) product[j]! += matrix[start + j]! * v[i]!;
      }
      product[i]! += dot;
    }

    let half = 0;
    for (let i = 0; i < last; i++) half += (v[i]! * product[i]!) / 2;
    for (let i = 0; i < last; i++) w[i] = product[i]! - half * v[i]!;
    u.set(v);
  }
  return { diagonal, beside };
}

/** Turns `row` into the reflection that gathers all of it at `target`, and gives the number that lands there. */
function makeReflection(row: Float64Array, target: number): number {
  let squares = 0;
  for (let j = 0; j <= target; j++) squares += row[j]! ** 2;
  // The matrix was scaled to 1, so such a row is zero for every purpose, and its squares may have lost digits.
  if (squares < Number.EPSILON ** 4) {
    row.fill(0);
    return 0;
  }
  const gathered = row[target]! > 0 ? -Math.sqrt(squares) : Math.sqrt(squares);
  const scale = 1 / Math.sqrt(squares - row[target]! * gathered);
  row[target]! -= gathered;
  for (let j = 0; j <= target; j++) row[j]! *= scale;
  return gathered;
}

function withFixedSign(vector: Float64Array): Float64Array {
  const largest = vector.reduce((best, value) => (Math.abs(value) > Math.abs(best) ? value : best));
  return largest < 0 ? vector.map((value) => -value) : vector;
}
