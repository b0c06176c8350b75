import { z } from 'zod';
import { modelSchema } from './models';
import { sourceSchema } from './sources';
import { count, dimension, text } from './values';

const field = text.describe('The vector column.');

const embed = z.strictObject({
  type: z.literal('embed'),
  from: text.describe('A column, or a template such as `{title}\\n{body}`.'),
  to: text.describe('The new vector column.'),
  model: modelSchema.describe('The model that makes the vectors.'),
});

const pca = z
  .strictObject({
    type: z.literal('pca'),
    field,
    to: text.optional().describe('The column for the result. Default: in place.'),
    dim: dimension.optional().describe('The dimension to reduce to. Give this or `recall`.'),
    recall: z.number().gt(0).max(1).optional().describe('Pick the smallest dimension that reaches this recall@10.'),
    sample: z
      .int()
      .min(100)
      .optional()
      .describe('Learn from about this many rows, taken from the start of every chunk. Default: all rows.'),
    center: z.boolean().default(false).describe('Subtract the mean first, as scikit-learn does and Spark does not.'),
  })
  .refine(
    (step) => (step.dim === undefined) !== (step.recall === undefined),
    'needs either `dim` or `recall`, and not both',
  );

const normalize = z.strictObject({ type: z.literal('normalize'), field });

const truncate = z.strictObject({
  type: z.literal('truncate'),
  field,
  dim: dimension.describe('How many leading dimensions to keep.'),
});

const select = z.strictObject({
  type: z.literal('select'),
  fields: z
    .union([z.array(text).min(1), z.record(text, text)])
    .describe('The columns to keep: a list, or a map from new name to old.'),
});

const scalar = z.union([z.string(), z.number(), z.boolean(), z.null()]);

const filter = z.strictObject({
  type: z.literal('filter'),
  field: text.describe('The column to test.'),
  op: z.enum(['==', '!=', '<', '<=', '>', '>=', 'in', 'not in']).describe('The test that kept rows pass.'),
  value: z.union([scalar, z.array(scalar)]).describe('A value, or a list for `in` and `not in`.'),
});

const join = z.strictObject({
  type: z.literal('join'),
  source: sourceSchema.describe('Any source that fits in memory.'),
  on: text.describe('A column of both sides, unique in `source`.'),
  how: z.enum(['inner', 'left']).default('inner').describe('With `inner`, rows without a match count as filtered.'),
});

const key = z.strictObject({
  type: z.literal('key'),
  to: text.optional().describe('The new column, which becomes the key. Default: `pk`.'),
  from: z
    .union([text, z.array(text).min(1)])
    .optional()
    .describe('The columns whose values are joined. Default: a hash of the row, so that identical rows collapse.'),
});

const split = z.strictObject({
  type: z.literal('split'),
  from: text.describe('The column of text, which is dropped.'),
  to: text.optional().describe('The column for the passages. It may equal `from`. Default: `passage`.'),
  size: count
    .optional()
    .describe('The most that a passage holds. Default: what the model takes, up to 512 tokens; or 1,000 characters.'),
  overlap: z.int().nonnegative().optional().describe('How much of the passage before is repeated. Default: 0.'),
  unit: z
    .enum(['tokens', 'characters'])
    .optional()
    .describe('Of `size` and `overlap`. Default: `tokens` when an `embed` step follows, otherwise `characters`.'),
  format: z
    .enum(['text', 'markdown'])
    .optional()
    .describe('`markdown` cuts at headings, and keeps code blocks and tables whole. Default: `text`.'),
});

const custom = z.strictObject({
  type: z.literal('custom'),
  name: text.describe("A function in the plugin's `transforms`."),
  options: z.unknown().optional().describe('Any JSON, which the function is given. It is visible in Temporal.'),
});

export const transformSchema = z.discriminatedUnion('type', [
  embed,
  pca,
  normalize,
  truncate,
  select,
  filter,
  join,
  key,
  split,
  custom,
]);

export type TransformSpec<Type = string> = Extract<z.output<typeof transformSchema>, { type: Type }>;
