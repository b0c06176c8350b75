import { z } from 'zod';
import { connectionName as connection, count, dimension, text } from './values';

const prefixes = {
  queryPrefix: z.string().optional().describe('Put before each search text.'),
  passagePrefix: z.string().optional().describe("Put before each row's text."),
};

export const modelSchema = z.discriminatedUnion('type', [
  z.strictObject({
    type: z.literal('word2vec'),
    dim: dimension.default(128).describe('The length of the vectors.'),
    minCount: z.int().nonnegative().default(0).describe('Words seen less often than this are left out.'),
  }),
  z.strictObject({
    type: z.literal('onnx'),
    name: text.describe('A Hugging Face model, or with `connection` a folder inside that connection.'),
    connection: text.optional().describe('The directory or s3 connection that holds the model.'),
    pooling: z.enum(['mean', 'cls', 'last']).optional().describe("Default: the model's own."),
    normalize: z.boolean().optional().describe("Default: the model's own."),
    maxTokens: count.optional().describe("Longer texts are cut. Default: the model's own limit."),
    quantized: z
      .boolean()
      .optional()
      .describe("Run the model's 8-bit export, whose vectors differ a little. Default: false."),
    ...prefixes,
  }),
  z.strictObject({
    type: z.literal('openai'),
    name: text.describe("The service's name for the model."),
    connection,
    dim: dimension.optional().describe('Ask the service for vectors of this length.'),
    maxTokens: z
      .int()
      .min(8)
      .optional()
      .describe('Longer texts are cut before they are sent. Default: they are sent whole.'),
    ...prefixes,
  }),
  z.strictObject({
    type: z.literal('custom'),
    name: text.describe("A function in the plugin's `embedders`."),
    dim: dimension.optional().describe('Default: found by embedding one text.'),
    ...prefixes,
  }),
]);

export type ModelSpec<Type = string> = Extract<z.output<typeof modelSchema>, { type: Type }>;
