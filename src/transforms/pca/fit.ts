import { topEigen } from '../../kernels/eigen';
import { project, truncateRows } from '../../kernels/project';
import { type Metric, recallMeter } from '../../kernels/recall';
import type { PcaModel, Quality } from './model';
import type { Summary } from './summary';

/** The report also tells what these multiples of the chosen dimension would keep. */
const OTHER_SIZES = [0.25, 0.5, 1.5, 2];

interface FitRequest extends Summary {
  /** One of `dim` and `recall`. */
  dim?: number;
  recall?: number;
  center: boolean;
  metric: Metric;
}

/** Runs on a thread. Where no dimension reaches `recall`, the model keeps them all. */
export function fit({ moments, sample, center, metric, ...goal }: FitRequest): PcaModel {
  const { mean } = moments;
  const inputDim = mean.length;
  const widest = Math.min(inputDim, Math.round((goal.dim ?? inputDim) * Math.max(...OTHER_SIZES)));
  const eigen = topEigen(moments.scatter, inputDim, widest);
  const components = Float32Array.from(eigen.vectors);
  const varianceOf = (dim: number) => eigen.values.subarray(0, dim).reduce((sum, value) => sum + Math.max(value, 0), 0);
  const total = varianceOf(inputDim);

  const projected = project({ values: sample, inputDim, components, mean: center ? mean : undefined });
  const recallOf = recallMeter(sample, inputDim, metric);
  const recallAt = (dim: number) => recallOf(truncateRows(projected, widest, dim), dim);

  const dim = goal.dim ?? smallest(inputDim, (each) => recallAt(each) >= goal.recall!);
  const dims = [1, ...OTHER_SIZES].map((factor) => Math.min(widest, Math.max(1, Math.round(dim * factor))));
  const curve = [...new Set(dims)]
    .sort((a, b) => a - b)
    .map(
      (each): Quality => ({
        dim: each,
        explainedVariance: total > 0 ? varianceOf(each) / total : 1,
        recall: recallAt(each),
      }),
    );
  return { rows: moments.count, dim, metric, curve, mean, components: components.slice(0, dim * inputDim) };
}

/** By bisection, the number from 1 to `limit` that is enough while the one before it is not; else `limit`. */
function smallest(limit: number, isEnough: (dim: number) => boolean): number {
  let [low, high] = [1, limit];
  while (low < high) {
    const middle = Math.floor((low + high) / 2);
    if (isEnough(middle)) high = middle;
    else low = middle + 1;
  }
  return high;
}
