import type { Shape } from '../data/columns';
import type { TransformSpec } from '../job/transforms';
import type { Transform } from './transform';
import { queryVector, VectorStep } from './vector-step';

export function truncateTransform({ field, dim }: TransformSpec<'truncate'>): Transform<{ inputDim: number }> {
  const stepFor = (input: Shape) => new VectorStep('The truncate transform', input, field);

  function truncate(values: Float32Array, inputDim: number): Float32Array {
    const rows = values.length / inputDim;
    const kept = new Float32Array(rows * dim);
    for (let row = 0; row < rows; row++) kept.set(values.subarray(row * inputDim, row * inputDim + dim), row * dim);
    return kept;
  }

  return {
    async plan(input, sample) {
      const step = stepFor(input);
      step.checkFits(dim);
      const { batch } = await step.apply(sample, dim, (values) => truncate(values, step.dim));
      return { ...step.describe(dim), settings: { inputDim: step.dim }, sample: batch };
    },

    async open(input) {
      const step = stepFor(input);
      return (batch) => step.apply(batch, dim, (values) => truncate(values, step.dim));
    },

    encodeQuery: async ({ inputDim }, query) => truncate(queryVector(query, inputDim), inputDim),
  };
}
