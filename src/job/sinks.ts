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
  packed: z.enum(PACKINGS).optional().describe('The little-endian numbers in a vector that is stored as bytes.'),
  overflow: z.enum(['truncate']).optional().describe('Cut a text that is over `maxLength`. Default: it is a bad row.'),
});

const index = z.strictObject({
  index_type: text.describe('Such as `HNSW` or `IVF_FLAT`.'),
  metric_type: text.optional().describe("Default: the sink's `metric`."),
  params: z.record(z.string(), z.unknown()).optional().describe('Such as `{ M: 16, efConstruction: 200 }`.'),
});

const fullText = z.strictObject({
  field: text.describe('The text field.'),
  analyzer: z
    .union([text, z.record(z.string(), z.unknown())])
    .optional()
    .describe("A built-in analyzer's name, or Milvus's `analyzer_params`. Default: `standard`."),
});

export const milvusSinkSchema = z.strictObject({
  type: z.literal('milvus'),
  connection,
  collection: text.describe('The collection to write; with `mode: replace`, the alias to switch.'),
  database: text.optional().describe("Default: the connection's."),
  partition: text.optional().describe('Write into this partition.'),
  primaryKey: text
    .optional()
    .describe("Default: the source's key, joined into `pk` if it has several columns; else `id`."),
  autoId: z.boolean().optional().describe('Let Milvus make the keys. Needs a server that can import.'),
  schema: z.record(text, fieldOverride).optional().describe('Overrides of the inferred schema, by field name.'),
  metric: z
    .enum(['COSINE', 'IP', 'L2', 'HAMMING', 'JACCARD'])
    .optional()
    .describe('Default: that of the collection that is replaced or copied, else COSINE.'),
  index: z
    .union([z.enum(['auto', 'none']), index])
    .default('auto')
    .describe("The index for dense vector fields that have none: `auto`, `none`, or Milvus's parameters."),
  indexes: z
    .record(text, z.union([index, z.array(index).min(1)]))
    .optional()
    .describe('Indexes by field or dynamic key. They override `index`. A JSON field takes a list, one for each path.'),
  fullText: z.union([text, fullText]).optional().describe('A text field to search by BM25, as `<field>_bm25`.'),
  shards: count.optional().describe("The shards of a new collection. Default: the server's."),
  consistency: z
    .enum(['Strong', 'Bounded', 'Session', 'Eventually'])
    .optional()
    .describe('The consistency level of a new collection. Default: Bounded.'),
  properties: z
    .record(text, z.union([z.string(), z.number(), z.boolean()]))
    .optional()
    .describe('Properties of a new collection, such as `collection.ttl.seconds`.'),
  dynamic: z.boolean().optional().describe('Whether a new collection has a dynamic field.'),
  mode: z
    .enum(['merge', 'update', 'append', 'replace'])
    .default('merge')
    .describe(
      '`merge` adds and changes rows; `update` only changes them; `append` adds rows to an auto-id collection; ' +
        '`replace` builds a new collection and then points the alias at it.',
    ),
  via: z
    .enum(['auto', 'upsert', 'import'])
    .default('auto')
    .describe('`auto` imports a large job into an empty collection on Milvus 2.4 or later, and otherwise upserts.'),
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
export type IndexSpec = z.output<typeof index>;
