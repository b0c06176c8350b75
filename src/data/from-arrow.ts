import {
  BinaryView,
  type Data,
  DataType,
  type Field,
  IntervalUnit,
  makeData,
  Precision,
  type RecordBatch,
  type Schema,
  Vector,
} from 'apache-arrow';
import { SCALAR_TYPES } from '../job/sinks';
import { batchOfFields, entriesOf, makeBatch, take } from './batches';
import { buildData, type Layout, listData, offsetsOf, validityOf } from './build';
import { asBuffer } from './bytes';
import { hasSameLayout } from './cast';
import { arrowType, type Column, type ColumnType, type ScalarType } from './columns';
import { concatData } from './concat';
import { dataFromAnyValues, type Guess, UNTYPED } from './from-rows';
import { halvesToFloats } from './half';
import { jsonWriter } from './json';
import { decimalText, shortFloat } from './numbers';
import { valueReader } from './read';
import { isSparkVector, sparkVectors } from './spark-vectors';
import { dateText, timestampText, timeText } from './times';

const EXTENSION = 'ARROW:extension:name';
/** The metadata of a field of text that holds JSON, which Arrow's types do not tell. */
export const JSON_TEXT = new Map([[EXTENSION, 'arrow.json']]);

/** A batch that has these columns, marked so that its JSON is still known as such once it has been stored. */
export function withJsonMarked({ schema, data }: RecordBatch, columns: Column[]): RecordBatch {
  const fields = schema.fields.map((field, at) =>
    columns[at]!.type === 'JSON' ? field.clone({ metadata: JSON_TEXT }) : field,
  );
  return batchOfFields(fields, data.children);
}

/** The columns that hold an Arrow schema's values exactly. */
export function columnsFromArrow(schema: Schema): Column[] {
  return schema.fields.map((field) => {
    const holds = holdsOf(field.type);
    return { name: field.name, ...layoutOf(field), nullable: field.nullable, ...(holds && { holds }) };
  });
}

function holdsOf(type: DataType): Column['holds'] {
  if (DataType.isDecimal(type)) return 'decimal';
  if (DataType.isDate(type)) return 'date';
  return DataType.isTimestamp(type) ? 'timestamp' : undefined;
}

/** A batch with exactly these columns, taken by name and widened where they are wider. A missing one is null. */
export function batchFromArrow(batch: RecordBatch, columns: Column[]): RecordBatch {
  const entries = entriesOf(batch);
  const positions = new Map(entries.map(([name], index) => [name, index] as const).reverse());
  return makeBatch(
    columns.map((column) => {
      const index = positions.get(column.name);
      if (index === undefined) return [column.name, nulls(column, batch.numRows)];
      const field = batch.schema.fields[index]!;
      return [column.name, widen(convert(field, entries[index]![1]), layoutOf(field), column)];
    }),
  );
}

type Typed = Pick<Field, 'type'> & Partial<Pick<Field, 'metadata'>>;

function layoutOf({ type, metadata }: Typed): Guess {
  const extension = metadata?.get(EXTENSION);
  if (DataType.isDictionary(type)) return layoutOf({ type: type.dictionary, metadata });
  if (DataType.isNull(type)) return UNTYPED;
  if (DataType.isBool(type)) return { type: 'Bool' };
  if (DataType.isInt(type)) {
    const bits = type.isSigned ? type.bitWidth : 2 * type.bitWidth;
    return { type: bits > 64 ? 'UInt64' : (`Int${bits}` as ColumnType) };
  }
  if (DataType.isFloat(type)) return { type: type.precision === Precision.DOUBLE ? 'Double' : 'Float' };
  if (isBytes(type) && extension !== 'arrow.uuid' && extension !== 'arrow.json') return { type: 'Bytes' };
  if (isSparkVector(type)) return { type: 'Array', elementType: 'Double' };
  if (isList(type)) {
    const elementType = layoutOf(type.children[0]!).type as ScalarType;
    if (!SCALAR_TYPES.includes(elementType)) return { type: 'JSON' };
    const isFloats = elementType === 'Float' || elementType === 'Double';
    const dim = DataType.isFixedSizeList(type) && isFloats && type.listSize >= 2 ? type.listSize : undefined;
    return { type: 'Array', elementType, ...(dim && { dim }) };
  }
  const isNested = DataType.isStruct(type) || DataType.isMap(type) || DataType.isUnion(type);
  return { type: isNested || extension === 'arrow.json' ? 'JSON' : 'VarChar' };
}

