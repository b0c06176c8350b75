import type { RecordBatch } from 'apache-arrow';
import { JobError } from '../job/errors';
import { PACKINGS, type Packing } from '../job/sinks';
import { MAX_DIMENSION } from '../job/values';
import { schemaYaml } from '../job/yaml';
import { dataOf } from './batches';
import { type Column, isVector, typeName } from './columns';
import { ELIDED, isElidedList, parseAnyNumberList, parseNumberList } from './number-lists';
import { PACKED_BYTES, plausiblePackings } from './packed';
import { valueReader } from './read';

/**
 * Sets `dim` on the columns whose values look like dense vectors, where nearly all rows of the sample have one length:
 * lists of floats, JSON or text that holds lists of numbers, and bytes that can be nothing but float32.
 */
export function withVectorHints(columns: Column[], sample: RecordBatch): Column[] {
  return columns.map((column) => {
    if (column.dim !== undefined) return column;
    const dim = dominantLength(plainLengths(column, sample)) ?? dominantLength(looseLengths(column, sample));
    return dim ? { ...column, dim } : column;
  });
}

/** Whether the values are lists only in a spelling that is as often something else, such as `{0.5,2}`. */
export function isLooseList(column: Column, sample: RecordBatch): boolean {
  return !dominantLength(plainLengths(column, sample)) && dominantLength(looseLengths(column, sample)) !== undefined;
}

/** The column as bytes that the job says are numbers of this type. */
export function asPacked(column: Column, packed: Packing, sample: RecordBatch): Column {
  if (column.type !== 'Bytes' || column.packed === packed) return column;
  return withVectorHints([{ ...column, packed, dim: undefined }], sample)[0]!;
}

/** The length that nearly all sampled values of a Bytes column have, and what numbers they could be. */
export function examineBytes(column: Column, sample: RecordBatch): { bytes?: number; packings: Packing[] } {
  const values = presentValues<Uint8Array>(column, sample);
  const bytes = commonLength(values.map(({ length }) => length));
  return { bytes, packings: bytes ? plausiblePackings(values.filter(({ length }) => length === bytes)) : [] };
}

function plainLengths(column: Column, sample: RecordBatch): number[] {
  const { type, elementType } = column;
  const lengths = <Value>(lengthOf: (value: Value) => number) => presentValues<Value>(column, sample).map(lengthOf);
  if (isText(column)) return lengths((text: string) => parseNumberList(text)?.length ?? 0);
  if (elementType === 'Float' || elementType === 'Double') return lengths((list: unknown[]) => list.length);
  if (type !== 'Bytes') return [];
  const packings = column.packed ? [column.packed] : examineBytes(column, sample).packings;
  if (!column.packed && packings.join() !== 'float32') return [];
  return lengths((bytes: Uint8Array) => bytes.length / PACKED_BYTES[packings[0]!]);
}

/** Lists of whole numbers in these spellings are nearly always ids. */
function looseLengths(column: Column, sample: RecordBatch): number[] {
  if (!isText(column) && column.elementType !== 'VarChar') return [];
  const texts = presentValues(column, sample).map((value) =>
    Array.isArray(value) ? JSON.stringify(value) : `${value}`,
  );
  const lists = texts.map((text) => parseAnyNumberList(text) ?? []);
  return lists.every((list) => list.every(Number.isInteger)) ? [] : lists.map(({ length }) => length);
}

function isText({ type }: Column): boolean {
  return type === 'JSON' || type === 'VarChar';
}

/** Whether the column's type can hold a dense vector without being one. */
export function mayHoldVectors(column: Column): boolean {
  return isText(column) || column.type === 'Bytes' || column.elementType === 'Float' || column.elementType === 'Double';
}

/** The numbers in the sampled values of a column that looks like a vector, unless those are bytes. */
export function sampledNumbers(column: Column, sample: RecordBatch): number[] {
  if (column.type === 'Bytes') return [];
  return presentValues<string | ArrayLike<unknown>>(column, sample)
    .slice(0, 20)
    .flatMap((value) => (typeof value === 'string' ? (parseAnyNumberList(value) ?? []) : Array.from(value, Number)));
}

export function presentValues<Value>(column: Column, sample: RecordBatch): Value[] {
  const read = valueReader(column, dataOf(sample, column.name));
  return Array.from({ length: sample.numRows }, (_, row) => read(row) as Value).filter((value) => value !== null);
}

/** The length that could be a dimension, if all rows have it but a fifth at most or, among a handful, but two. */
export function dominantLength(lengths: number[]): number | undefined {
  const length = commonLength(lengths) ?? 0;
  return Number.isInteger(length) && length >= 2 && length <= MAX_DIMENSION ? length : undefined;
}

function commonLength(lengths: number[]): number | undefined {
  const counts = new Map<number, number>();
  for (const length of lengths) counts.set(length, (counts.get(length) ?? 0) + 1);
  for (const [length, count] of counts) {
    const odd = lengths.length - count;
    if (count > odd && odd <= Math.max(2, lengths.length / 5)) return length;
  }
  return undefined;
}

/** Completes "The column …" for one that comes close to being a vector. */
export function whyNoVector(column: Column, sample: RecordBatch): string | undefined {
  if (isText(column) && presentValues<string>(column, sample).some(isElidedList)) return ELIDED;
  const lengths = plainLengths(column, sample).filter((length) => length > 1);
  const length = commonLength(lengths) ?? 0;
  if (column.type !== 'Bytes' && lengths.length > 0 && !length) return 'holds lists of numbers, but of several lengths';
  if (length > MAX_DIMENSION) return `holds lists of ${length} numbers, over the limit of ${MAX_DIMENSION} dimensions`;
  return undefined;
}

/** The FloatVector that `column` can be cast to. `user` says who wants it, for the error: "The pca transform". */
export function asFloatVector(column: Column, user: string): Column {
  const { name, type, nullable, dim } = column;
  if (type === 'FloatVector') return column;
  if (dim && type !== 'BinaryVector' && type !== 'SparseFloatVector') {
    return { name, type: 'FloatVector', nullable, dim, ...(column.encoder && { encoder: column.encoder }) };
  }
  const detail =
    !isVector(column) && mayHoldVectors(column) ? ', and its first rows are not vectors of one length' : '';
  const remedy =
    type === 'Bytes'
      ? `If they are packed numbers, say which in the sink: ${PACKINGS.map((packed) => schemaYaml([name, { packed }])).join(' or ')}.`
      : 'Name a column that holds lists of floats, all of one length.';
  throw new JobError(
    'BadInput',
    `${user} needs dense vectors, but the column "${name}" is ${typeName(column)}${detail}. ${remedy}`,
  );
}
