import * as arrow from 'apache-arrow';
import { validityOf } from '../../data/build';
import { MAPPING, physicalName } from './schema';

const { isBinary, isDate, isDecimal, isFloat, isInt, isList, isMap, isNull, isStruct, isTimestamp, isUtf8 } =
  arrow.DataType;

const FIELD_ID = 'PARQUET:field_id';
const MICROSECONDS_IN_A_DAY = 86_400_000_000n;

/** A file holds something other than the table's schema says. */
export class Mismatch extends Error {}

/** The position among a file's `stored` fields of the one that holds `field`, or -1. */
export function indexIn(stored: arrow.Field[], field: arrow.Field): number {
  const id = field.metadata.get(MAPPING.id);
  if (id !== undefined) {
    if (!stored.some(({ metadata }) => metadata.has(FIELD_ID)))
      throw new Mismatch('has no field ids, by which this table finds its columns');
    return stored.findIndex(({ metadata }) => metadata.get(FIELD_ID) === id);
  }
  const name = physicalName(field);
  const exact = stored.findIndex((each) => each.name === name);
  return exact >= 0 ? exact : stored.findIndex((each) => each.name.toLowerCase() === name.toLowerCase());
}

/** A file's column as the table now has it: nested fields under their logical names, and narrower types widened. */
export function conform(data: arrow.Data, type: arrow.DataType): arrow.Data {
  const stored = data.type;
  const relabel = (as: arrow.DataType, children = data.children) =>
    data.clone(as, data.offset, data.length, data.nullCount, undefined, children);
  const holding = (field: arrow.Field, child: arrow.Data) => new arrow.Field(field.name, child.type, true);

  if (isNull(stored)) return data;
  if (isStruct(type) && isStruct(stored)) {
    const children = type.children.map((field) => {
      const child = data.children[indexIn(stored.children, field)];
      return child ? conform(child, field.type) : nulls(data.length);
    });
    return relabel(new arrow.Struct(type.children.map((field, index) => holding(field, children[index]!))), children);
  }
  if (isList(type) && isList(stored)) {
    const elements = conform(data.children[0]!, type.valueType);
    return relabel(new arrow.List(holding(type.valueField, elements)), [elements]);
  }
  if (isMap(type) && isMap(stored)) {
    const entries = data.children[0]!;
    const fields: arrow.Field[] = type.childType.children;
    const children = fields.map((field, index) => conform(entries.children[index]!, field.type));
    const entry = new arrow.Struct(fields.map((field, index) => holding(field, children[index]!)));
    const conformed = entries.clone(entry, entries.offset, entries.length, 0, undefined, children);
    return relabel(new arrow.Map_(new arrow.Field('entries', entry)), [conformed]);
  }

  // Spark's INT96 states no zone, and older writers leave strings unmarked.
  if (isTimestamp(type) && isTimestamp(stored) && type.unit === stored.unit) return relabel(type);
  if (isUtf8(type) && isBinary(stored)) return relabel(type);
  if (isDecimal(type) && isDecimal(stored) && type.scale === stored.scale) return data;
  if (String(type) === String(stored)) return data;
  const widened = widen(data, type);
  if (widened) return widened;
  throw new Mismatch(`holds ${stored} where the table has ${type}`);
}

function widen(data: arrow.Data, type: arrow.DataType): arrow.Data | undefined {
  const { type: stored, length } = data;
  const values = data.values?.subarray(0, length * data.stride);
  const made = (numbers: ArrayBufferView) =>
    arrow.makeData({ type, length, data: numbers, nullBitmap: validityOf(data) } as never);

  const isNarrowInt = isInt(stored) && stored.bitWidth < 64;
  if (isInt(type) && isNarrowInt && stored.bitWidth < type.bitWidth) {
    return made(type.bitWidth === 64 ? BigInt64Array.from(values, BigInt) : new type.ArrayType(values));
  }
  if (isFloat(type) && type.precision === arrow.Precision.DOUBLE && (isNarrowInt || isFloat(stored))) {
    return made(new Float64Array(values));
  }
  if (isTimestamp(type) && isDate(stored)) {
    return made(BigInt64Array.from(values, (days: number) => BigInt(days) * MICROSECONDS_IN_A_DAY));
  }
  if (isTimestamp(type) && isTimestamp(stored)) {
    // A unit is numbered by its thousands: seconds 0, nanoseconds 3.
    const ticksInASecond = 1000n ** BigInt(stored.unit);
    return made(BigInt64Array.from(values, (ticks: bigint) => (ticks * 1_000_000n) / ticksInASecond));
  }
  if (isDecimal(type) && (isInt(stored) || (isDecimal(stored) && stored.scale < type.scale))) {
    const factor = 10n ** BigInt(type.scale - (isInt(stored) ? 0 : stored.scale));
    const unscaled = (row: number) =>
      isInt(stored) ? BigInt(values[row]) : decimalAt(values, row * data.stride, data.stride);
    return made(decimalWords(length, (row) => unscaled(row) * factor));
  }
  return undefined;
}

function decimalAt(words: Uint32Array, start: number, count: number): bigint {
  const unsigned = words.subarray(start, start + count).reduceRight((sum, word) => (sum << 32n) | BigInt(word), 0n);
  return BigInt.asIntN(32 * count, unsigned);
}

/** The buffer of a Decimal128 column. */
export function decimalWords(length: number, unscaled: (row: number) => bigint): Uint32Array {
  const halves = new BigInt64Array(2 * length);
  for (let row = 0; row < length; row++) {
    const value = unscaled(row);
    halves[2 * row] = value;
    halves[2 * row + 1] = value >> 64n;
  }
  return new Uint32Array(halves.buffer);
}

export function nulls(length: number): arrow.Data {
  return arrow.makeData({ type: new arrow.Null(), length });
}
