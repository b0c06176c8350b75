import { z } from 'zod';
import { connectionName as connection, count, dimension, text } from './values';

export const SCALAR_TYPES = ['Bool', 'Int8', 'Int16', 'Int32', 'Int64', 'Float', 'Double', 'VarChar'] as const;
export const VECTOR_TYPES = [
  'FloatVector',
  'Float16Vector',
  'BFloat16Vector',
  'Int8Vector',
  'BinaryVector',
  'SparseFloatVector',
] as const;
export const PACKINGS = ['float32', 'float64', 'float16'] as const;
export const MAX_VARCHAR_BYTES = 65_535;

export const FIELD_TYPES = [...SCALAR_TYPES, 'JSON', 'Array', ...VECTOR_TYPES] as const;

const fieldOverride = z.strictObject({
  type: z.enum(FIELD_TYPES).optional().describe("Milvus's name for the type."),
  dim: dimension.optional().describe("A vector's dimension."),
  maxLength: count.max(MAX_VARCHAR_BYTES).optional().describe("A VarChar's limit, in bytes."),
  elementType: z.enum(SCALAR_TYPES).optional().describe("The type of an Array's elements."),
  maxCapacity: count.max(4096).optional().describe("An Array's limit, in elements."),
  nullable: z.boolean().optional().describe('Whether the field may be null (Milvus 2.5 and later).'),
  default: z.unknown().optional().describe('The value written in place of null.'),
  partitionKey: z.boolean().optional().describe('Make this field the partition key.'),
});

const index = z.strictObject({
  index_type: text.describe('Such as `HNSW` or `IVF_FLAT`.'),
  metric_type: text.optional().describe("Default: the sink's `metric`."),
  params: z.record(z.string(), z.unknown()).optional().describe('Such as `{ M: 16, efConstruction: 200 }`.'),
});

export const milvusSinkSchema = z.strictObject({
  type: z.literal('milvus'),
  connection,
  collection: text.describe('The collection to write; with `mode: replace`, the alias to switch.'),
  database: text.optional().describe("Default: the connection's."),
  partition: text.optional().describe('Write into this partition.'),
  primaryKey: text.optional().describe("Default: the source's key if that is one column, else `id`."),
  autoId: z.boolean().optional().describe('Let Milvus make the keys. Needs an import into an empty collection.'),
  schema: z.record(text, fieldOverride).optional().describe('Overrides of the inferred schema, by field name.'),
  metric: z
    .enum(['COSINE', 'IP', 'L2', 'HAMMING', 'JACCARD'])
    .optional()
    .describe("Default: the source collection's, else COSINE."),
  index: z
    .union([z.enum(['auto', 'none']), index])
    .default('auto')
    .describe("The index for dense vector fields that have none: `auto`, `none`, or Milvus's parameters."),
  mode: z
    .enum(['merge', 'replace'])
    .default('merge')
    .describe('`replace` builds a new collection and then points the alias at it.'),
  via: z
    .enum(['auto', 'upsert', 'import'])
    .default('auto')
    .describe('`auto` imports when the server can and the collection is empty.'),
  format: z.enum(['parquet', 'mjson']).default('parquet').describe('The format of files staged for import.'),
});

const files = z.strictObject({
  type: z.literal('files'),
  connection,
  path: text.describe('A folder inside the connection.'),
  format: z.enum(['parquet', 'mjson', 'jsonl']).default('parquet').describe('The format of the files.'),
  mode: z
    .enum(['create', 'replace'])
    .default('create')
    .describe('`create` needs an empty folder; `replace` removes old files once the new ones are complete.'),
});

export const sinkSchema = z.discriminatedUnion('type', [milvusSinkSchema, files]);

export type SinkSpec<Type = string> = Extract<z.output<typeof sinkSchema>, { type: Type }>;
export type Packing = (typeof PACKINGS)[number];
export type FieldOverride = z.output<typeof fieldOverride>;
