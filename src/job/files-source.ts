import { z } from 'zod';
import { connectionName as connection, text } from './values';

const csvSchema = z
  .strictObject({
    delimiter: z
      .string()
      .regex(/^[^\r\n\\]$/, 'must be one character. For a tab, write "\\t" in double quotes')
      .optional()
      .describe('The character between cells. Default: detected among `,`, `;`, tab and the bar.'),
    quote: z
      .enum(['"', "'", 'none'])
      .optional()
      .describe('The character around a cell, or `none` where quotes are ordinary text. Default: `"`.'),
    escape: z
      .enum(['"', "'", '\\', 'everywhere', 'none'])
      .optional()
      .describe(
        'The quote itself or `none`: quotes are doubled. A backslash: it escapes inside quoted cells, or with ' +
          '`quote: none` in all. `everywhere`: a backslash, in quoted and unquoted cells. Default: detected.',
      ),
    header: z
      .union([z.literal(true), z.array(text).min(1)], 'must be true, or a list of names for a file that has no header')
      .optional()
      .describe(
        '`true`: the first line names the columns. A list names those of files without one. Default: detected.',
      ),
    skipLines: z.int().nonnegative().optional().describe('Lines to skip at the start of each file.'),
    nulls: z
      .array(z.string())
      .optional()
      .describe('The unquoted cells that are null. Default: empty cells, and words such as `NA` among numbers.'),
    decimal: z.enum(['.', ',']).optional().describe('The decimal mark. Default: detected.'),
  })
  .refine(({ delimiter, quote = '"' }) => delimiter !== quote, 'needs a `delimiter` other than its `quote`')
  .refine(
    ({ header }) => !Array.isArray(header) || new Set(header.map((name) => name.trim())).size === header.length,
    'has a name twice in its `header`',
  );

export const filesSourceSchema = z.strictObject({
  type: z.literal('files'),
  connection,
  path: text.describe('A file, a folder or a glob inside the connection.'),
  format: z
    .enum(['parquet', 'mjson', 'jsonl', 'csv', 'binlog', 'arrow', 'npy', 'document'])
    .optional()
    .describe('Default: detected, apart from `document`, which gives one row for each file.'),
  encoding: text.optional().describe('The code page of text files that are not Unicode, such as `windows-1252`.'),
  csv: csvSchema.optional().describe('How CSV files are written, where that cannot be detected.'),
});

export type CsvOptions = z.output<typeof csvSchema>;
