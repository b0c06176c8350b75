import { Field, Int64, makeData, type RecordBatch, type Schema } from 'apache-arrow';
import { z } from 'zod';
import { withColumns } from './reader';

const rangeSchema = z.object({
  kind: z.literal('range'),
  name: z.string().min(1),
  start: z.int(),
  stop: z.int(),
  step: z.int(),
});

/** A column of evenly spaced integers. */
export type Range = Pick<z.output<typeof rangeSchema>, 'name' | 'start' | 'step'>;

/** pandas keeps an index such as 1, 2, 3 only in its metadata. One that has a name is a column of the user's. */
export function namedRangeOf({ metadata, fields }: Schema, rows: number): Range | undefined {
  let index: unknown;
  try {
    index = JSON.parse(metadata.get('pandas') ?? '').index_columns[0];
  } catch {
    return undefined;
  }
  const range = rangeSchema.safeParse(index).data;
  if (!range || fields.some(({ name }) => name === range.name)) return undefined;
  // Tools that filter or join files pass the metadata on as it was.
  return Math.ceil((range.stop - range.start) / range.step) === rows ? range : undefined;
}

export const rangeField = ({ name }: Range) => new Field(name, new Int64(), false);

/** Adds the range to a batch that starts at row `first`. */
export function withRange(batch: RecordBatch, { name, start, step }: Range, first: number): RecordBatch {
  const data = new BigInt64Array(batch.numRows).map((_, row) => BigInt(start + (first + row) * step));
  return withColumns(batch, [[name, makeData({ type: new Int64(), data })]]);
}
