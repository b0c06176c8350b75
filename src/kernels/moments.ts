import { PANEL, roundUp, workspace } from './algebra';

/** All that PCA needs to know of a set of vectors. */
export interface Moments {
  count: number;
  mean: Float64Array;
  /** Σ (x − mean)(x − mean)ᵀ: its lower triangle, row after row. */
  scatter: Float64Array;
}

/** Products are summed in float32 over this many rows, and from there on in float64. */
const BLOCK_ROWS = 256;
/** Keeps a power of two inside float32's range. */
const MAX_EXPONENT = 120;

export function noMoments(dim: number): Moments {
  return { count: 0, mean: new Float64Array(dim), scatter: new Float64Array((dim * (dim + 1)) / 2) };
}

/** The moments of one or more vectors. */
export function momentsOf({ values, dim }: { values: Float32Array; dim: number }): Moments {
  const count = values.length / dim;
  const width = roundUp(dim, PANEL);
  const panelCount = width / PANEL;
  const { kernel, matrix, shift, panels, sums, squares } = workspace({
    float32: { matrix: count * width, shift: width, panels: BLOCK_ROWS * width },
    float64: { sums: width, squares: ((panelCount * (panelCount + 1)) / 2) * PANEL * PANEL },
  });
  for (let row = 0; row < count; row++) matrix.set(values.subarray(row * dim, (row + 1) * dim), row * width);

  // Without the shift a large mean would drown the variance; without the scale, which is exact, squares could overflow.
  const stride = width * matrix.BYTES_PER_ELEMENT;
  const peak = kernel.sumColumns(matrix.byteOffset, count, stride, sums.byteOffset);
  const scale = 2 ** -Math.max(-MAX_EXPONENT, Math.min(MAX_EXPONENT, Math.round(Math.log2(peak))));
  const mean = sums.slice(0, dim).map((sum) => sum / count);
  shift.set(mean.map((value) => value * scale));

  for (let first = 0; first < count; first += BLOCK_ROWS) {
    const rows = Math.min(BLOCK_ROWS, count - first);
    kernel.packPanels(matrix.byteOffset + first * stride, rows, stride, scale, shift.byteOffset, panels.byteOffset);
    kernel.addScatter(panels.byteOffset, panelCount, rows, squares.byteOffset);
  }

  // The shift was the mean rounded to float32, and what the rounding added is taken out here.
  const rounding = mean.map((value, index) => value - shift[index]! / scale);
  const unscale = 1 / scale ** 2;
  const { scatter } = noMoments(dim);
  for (let i = 0, at = 0; i < dim; i++) {
    const panel = Math.floor(i / PANEL);
    const start = (((panel * (panel + 1)) / 2) * PANEL + (i % PANEL)) * PANEL;
    for (let j = 0; j <= i; j++) {
      const square = squares[start + (j - (j % PANEL)) * PANEL + (j % PANEL)]!;
      scatter[at++] = square * unscale - count * rounding[i]! * rounding[j]!;
    }
  }
  return { count, mean, scatter };
}

/** Adds `part` to `total`, by Chan's formula, which never subtracts two large sums. */
export function addMoments(total: Moments, part: Moments): void {
  if (part.count === 0) return;
  const { mean, scatter } = total;
  const share = part.count / (total.count + part.count);
  const gap = part.mean.map((value, index) => value - mean[index]!);
  for (let i = 0, at = 0; i < mean.length; i++) {
    const weighted = gap[i]! * total.count * share;
    for (let j = 0; j <= i; j++, at++) scatter[at]! += part.scatter[at]! + weighted * gap[j]!;
    mean[i]! += gap[i]! * share;
  }
  total.count += part.count;
}
