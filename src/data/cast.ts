import type { Data } from 'apache-arrow';
import type { Packing } from '../job/sinks';
import { type BadRow, vectorData } from './batches';
import { buildData, type Layout, validityOf } from './build';
import { type Column, isVector, typeName } from './columns';
import { BadValue, converter } from './convert';
import { halvesToFloats, isHalf } from './half';
import { jsonWriter, parseJson, whyNotJson } from './json';
import { shortFloat } from './numbers';
import { PACKED_BYTES, unpack } from './packed';
import { valueReader } from './read';
import { valueCheck } from './validate';

/** Why no value of `from` could become a value of `to`, as a clause: "Bool cannot become FloatVector(8)". */
export function whyNotCastable(from: Column, to: Column): string | undefined {
  return isCastable(from, to) ? undefined : `${typeName(from)} cannot become ${typeName(to)}`;
}

function isCastable(from: Layout, to: Layout): boolean {
  if (isDense(from) && isDense(to)) {
    return from.dim === to.dim && (from.type === 'BinaryVector') === (to.type === 'BinaryVector');
  }
  if (from.type === to.type || to.type === 'JSON' || to.type === 'VarChar') return true;
  if (to.type === 'Bytes' || from.type === 'SparseFloatVector') return false;
  if (from.type === 'JSON' || from.type === 'VarChar') return true;
  if (from.type === 'Bytes') return isDense(to);
  if (from.type === 'Array') return isVector(to) && from.elementType !== 'Bool';
  if (isDense(from)) return to.type === 'Array' || (to.type === 'SparseFloatVector' && from.type !== 'BinaryVector');
  return to.type !== 'Array' && !isVector(to);
}

function isDense(column: Layout): boolean {
  return isVector(column) && column.type !== 'SparseFloatVector';
}

export function hasSameLayout(a: Layout, b: Layout): boolean {
  return typeName(a) === typeName(b);
}

/**
 * Converts a column to the type of `to` and checks each value against its limits, copying only where it must.
 * Nulls stay null. A bad row is reported once, and holds a placeholder that must not be written.
 */
export function cast(data: Data, from: Column, to: Column): { data: Data; bad: BadRow[] } {
  const reasons = new Map<number, string>();
  const converted = reinterpret(data, from, to) ?? convertEach(data, from, to, reasons);
  const check = valueCheck(to, converted);
  const bad: BadRow[] = [];
  for (let row = 0; row < data.length && (check || reasons.size > 0); row++) {
    const reason = reasons.get(row) ?? (converted.getValid(row) ? check?.(row) : undefined);
    if (reason) bad.push({ row, field: to.name, reason });
  }
  return { data: converted, bad };
}

/** The conversions that need no look at single values. */
function reinterpret(data: Data, from: Layout, to: Layout): Data | undefined {
  if (hasSameLayout(from, to) || (from.type === 'VarChar' && to.type === 'JSON')) return data;
  if (to.type !== 'FloatVector' || (from.elementType !== 'Float' && from.elementType !== 'Double')) return undefined;

  const { valueOffsets, length } = data;
  const child = data.children[0]!;
  if (child.nullCount > 0) return undefined;
  for (let row = 0; row < length; row++) if (valueOffsets[row + 1] - valueOffsets[row] !== to.dim) return undefined;
  const values = child.values.subarray(valueOffsets[0], valueOffsets[length]);
  return vectorData(to, values instanceof Float32Array ? values : new Float32Array(values), validityOf(data));
}

function convertEach(data: Data, from: Column, to: Layout, reasons: Map<number, string>): Data {
  const read = readerFor(to, from, data);
  const convert = converter(to.type === 'JSON' ? { type: 'VarChar' } : to);
  const values = new Array<unknown>(data.length);
  for (let row = 0; row < data.length; row++) {
    try {
      values[row] = data.getValid(row) ? convert(read(row)) : null;
    } catch (error) {
      if (!(error instanceof BadValue)) throw error;
      reasons.set(row, error.message);
      values[row] = placeholder(to);
    }
  }
  return buildData(to, values);
}

/** Reads values in the form from which `to` is best made. */
function readerFor(to: Layout, from: Column, data: Data): (row: number) => unknown {
  const read = valueReader(from, data);
  const { type, packed } = from;
  if (type === 'Bytes' && packed && isDense(to)) return (row) => numbersIn(read(row) as Uint8Array, packed);
  if (type === 'JSON') return (row) => fromJson(read(row) as string, to);
  const isListAsText = (type === 'Array' || isVector(from)) && (to.elementType ?? to.type) === 'VarChar';
  if (to.type === 'JSON' || isListAsText) return jsonWriter(from, data);
  if (isHalf(type)) return (row) => halvesToFloats(type, read(row) as Uint16Array);
  if (type === 'Float' && to.type === 'VarChar') return (row) => shortFloat(read(row) as number);
  return read;
}

function numbersIn(bytes: Uint8Array, packed: Packing): ArrayLike<number> {
  if (bytes.length % PACKED_BYTES[packed] === 0) return unpack(bytes, packed);
  throw new BadValue(`has ${bytes.length} bytes, which are no whole number of ${packed}`);
}

function fromJson(text: string, to: Layout): unknown {
  const first = text.trimStart()[0];
  // The converters parse the text of a vector themselves, and more quickly.
  if (isVector(to) && (first === '[' || first === '{')) return text;
  if (to.type === 'VarChar' && first !== '"' && first !== 'n') return text;
  const reason = whyNotJson(text);
  if (reason) throw new BadValue(reason);
  return parseJson(text);
}

function placeholder(column: Layout): unknown {
  if (column.type === 'Int64' || column.type === 'UInt64') return 0n;
  if (column.type === 'VarChar' || column.type === 'JSON') return '';
  return column.type === 'Array' || column.type === 'Bytes' || isVector(column) ? [] : 0;
}