function isBytes(type: DataType): boolean {
  return [DataType.isBinary, DataType.isLargeBinary, DataType.isBinaryView, DataType.isFixedSizeBinary].some((is) =>
    is(type),
  );
}

function isList(type: DataType): boolean {
  return [DataType.isList, DataType.isLargeList, DataType.isFixedSizeList].some((is) => is(type));
}

function nulls(column: Layout, length: number): Data {
  return buildData(column, new Array(length).fill(null));
}

/** Any Arrow column in the layout that `layoutOf` gives it, without copying where it is laid out so already. */
function convert(field: Typed, data: Data): Data {
  const { type } = field;
  const { length, values } = data;
  const layout = layoutOf(field);
  if (DataType.isNull(type) || length === 0) return nulls(layout, length);
  if (DataType.isBool(type)) return data;
  if (DataType.isDictionary(type)) {
    const entries = data.dictionary!.data.map((piece) => convert({ ...field, type: type.dictionary }, piece));
    const rows = Array.from({ length }, (_, row) => (data.getValid(row) ? Number(values[row]) : -1));
    return entries.length > 0 ? take(concatData(entries), rows) : nulls(layout, length);
  }
  if (isSparkVector(type)) return sparkVectors(data);
  if (layout.type === 'Array') {
    return listData(offsetsOfList(data), convert(type.children[0]!, data.children[0]!), validityOf(data));
  }

  const target = arrowType(layout);
  if (DataType.isInt(type) || DataType.isFloat(type)) {
    const numbers = values.subarray(0, length);
    const isHalf = DataType.isFloat(type) && type.precision === Precision.HALF;
    const wide = isHalf ? halvesToFloats('Float16Vector', numbers) : widenNumbers(numbers, target);
    return makeData({ type: target, length, data: wide, nullBitmap: validityOf(data) } as never);
  }
  if ([DataType.isUtf8, DataType.isLargeUtf8, DataType.isBinary, DataType.isLargeBinary].some((is) => is(type))) {
    const valueOffsets = offsetsOfList(data);
    return makeData({ type: target, length, valueOffsets, data: values, nullBitmap: validityOf(data) } as never);
  }
  const read = nestedWriter(type, data) ?? textReader(type, data) ?? libraryReader(layout, field, data);
  return buildData(
    layout,
    Array.from({ length }, (_, row) => (data.getValid(row) ? read(row) : null)),
  );
}

function widenNumbers(numbers: Uint32Array, target: DataType): unknown {
  if (numbers instanceof target.ArrayType) return numbers;
  return target.ArrayType === BigInt64Array ? BigInt64Array.from(numbers, BigInt) : new target.ArrayType(numbers);
}

function offsetsOfList({ valueOffsets, length, stride }: Data): Int32Array {
  if (!valueOffsets) return offsetsOf(length, () => stride);
  const offsets = valueOffsets.subarray(0, length + 1);
  return offsets instanceof Int32Array ? offsets : Int32Array.from(offsets, Number);
}

