import { z } from 'zod';
import { connectionName as connection, text } from './values';

export const filesSourceSchema = z.strictObject({
  type: z.literal('files'),
  connection,
  path: text.describe('A file, a folder or a glob inside the connection.'),
  format: z
    .enum(['parquet', 'mjson', 'jsonl', 'csv', 'binlog', 'document'])
    .optional()
    .describe('Default: detected, apart from `document`, which gives one row for each file.'),
  encoding: text.optional().describe('The code page of text files that are not Unicode, such as `windows-1252`.'),
});
