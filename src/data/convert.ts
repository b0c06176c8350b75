import { Vector } from 'apache-arrow';
import { isLosslessNumber } from 'lossless-json';
import { type Layout, vectorWidth } from './build';
import { asBuffer } from './bytes';
import { parseDecimalList } from './decimal-lists';
import { floatsToHalves, isHalf } from './half';
import { deeperThan, MAX_JSON_DEPTH, parseJson, stringifyJson } from './json';
import { ELIDED, isElidedList, parseAnyNumberList } from './number-lists';
import { parseDecimal, parseInteger } from './numbers';
import { packSparse, type SparseEntry } from './sparse';

export { parseNumberList } from './number-lists';

/** A value that a type cannot hold. The message completes "The field …", and never quotes the value: Temporal keeps it. */
export class BadValue extends Error {}

const INTEGER_BITS = { Int8: 8, Int16: 16, Int32: 32, Int64: 64, UInt64: 64 };
const MAX_SPARSE_INDEX = 2 ** 32 - 2;
const TRUTHS = new Map([
  ['true', true],
  ['t', true],
  ['1', true],
  ['false', false],
  ['f', false],
  ['0', false],
]);

/** Turns any JavaScript value into the form that `buildData` takes for `to`, or throws `BadValue`. */
export function converter(to: Layout): (value: unknown) => unknown {
  const convert = presentConverter(to);
  return (value) => (value === null || value === undefined ? null : convert(value));
}

function presentConverter(to: Layout): (value: unknown) => unknown {
  const { type } = to;
  switch (type) {
    case 'Bool':
      return toBool;
    case 'Int8':
    case 'Int16':
    case 'Int32':
      return (value) => Number(toInteger(value, type));
    case 'Int64':
    case 'UInt64':
      return (value) => toInteger(value, type);
    case 'Float':
      return toFloat;
    case 'Double':
      return toDouble;
    case 'VarChar':
      return toText;
    case 'JSON':
      return toJson;
    case 'Bytes':
      return (value) => (value instanceof Uint8Array ? value : refuse(value, 'bytes'));
    case 'Array':
      return listConverter({ type: to.elementType! });
    case 'SparseFloatVector':
      return toSparse;
    default:
      return (value) => toDense(value, to);
  }
}

function refuse(value: unknown, wanted: string): never {
  throw new BadValue(`holds ${kindOf(value)} that is not ${wanted}`);
}

function kindOf(value: unknown): string {
  if (value === null || value === undefined) return 'null, a value';
  if (typeof value === 'string') return value.trim() === '' ? 'empty text' : 'text';
  if (typeof value === 'number' && !Number.isFinite(value)) return `${value}, a value`;
  if (typeof value === 'number' || typeof value === 'bigint' || isLosslessNumber(value)) return 'a number';
  if (typeof value === 'boolean') return 'a boolean';
  if (value instanceof Uint8Array) return 'bytes';
  return elementsOf(value) ? 'a list' : 'an object';
}

function numberText(value: unknown): string {
  return typeof value === 'string' ? value.trim() : isLosslessNumber(value) ? value.value : '';
}

function toBool(value: unknown): boolean {
  const text = typeof value === 'object' || typeof value === 'string' ? numberText(value) : String(value);
  return TRUTHS.get(text.toLowerCase().replace(/\.0+$/, '')) ?? refuse(value, 'true, false, 0 or 1');
}

function toInteger(value: unknown, type: keyof typeof INTEGER_BITS): bigint {
  const whole = typeof value === 'bigint' || typeof value === 'boolean' || Number.isInteger(value);
  const integer = whole ? BigInt(value as number) : (parseInteger(numberText(value)) ?? refuse(value, 'an integer'));
  const wrap = type === 'UInt64' ? BigInt.asUintN : BigInt.asIntN;
  if (wrap(INTEGER_BITS[type], integer) !== integer) refuse(value, `in the range of ${type}`);
  // Such a double stands for several integers, so a key could silently become its neighbour.
  if (typeof value === 'number' && !Number.isSafeInteger(value)) {
    throw new BadValue(
      `holds a floating-point number beyond 2^53, which may have been rounded (give such integers as text, or in a column of integers alone)`,
    );
  }
  return integer;
}

function toDouble(value: unknown): number {
  if (typeof value === 'number') return value;
  if (typeof value === 'bigint' || typeof value === 'boolean') return Number(value);
  return parseDecimal(numberText(value)) ?? refuse(value, 'a number');
}

function toFloat(value: unknown): number {
  const double = toDouble(value);
  const float = Math.fround(double);
  return Number.isFinite(float) || !Number.isFinite(double) ? float : refuse(value, 'in the range of float32');
}

function toText(value: unknown): string {
  if (typeof value !== 'object') return String(value);
  if (value instanceof Uint8Array) return asBuffer(value).toString('base64');
  if (value instanceof Date) return value.toJSON() ?? refuse(String(value), 'a date');
  return toJson(value);
}

