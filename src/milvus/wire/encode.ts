import type { Data } from 'apache-arrow';
import { flatValues, take } from '../../data/batches';
import { viewAs } from '../../data/bytes';
import { type Column, type ColumnType, DYNAMIC_COLUMN, isVector } from '../../data/columns';
import { JobError } from '../../job/errors';
import { ByteWriter, fieldSize, nested, numberField, varintSize } from './bytes';
import { ARRAY_ELEMENT_TYPE, FIELD_DATA, layoutOf, layoutOfField, SPARSE_DIM, VALUES, VECTOR_DIM } from './layout';

/** Writes rows `start` to `end` of a column as a list message, such as `LongArray`. */
interface ListWriter {
  size(start: number, end: number): number;
  write(out: ByteWriter, start: number, end: number): void;
}

/** A column as the pieces of a `FieldData` message. Dense vectors are pieces themselves, and are not copied. */
export function encodeField(column: Column, data: Data): Uint8Array[] {
  const parts = [
    numberField(FIELD_DATA.type, layoutOfField(column).dataType),
    ...nested(FIELD_DATA.name, Buffer.from(column.name)),
  ];
  const values = data.nullCount > 0 ? withoutNulls(data) : data;
  if (isVector(column)) parts.push(...nested(FIELD_DATA.vectors, ...encodeVectors(column, values)));
  else parts.push(...nested(FIELD_DATA.scalars, ...encodeScalars(column, values)));
  if (column.name === DYNAMIC_COLUMN) parts.push(numberField(FIELD_DATA.isDynamic, 1));

  // Milvus wants the flags for every field that may be null or has a default, and for no other.
  if (column.nullable || column.default !== undefined) {
    const flags = new Uint8Array(data.length).map((_, row) => (data.getValid(row) ? 1 : 0));
    parts.push(...nested(FIELD_DATA.validData, flags));
  } else if (values.length < data.length) {
    throw new JobError('BadData', `The field "${column.name}" cannot be null. Give it a \`default\` in \`schema\`.`);
  }
  return parts;
}

function withoutNulls(data: Data): Data {
  const rows = new Uint32Array(data.length).map((_, row) => row);
  return take(
    data,
    rows.filter((row) => data.getValid(row)),
  );
}

function encodeScalars(column: Column, data: Data): Uint8Array[] {
  const { slot } = layoutOfField(column);
  if (column.type !== 'Array') return nested(slot, writeAll(listWriter(column.type, data), data.length));
  const elementType = numberField(ARRAY_ELEMENT_TYPE, layoutOf(column.elementType!).dataType);
  return nested(slot, writeAll(arrayWriter(column.elementType!, data), data.length), elementType);
}

function encodeVectors(column: Column, data: Data): Uint8Array[] {
  const { slot } = layoutOfField(column);
  if (column.type === 'SparseFloatVector') {
    const dim = sparseDimension(data);
    const rows = writeAll(stringWriter(data), data.length);
    return [numberField(VECTOR_DIM, dim), ...nested(slot, rows, numberField(SPARSE_DIM, dim))];
  }
  const bytes = viewAs(Uint8Array, flatValues(data));
  const values = column.type === 'FloatVector' ? nested(VALUES, bytes) : [bytes];
  return [numberField(VECTOR_DIM, column.dim!), ...nested(slot, ...values)];
}

/** One more than the highest index, which in each row is the last. */
function sparseDimension({ values, valueOffsets, length }: Data): number {
  const view = new DataView(values.buffer, values.byteOffset, values.byteLength);
  let dim = 0;
  for (let row = 0; row < length; row++) {
    const end = valueOffsets[row + 1];
    if (end > valueOffsets[row]) dim = Math.max(dim, view.getUint32(end - 8, true) + 1);
  }
  return dim;
}

function writeAll(writer: ListWriter, rows: number): Uint8Array {
  const out = new ByteWriter(writer.size(0, rows));
  writer.write(out, 0, rows);
  return out.bytes;
}

function listWriter(type: ColumnType, data: Data): ListWriter {
  if (type === 'VarChar' || type === 'JSON') return stringWriter(data);
  if (type === 'Bool') return packed(boolWriter(data));
  if (type === 'Float' || type === 'Double') return packed(floatWriter(data.values));
  return packed(type === 'Int64' ? longWriter(data.values) : intWriter(data.values));
}

/** Each row of an Array is a `ScalarField` of its own. */
function arrayWriter(elementType: ColumnType, data: Data): ListWriter {
  const elements = listWriter(elementType, data.children[0]!);
  const offsets: Int32Array = data.valueOffsets;
  const { slot } = layoutOf(elementType);
  const sizes = new Uint32Array(data.length).map((_, row) => elements.size(offsets[row]!, offsets[row + 1]!));
  return {
    size: (start, end) => sizes.subarray(start, end).reduce((sum, size) => sum + fieldSize(fieldSize(size)), 0),
    write(out, start, end) {
      for (let row = start; row < end; row++) {
        out.header(VALUES, fieldSize(sizes[row]!)).header(slot, sizes[row]!);
        elements.write(out, offsets[row]!, offsets[row + 1]!);
      }
    },
  };
}

function stringWriter(data: Data): ListWriter {
  const offsets: Int32Array = data.valueOffsets;
  return {
    size(start, end) {
      let size = 0;
      for (let row = start; row < end; row++) size += fieldSize(offsets[row + 1]! - offsets[row]!);
      return size;
    },
    write(out, start, end) {
      for (let row = start; row < end; row++) {
        out.header(VALUES, offsets[row + 1]! - offsets[row]!).copy(data.values, offsets[row]!, offsets[row + 1]!);
      }
    },
  };
}

/** Numbers lie side by side under one header. */
function packed(numbers: ListWriter): ListWriter {
  return {
    size: (start, end) => (start === end ? 0 : fieldSize(numbers.size(start, end))),
    write(out, start, end) {
      if (start < end) numbers.write(out.header(VALUES, numbers.size(start, end)), start, end);
    },
  };
}

function boolWriter({ values, offset }: Data): ListWriter {
  return {
    size: (start, end) => end - start,
    write(out, start, end) {
      for (let bit = offset + start; bit < offset + end; bit++) out.varint((values[bit >> 3] >> (bit & 7)) & 1);
    },
  };
}

function floatWriter(values: Float32Array | Float64Array): ListWriter {
  const bytes = viewAs(Uint8Array, values);
  const width = values.BYTES_PER_ELEMENT;
  return {
    size: (start, end) => (end - start) * width,
    write: (out, start, end) => out.copy(bytes, start * width, end * width),
  };
}

function intWriter(values: Int8Array | Int16Array | Int32Array): ListWriter {
  return varintWriter(
    (row) => values[row]! >>> 0,
    (row) => (values[row]! >> 31) >>> 0,
  );
}

function longWriter(values: BigInt64Array): ListWriter {
  const halves = viewAs(Uint32Array, values);
  return varintWriter(
    (row) => halves[2 * row]!,
    (row) => halves[2 * row + 1]!,
  );
}

function varintWriter(low: (row: number) => number, high: (row: number) => number): ListWriter {
  return {
    size(start, end) {
      let size = 0;
      for (let row = start; row < end; row++) {
        size += high(row) === 0 ? varintSize(low(row)) : Math.ceil((64 - Math.clz32(high(row))) / 7);
      }
      return size;
    },
    write(out, start, end) {
      for (let row = start; row < end; row++) out.varint(low(row), high(row));
    },
  };
}
