import type { RecordBatch } from 'apache-arrow';
import type { Shape } from '../data/columns';
import type { TransformSpec } from '../job/transforms';
import { truncateRows } from '../kernels/project';
import type { Transform } from './transform';
import { queryVector, VectorStep } from './vector-step';

export function truncateTransform({ field, dim }: TransformSpec<'truncate'>): Transform<{ inputDim: number }> {
  const stepFor = (input: Shape, sample?: RecordBatch) =>
    new VectorStep('The truncate transform', input, { field }, sample);

  return {
    async plan(input, sample) {
      const step = stepFor(input, sample);
      step.checkFits(dim);
      const { batch } = await step.apply(sample, dim, (values) => truncateRows(values, step.dim, dim));
      return { ...step.describe(dim), settings: { inputDim: step.dim }, sample: batch };
    },

    async open(input) {
      const step = stepFor(input);
      return (batch) => step.apply(batch, dim, (values) => truncateRows(values, step.dim, dim));
    },

    encodeQuery: async ({ inputDim }, query) => truncateRows(queryVector(query, inputDim), inputDim, dim),
  };
}
