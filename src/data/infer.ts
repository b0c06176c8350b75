import type { RecordBatch } from 'apache-arrow';
import { JobError } from '../job/errors';
import { MAX_DIMENSION } from '../job/values';
import { dataOf } from './batches';
import { type Column, isVector, typeName } from './columns';
import { parseNumberList } from './convert';
import { valueReader } from './read';

/**
 * Sets `dim` on the columns whose values look like dense vectors: lists of floats, JSON or text that holds lists of
 * numbers, and bytes that could be packed float32, where nearly all rows of the sample have one length.
 */
export function withVectorHints(columns: Column[], sample: RecordBatch): Column[] {
  return columns.map((column) => {
    const lengthOf = column.dim === undefined ? vectorLength(column) : undefined;
    if (!lengthOf) return column;
    const read = valueReader(column, dataOf(sample, column.name));
    const values = Array.from({ length: sample.numRows }, (_, row) => read(row));
    const dim = dominantLength(values.filter((value) => value !== null).map((value) => lengthOf(value as never)));
    return dim ? { ...column, dim } : column;
  });
}

function vectorLength({ type, elementType }: Column): ((value: never) => number) | undefined {
  if (type === 'JSON' || type === 'VarChar') return (text: string) => parseNumberList(text)?.length ?? 0;
  if (type === 'Bytes') return (bytes: Uint8Array) => bytes.length / 4;
  if (elementType === 'Float' || elementType === 'Double') return (list: unknown[]) => list.length;
  return undefined;
}

/** The length that could be a dimension, if all rows have it but a fifth at most or, among a handful, but two. */
export function dominantLength(lengths: number[]): number | undefined {
  const counts = new Map<number, number>();
  for (const length of lengths) counts.set(length, (counts.get(length) ?? 0) + 1);
  for (const [length, count] of counts) {
    const odd = lengths.length - count;
    const dominates = count > odd && odd <= Math.max(2, lengths.length / 5);
    if (dominates && Number.isInteger(length) && length >= 2 && length <= MAX_DIMENSION) return length;
  }
  return undefined;
}

/** The FloatVector that `column` can be cast to. `user` says who wants it, for the error: "The pca transform". */
export function asFloatVector(column: Column, user: string): Column {
  const { name, type, nullable, dim } = column;
  if (type === 'FloatVector') return column;
  if (dim && type !== 'BinaryVector' && type !== 'SparseFloatVector') {
    return { name, type: 'FloatVector', nullable, dim, ...(column.encoder && { encoder: column.encoder }) };
  }
  const detail = !isVector(column) && vectorLength(column) ? ', and its first rows are not vectors of one length' : '';
  throw new JobError(
    'BadInput',
    `${user} needs dense vectors, but the column "${name}" is ${typeName(column)}${detail}. ` +
      'Name a column that holds lists of floats, all of one length.',
  );
}
