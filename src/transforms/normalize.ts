import type { RecordBatch } from 'apache-arrow';
import type { Shape } from '../data/columns';
import type { TransformSpec } from '../job/transforms';
import { normalizeRows } from '../kernels/normalize';
import type { Transform } from './transform';
import { queryVector, VectorStep } from './vector-step';

export function normalizeTransform(spec: TransformSpec<'normalize'>): Transform<{ dim: number }> {
  const stepFor = (input: Shape, sample?: RecordBatch) =>
    new VectorStep('The normalize transform', input, spec, sample);

  return {
    async plan(input, sample) {
      const step = stepFor(input, sample);
      const settings = { dim: step.dim };
      const { batch } = await step.apply(sample, step.dim, (values) => normalizeRows(values, step.dim));
      return { ...step.describe(step.source.dim), settings, sample: batch };
    },

    async open(input) {
      const step = stepFor(input);
      return (batch) => step.apply(batch, step.dim, (values) => normalizeRows(values, step.dim));
    },

    encodeQuery: async ({ dim }, query) => normalizeRows(queryVector(query, dim), dim),
  };
}
