import { z } from 'zod';
import { filesSourceSchema } from './files-source';
import { connectionName as connection, text } from './values';

const table = text.optional().describe('The table to read. Give this or `query`.');
const query = text.optional().describe('A SELECT to read in place of a table.');
const columns = z.array(text).min(1).optional().describe('The columns to read. Default: all.');
const where = text.optional().describe('An SQL condition that rows must meet.');

const tableOrQuery = z.refine<{ table?: string; query?: string }>(
  (source) => (source.table === undefined) !== (source.query === undefined),
  'needs either `table` or `query`, and not both',
);

const key = z
  .union([text, z.array(text).min(1)])
  .optional()
  .describe('The column or columns by which rows are cut into ranges. Default: the primary key.');
const database = { connection, table, query, key, columns, where };

const mysql = z.strictObject({ type: z.literal('mysql'), ...database }).check(tableOrQuery);
const postgres = z.strictObject({ type: z.literal('postgres'), ...database }).check(tableOrQuery);

const milvus = z.strictObject({
  type: z.literal('milvus'),
  connection,
  collection: text.describe('The collection or alias to read.'),
  database: text.optional().describe("Default: the connection's."),
  partition: text.optional().describe('Read this partition only.'),
  fields: z.array(text).min(1).optional().describe('The fields, or dynamic keys, to read. Default: all.'),
  filter: text.optional().describe('A Milvus expression that rows must meet.'),
  via: z
    .enum(['auto', 'query', 'binlog'])
    .default('auto')
    .describe("`auto` queries a loaded collection, and otherwise reads the binlogs in Milvus's bucket."),
});

const delta = z.strictObject({
  type: z.literal('delta'),
  connection,
  path: text.describe("The table's folder inside the connection."),
  version: z.int().nonnegative().optional().describe('Default: the newest.'),
  columns,
});

const databricks = z
  .strictObject({ type: z.literal('databricks'), connection, table, query, columns, where })
  .check(tableOrQuery);

const rows = z.strictObject({
  type: z.literal('rows'),
  rows: z
    .array(z.record(z.string(), z.unknown()))
    .describe('A few rows in the job itself. Write integers beyond 2^53 as strings.'),
});

const custom = z.strictObject({
  type: z.literal('custom'),
  name: text.describe("An entry in the plugin's `sources`."),
  options: z.unknown().optional().describe('Any JSON, which the source is given. It is visible in Temporal.'),
});

export const sourceSchema = z.discriminatedUnion('type', [
  mysql,
  postgres,
  milvus,
  filesSourceSchema,
  delta,
  databricks,
  rows,
  custom,
]);

export type SourceSpec<Type = string> = Extract<z.output<typeof sourceSchema>, { type: Type }>;
