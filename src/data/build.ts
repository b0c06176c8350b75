import { type Data, Field, List, makeData } from 'apache-arrow';
import { bitmap, vectorData } from './batches';
import { arrowType, type Column } from './columns';

/** What decides how a column lies in memory. */
export type Layout = Pick<Column, 'type' | 'dim' | 'elementType'>;

/**
 * Builds a column from values of the form that `valueReader` gives, with no checks.
 * Several times quicker than Arrow's own builders.
 */
export function buildData(column: Layout, values: readonly unknown[]): Data {
  const type = arrowType(column);
  const { length } = values;
  const nullBitmap = values.includes(null) ? bitmap(length, (row) => values[row] !== null) : undefined;
  const common = { type, length, nullBitmap };

  switch (column.type) {
    case 'Bool':
      return makeData({ ...common, data: bitmap(length, (row) => values[row] === true) } as never);
    case 'VarChar':
    case 'JSON': {
      const texts = values as (string | null)[];
      const valueOffsets = offsetsOf(length, (row) => Buffer.byteLength(texts[row] ?? ''));
      const bytes = Buffer.alloc(valueOffsets[length]!);
      for (let row = 0; row < length; row++) bytes.write(texts[row] ?? '', valueOffsets[row]!);
      return makeData({ ...common, valueOffsets, data: new Uint8Array(bytes.buffer, 0, bytes.length) } as never);
    }
    case 'Bytes':
    case 'SparseFloatVector': {
      const rows = values as (Uint8Array | null)[];
      const valueOffsets = offsetsOf(length, (row) => rows[row]?.length ?? 0);
      const data = new Uint8Array(valueOffsets[length]!);
      for (let row = 0; row < length; row++) if (rows[row]) data.set(rows[row]!, valueOffsets[row]);
      return makeData({ ...common, valueOffsets, data } as never);
    }
    case 'Array': {
      const lists = values as (ArrayLike<unknown> | null)[];
      const valueOffsets = offsetsOf(length, (row) => lists[row]?.length ?? 0);
      return listData(valueOffsets, buildElements({ type: column.elementType! }, lists, valueOffsets), nullBitmap);
    }
    case 'FloatVector':
    case 'Float16Vector':
    case 'BFloat16Vector':
    case 'Int8Vector':
    case 'BinaryVector': {
      const width = vectorWidth(column);
      const flat = new type.children[0]!.type.ArrayType(length * width);
      for (let row = 0; row < length; row++) if (values[row]) flat.set(values[row], row * width);
      return vectorData(column, flat, nullBitmap);
    }
    default: {
      const data = new type.ArrayType(length);
      for (let row = 0; row < length; row++) if (values[row] !== null) data[row] = values[row];
      return makeData({ ...common, data } as never);
    }
  }
}

function buildElements(element: Layout, lists: (ArrayLike<unknown> | null)[], offsets: Int32Array): Data {
  const length = offsets[lists.length]!;
  if (lists.every((list) => list === null || ArrayBuffer.isView(list)) && length > 0) {
    const type = arrowType(element);
    const data = new type.ArrayType(length);
    for (const [row, list] of lists.entries()) if (list) data.set(list, offsets[row]);
    return makeData({ type, length, data } as never);
  }
  const elements = new Array<unknown>(length);
  for (const [row, list] of lists.entries()) {
    for (let at = 0; list && at < list.length; at++) elements[offsets[row]! + at] = list[at];
  }
  return buildData(element, elements);
}

/** An Array column over `child`, without copying. */
export function listData(valueOffsets: Int32Array, child: Data, nullBitmap?: Uint8Array): Data {
  const type = new List(new Field('item', child.type, true));
  return makeData({ type, length: valueOffsets.length - 1, valueOffsets, child, nullBitmap });
}

export function offsetsOf(length: number, sizeOf: (row: number) => number): Int32Array {
  const offsets = new Int32Array(length + 1);
  for (let row = 0; row < length; row++) offsets[row + 1] = offsets[row]! + sizeOf(row);
  return offsets;
}

/** Which rows are not null, counted from the first row even of a slice. Undefined when none is null. */
export function validityOf(data: Data): Uint8Array | undefined {
  if (data.nullCount === 0) return undefined;
  return data.offset === 0 ? data.nullBitmap : bitmap(data.length, (row) => data.getValid(row));
}

/** How many array elements one dense vector takes. */
export function vectorWidth(column: Layout): number {
  return column.type === 'BinaryVector' ? column.dim! / 8 : column.dim!;
}
