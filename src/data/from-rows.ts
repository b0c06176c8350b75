import type { Data, RecordBatch } from 'apache-arrow';
import { isLosslessNumber } from 'lossless-json';
import { JobError } from '../job/errors';
import { makeBatch } from './batches';
import { buildData, type Layout } from './build';
import { hasSameLayout } from './cast';
import { type Column, type ColumnType, isVector, type ScalarType, typeName } from './columns';
import { BadValue, converter, elementsOf } from './convert';
import { fitsInt64, losesDigits } from './numbers';

export type Row = Readonly<Record<string, unknown>>;

export type Guess = Layout & {
  /** The type is a mere default, because only nulls or empty lists were seen. Any other replaces it. */
  untyped?: true;
  /** An integer was seen that a double would round. */
  long?: true;
};

export const UNTYPED: Guess = { type: 'VarChar', untyped: true };
const EMPTY_LIST: Guess = { type: 'Array', elementType: 'VarChar', untyped: true };
const INTEGERS: ColumnType[] = ['Int8', 'Int16', 'Int32', 'Int64'];
const FLOATS: ColumnType[] = ['Float', 'Double'];
const NUMBERS = [...INTEGERS, ...FLOATS];
const TYPED_ARRAYS: Record<string, ScalarType> = {
  Float32Array: 'Float',
  Float64Array: 'Double',
  Int8Array: 'Int8',
  Int16Array: 'Int16',
  Int32Array: 'Int32',
};

/** The narrowest columns that hold all these rows, in the order in which they first appear. */
export function columnsFromRows(rows: readonly Row[]): Column[] {
  const found = new Map<string, { guess: Guess; present: number }>();
  for (const row of rows) {
    for (const name of Object.keys(row)) {
      if (!found.has(name)) found.set(name, { guess: UNTYPED, present: 0 });
      if (row[name] === null || row[name] === undefined) continue;
      const column = found.get(name)!;
      column.guess = widen(column.guess, guessOf(row[name]));
      column.present++;
    }
  }
  return [...found].map(([name, { guess, present }]) => ({ name, ...guess, nullable: present < rows.length }));
}

function guessOf(value: unknown): Guess {
  const scalar = scalarTypeOf(value);
  if (scalar === 'Double' && isLosslessNumber(value) && losesDigits(value.value)) return { type: 'VarChar' };
  if (scalar) return { type: scalar, ...(scalar === 'Int64' && isLong(value) && { long: true }) };
  if (value instanceof Uint8Array) return { type: 'Bytes' };
  const list = elementsOf(value);
  if (!list) return { type: 'JSON' };

  let elementType = TYPED_ARRAYS[list.constructor.name];
  if (elementType) return { type: 'Array', elementType };
  for (let at = 0; at < list.length; at++) {
    if (list[at] === null || list[at] === undefined) continue;
    const type = scalarTypeOf(list[at]);
    elementType = type && widenElements(elementType ?? type, type);
    if (!elementType) return { type: 'JSON' };
  }
  if (!elementType) return EMPTY_LIST;
  if (!NUMBERS.includes(elementType) || !firstLong(list)) return { type: 'Array', elementType };
  return elementType === 'Int64' ? { type: 'Array', elementType, long: true } : { type: 'JSON' };
}

function isLong(value: unknown): boolean {
  if (typeof value === 'bigint') return fitsInt64(value) && BigInt(Number(value)) !== value;
  return isLosslessNumber(value) && /^-?\d{16,19}$/.test(value.value) && isLong(BigInt(value.value));
}

function firstLong(list: ArrayLike<unknown>): unknown {
  if (list instanceof Float32Array || list instanceof Float64Array) return undefined;
  for (let at = 0; at < list.length; at++) if (isLong(list[at])) return list[at];
  return undefined;
}

function scalarTypeOf(value: unknown): ScalarType | undefined {
  if (typeof value === 'number') return Number.isSafeInteger(value) ? 'Int64' : 'Double';
  if (typeof value === 'string' || value instanceof Date) return 'VarChar';
  if (typeof value === 'boolean') return 'Bool';
  if (typeof value === 'bigint') return fitsInt64(value) ? 'Int64' : 'VarChar';
  if (isLosslessNumber(value)) return /[.eE]/.test(value.value) ? 'Double' : scalarTypeOf(BigInt(value.value));
  return undefined;
}

