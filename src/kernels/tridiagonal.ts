/** A symmetric tridiagonal matrix. `beside[i]` joins rows i and i + 1, so the last is 0. */
export interface Tridiagonal {
  diagonal: Float64Array;
  beside: Float64Array;
}

/** A rotation of the rows `row` and `row + 1`. */
type OnRotation = (row: number, cosine: number, sine: number) => void;

/** There are about dim² rotations. Only the matrix is kept, after this many eigenvalues, and they are worked out again. */
const STAGE = 32;
/** An eigenvalue takes two or three sweeps; only a matrix that holds NaN gets this far. */
const MAX_SWEEPS = 200;

/**
 * The eigenvalues, in no order, of a matrix whose largest entries are near 1. `unwind` gives the rotations, last to
 * first, that turn the i-th unit vector into the i-th eigenvector.
 */
export function diagonalise(matrix: Tridiagonal): { values: Float64Array; unwind(onRotation: OnRotation): void } {
  const stages: Tridiagonal[] = [];
  for (let first = 0; first < matrix.diagonal.length; first += STAGE) {
    stages.push(structuredClone(matrix));
    runStage(matrix, first, () => {});
  }

  function unwind(onRotation: OnRotation): void {
    for (let stage = stages.pop(); stage; stage = stages.pop()) {
      const log: number[] = [];
      runStage(stage, stages.length * STAGE, (row, cosine, sine) => log.push(row, cosine, sine));
      for (let at = log.length - 3; at >= 0; at -= 3) onRotation(log[at]!, log[at + 1]!, log[at + 2]!);
    }
  }
  return { values: matrix.diagonal, unwind };
}

function runStage(matrix: Tridiagonal, first: number, onRotation: OnRotation): void {
  const { beside } = matrix;
  for (let top = first; top < Math.min(first + STAGE, beside.length); top++) {
    for (let sweeps = 0; ; sweeps++) {
      let bottom = top;
      while (Math.abs(beside[bottom]!) > Number.EPSILON) bottom++;
      if (bottom === top) break;
      if (sweeps === MAX_SWEEPS) throw new RangeError('The eigenvalues do not converge');
      sweep(matrix, top, bottom, onRotation);
    }
  }
}

/** One step of the implicit QL method with Wilkinson's shift, on the rows `top` to `bottom`. */
function sweep({ diagonal, beside }: Tridiagonal, top: number, bottom: number, onRotation: OnRotation): void {
  const slope = (diagonal[top + 1]! - diagonal[top]!) / (2 * beside[top]!);
  const shift = diagonal[top]! - beside[top]! / (slope + (slope < 0 ? -1 : 1) * Math.hypot(slope, 1));
  let pivot = diagonal[bottom]! - shift;
  let cosine = 1;
  let sine = 1;
  let moved = 0;

  for (let row = bottom - 1; row >= top; row--) {
    const bulge = sine * beside[row]!;
    const kept = cosine * beside[row]!;
    const length = Math.hypot(bulge, pivot);
    beside[row + 1] = length;
    sine = length > 0 ? bulge / length : 0;
    cosine = length > 0 ? pivot / length : 1;
    const below = diagonal[row + 1]! - moved;
    const mixed = (diagonal[row]! - below) * sine + 2 * cosine * kept;
    moved = sine * mixed;
    diagonal[row + 1] = below + moved;
    pivot = cosine * mixed - kept;
    onRotation(row, cosine, sine);
  }
  diagonal[top]! -= moved;
  beside[top] = pivot;
  beside[bottom] = 0;
}