/** Reads the types that become exact text. */
function textReader(type: DataType, { values, offset, stride }: Data): ((row: number) => string) | undefined {
  if (DataType.isDecimal(type)) {
    // Arrow slices every decimal as if it had 128 bits.
    const words = type.bitWidth / 32;
    const view = new DataView(values.buffer, values.byteOffset + 4 * offset * (words - stride));
    return (row) => {
      let unscaled = 0n;
      for (let at = words - 1; at >= 0; at--) {
        unscaled = (unscaled << 32n) | BigInt(view.getUint32(4 * (row * words + at), true));
      }
      return decimalText(BigInt.asIntN(type.bitWidth, unscaled), type.scale);
    };
  }
  if (DataType.isDate(type)) {
    const ticksADay = values instanceof Int32Array ? 1 : 86_400_000;
    return (row) => dateText(Math.floor(Number(values[row]) / ticksADay));
  }
  // A time unit is numbered by its thousands: seconds 0, nanoseconds 3.
  if (DataType.isTime(type)) return (row) => timeText(BigInt(values[row]), 3 * type.unit);
  if (DataType.isTimestamp(type))
    return (row) => timestampText(values[row], 3 * type.unit) + (type.timezone ? 'Z' : '');
  if (DataType.isDuration(type)) return (row) => `PT${decimalText(values[row], 3 * type.unit)}S`;
  if (!DataType.isInterval(type)) return undefined;
  if (type.unit === IntervalUnit.YEAR_MONTH) return (row) => `P${values[row]}M`;
  if (type.unit === IntervalUnit.DAY_TIME) {
    return (row) => `P${values[2 * row]}DT${decimalText(BigInt(values[2 * row + 1]), 3)}S`;
  }
  return (row) => {
    const nanoseconds = (BigInt(values[4 * row + 3]) << 32n) | BigInt(values[4 * row + 2] >>> 0);
    return `P${values[4 * row]}M${values[4 * row + 1]}DT${decimalText(nanoseconds, 9)}S`;
  };
}

/** Reads view types and bytes of a fixed size. */
function libraryReader(layout: Layout, { type, metadata }: Typed, data: Data): (row: number) => unknown {
  // As bytes, because Arrow's reader of text drops a leading byte-order mark.
  const vector = new Vector([DataType.isUtf8View(type) ? data.clone(new BinaryView()) : data]);
  const bytesAt = (row: number) => asBuffer(vector.get(row));
  if (layout.type === 'Bytes') return bytesAt;
  if (metadata?.get(EXTENSION) !== 'arrow.uuid') return (row) => bytesAt(row).toString();
  return (row) =>
    bytesAt(row)
      .toString('hex')
      .replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
}

/** Writes structs, maps, unions and lists of them as JSON. */
function nestedWriter(type: DataType, data: Data): ((row: number) => string) | undefined {
  const writersOf = (fields: Field[], { children }: Data) =>
    fields.map((field, at) => jsonWriter(layoutOf(field), convert(field, children[at]!)));
  const joined = (write: (at: number) => string) => {
    const offsets = offsetsOfList(data);
    return (row: number) =>
      Array.from({ length: offsets[row + 1]! - offsets[row]! }, (_, at) => write(offsets[row]! + at)).join(',');
  };

  if (DataType.isStruct(type)) {
    const keys = type.children.map((field) => JSON.stringify(field.name));
    const writers = writersOf(type.children, data);
    return (row) => `{${writers.map((write, at) => `${keys[at]}:${write(row)}`).join(',')}}`;
  }
  if (DataType.isMap(type)) {
    const [key, value] = writersOf(type.children[0]!.type.children, data.children[0]!);
    const asKey = (json: string) => (json.startsWith('"') ? json : JSON.stringify(json));
    const entries = joined((at) => `${asKey(key!(at))}:${value!(at)}`);
    return (row) => `{${entries(row)}}`;
  }
  if (DataType.isUnion(type)) {
    const writers = writersOf(type.children, data);
    return (row) => writers[type.typeIdToChildIndex[data.typeIds[row]]!]!(data.valueOffsets?.[row] ?? row);
  }
  if (!isList(type)) return undefined;
  const elements = joined(writersOf(type.children, data)[0]!);
  return (row) => `[${elements(row)}]`;
}

function widen(data: Data, from: Layout, to: Column): Data {
  if (hasSameLayout(from, to) || (from.type === 'Bytes' && to.type === 'SparseFloatVector')) return data;
  if (from.type === 'Array' && to.type === 'Array') {
    const child = widen(data.children[0]!, { type: from.elementType! }, { ...to, type: to.elementType! });
    return listData(data.valueOffsets, child, validityOf(data));
  }
  const read = to.type === 'JSON' ? jsonWriter(from, data) : valueReader(from, data);
  const values = Array.from({ length: data.length }, (_, row) => (data.getValid(row) ? read(row) : null));
  if (to.type === 'JSON') return buildData(to, values);
  const isFloatAsText = from.type === 'Float' && to.type === 'VarChar';
  return dataFromAnyValues(to, isFloatAsText ? values.map((value) => value && shortFloat(value as number)) : values);
}