/** The columns that hold the rows of both. One that either lacks is nullable. */
export function widenColumns(a: Column[], b: Column[]): Column[] {
  const others = new Map(b.map((column) => [column.name, column]));
  const widened = a.map((column): Column => {
    const other = others.get(column.name);
    others.delete(column.name);
    if (!other) return { ...column, nullable: true };
    const nullable = column.nullable || other.nullable;
    const { type, elementType, dim, untyped, long } = widen(column, other);
    const keepsDim = dim !== undefined && (isVector({ type }) || column.dim === other.dim);
    const details = { ...(elementType && { elementType }), ...(keepsDim && { dim }), ...(untyped && { untyped }) };
    const holds = column.holds === other.holds ? column.holds : undefined;
    return { name: column.name, type, ...details, ...(long && { long }), ...(holds && { holds }), nullable };
  });
  return [
    ...widened,
    ...[...others.values()].map((column) => ({ ...column, nullable: column.nullable || a.length > 0 })),
  ];
}

/** Numbers widen to Double unless it would round them, other mixed scalars to text, and any other mixture to JSON. */
function widen(a: Guess, b: Guess): Guess {
  const wide = widenTypes(a, b);
  if (!a.long && !b.long) return wide;
  const type = wide.elementType ?? wide.type;
  if (type === 'Double') return { type: wide.type === 'Array' ? 'JSON' : 'VarChar' };
  return type === 'Int64' ? { ...wide, long: true } : wide;
}

function widenTypes(a: Guess, b: Guess): Guess {
  const yields = (guess: Guess, to: Guess) => guess.untyped && (guess.type !== 'Array' || to.type === 'Array');
  if (yields(a, b)) return b;
  if (yields(b, a) || hasSameLayout(a, b)) return a;
  if (a.type === 'Array' && b.type === 'Array') {
    const elementType = widenElements(a.elementType!, b.elementType!);
    return elementType ? { type: 'Array', elementType } : { type: 'JSON' };
  }
  if ([a, b].some((each) => each.type === 'JSON' || each.type === 'Array' || isVector(each))) return { type: 'JSON' };
  return { type: widenElements(a.type, b.type) ?? 'VarChar' };
}

function widenElements<Type extends ColumnType>(a: Type, b: Type): Type | 'Double' | undefined {
  if (a === b) return a;
  if (INTEGERS.includes(a) && INTEGERS.includes(b)) return INTEGERS.indexOf(a) > INTEGERS.indexOf(b) ? a : b;
  return NUMBERS.includes(a) && NUMBERS.includes(b) ? 'Double' : undefined;
}

/** A batch with exactly these columns; what a row lacks is null. A value that its column cannot hold is an error. */
export function batchFromRows(rows: readonly Row[], columns: Column[]): RecordBatch {
  return makeBatch(
    columns.map((column) => {
      const values = rows.map((row) => (Object.hasOwn(row, column.name) ? row[column.name] : null));
      return [column.name, dataFromAnyValues(column, values)];
    }),
  );
}

export function dataFromAnyValues(column: Column, values: unknown[]): Data {
  try {
    refuseRounding(column, values);
    return buildData(column, values.map(converter(column)));
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    throw new JobError(
      'BadData',
      `The column "${column.name}" is ${typeName(column)}, but in one row it ${error.message}. ` +
        'Give the column one type in every row.',
      { cause: error },
    );
  }
}

/** For a column whose type was settled before these values were seen, as by another file or a sample. */
function refuseRounding({ type, elementType }: Layout, values: unknown[]): void {
  if (!FLOATS.includes(elementType ?? type)) return;
  for (const list of elementType ? values : [values]) {
    if (firstLong(elementsOf(list) ?? [])) throw new BadValue('holds an integer beyond 2^53, which would be rounded');
  }
}