function toJson(value: unknown): string {
  if (!(value instanceof Vector) && deeperThan(MAX_JSON_DEPTH * 10, value)) {
    throw new BadValue(`is JSON nested more than ${MAX_JSON_DEPTH} levels deep`);
  }
  return stringifyJson(value);
}

/** The elements of an array, a typed array or an Arrow vector. */
export function elementsOf(value: unknown): ArrayLike<unknown> | undefined {
  if (Array.isArray(value) || ArrayBuffer.isView(value)) return value as unknown[];
  if (!(value instanceof Vector)) return undefined;
  return value.nullCount === 0 ? value.toArray() : [...value];
}

function parsedOrText(text: string, parse: (text: string) => unknown): unknown {
  try {
    return parse(text);
  } catch {
    return text;
  }
}

function listConverter(element: Layout): (value: unknown) => unknown {
  const convert = converter(element);
  const Floats = { Float: Float32Array, Double: Float64Array }[element.type as string];
  return (value) => {
    const isText = typeof value === 'string';
    const list =
      elementsOf(isText ? parsedOrText(value, parseJson) : value) ??
      (isText && Floats ? parseAnyNumberList(value) : undefined);
    if (!list) return refuse(value, 'a list');
    if (Floats && list instanceof Floats) return list;
    const converted = new Array<unknown>(list.length);
    for (let at = 0; at < list.length; at++) converted[at] = convert(list[at]);
    return Floats && !converted.includes(null) ? new Floats(converted as number[]) : converted;
  };
}

function toNumbers(value: unknown): ArrayLike<number> {
  if (typeof value === 'string') {
    const numbers = parseDecimalList(value)?.values ?? parseAnyNumberList(value);
    if (!numbers && isElidedList(value)) throw new BadValue(ELIDED);
    return numbers ?? refuse(value, 'a list of numbers');
  }
  const list = elementsOf(value) ?? refuse(value, 'a list of numbers');
  if (ArrayBuffer.isView(list) && typeof list[0] === 'number') return list as ArrayLike<number>;
  return Array.from(list, toDouble);
}

function toDense(value: unknown, to: Layout): ArrayLike<number> {
  const width = vectorWidth(to);
  const { type } = to;
  if (value instanceof Uint8Array && type !== 'BinaryVector') {
    // Copied, because typed arrays must be aligned.
    const { buffer } = new Uint8Array(value);
    if (isHalf(type) && value.length === 2 * width) return new Uint16Array(buffer);
    if (type === 'Int8Vector' && value.length === width) return new Int8Array(buffer);
    if (value.length % 4 !== 0) throw new BadValue(`has ${value.length} bytes, not ${4 * width}`);
    return toDense(new Float32Array(buffer), to);
  }

  const numbers = toNumbers(value);
  // Milvus's own Parquet files hold a half-float vector as a list of its bytes, which we read as Int16.
  if (isHalf(type) && numbers instanceof Int16Array && numbers.length === 2 * width) {
    return toDense(new Uint8Array(within(numbers, 0, 255)), to);
  }
  if (numbers.length !== width) {
    throw new BadValue(`has ${numbers.length} ${type === 'BinaryVector' ? 'bytes' : 'dimensions'}, not ${width}`);
  }
  if (type === 'BinaryVector') return within(numbers, 0, 255);
  if (type === 'Int8Vector') return within(numbers, -128, 127);
  return isHalf(type) ? floatsToHalves(type, numbers) : numbers;
}

function within(numbers: ArrayLike<number>, min: number, max: number): ArrayLike<number> {
  for (let at = 0; at < numbers.length; at++) {
    const number = numbers[at]!;
    if (!Number.isInteger(number) || number < min || number > max) refuse(number, `an integer from ${min} to ${max}`);
  }
  return numbers;
}

function toSparse(value: unknown): Uint8Array {
  if (value instanceof Uint8Array) return value;
  const entries = sparseEntries(typeof value === 'string' ? parsedOrText(value, JSON.parse) : value);
  within(
    entries.map(([index]) => index),
    0,
    MAX_SPARSE_INDEX,
  );
  return packSparse(entries);
}

function sparseEntries(value: unknown): SparseEntry[] {
  const entry = ([index, weight]: unknown[]): SparseEntry => [toDouble(index), toFloat(weight)];
  if (elementsOf(value)) {
    return Array.from(toNumbers(value), (weight, index) => entry([index, weight])).filter(([, weight]) => weight !== 0);
  }
  if (typeof value !== 'object' || value === null || isLosslessNumber(value)) return refuse(value, 'a sparse vector');
  if (!('indices' in value && 'values' in value)) {
    return (value instanceof Map ? [...value] : Object.entries(value)).map(entry);
  }
  const [indices, weights] = [toNumbers(value.indices), toNumbers(value.values)];
  if (indices.length !== weights.length)
    throw new BadValue(`has ${indices.length} indices but ${weights.length} values`);
  return Array.from(indices, (index, at) => entry([index, weights[at]]));
}
