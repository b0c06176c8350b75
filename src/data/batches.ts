import {
  type Data,
  DataType,
  Field,
  makeData,
  RecordBatch,
  Schema,
  Struct,
  Vector,
  vectorFromArray,
} from 'apache-arrow';
import { arrowType, type Column } from './columns';

/** Sources aim for batches of this size, so that no step over one holds the event loop for long. */
export const BATCH_BYTES = 8 * 1024 * 1024;

/** A row that cannot be written. `reason` completes "The field …": "has 7 dimensions, not 8". */
export interface BadRow {
  /** Its position in the batch that was given. */
  row: number;
  field: string;
  reason: string;
}

export function makeBatch(columns: Iterable<readonly [name: string, data: Data]>): RecordBatch {
  const entries = [...columns];
  const fields = entries.map(([name, data]) => new Field(name, data.type, true));
  return batchOfFields(
    fields,
    entries.map(([, data]) => data),
  );
}

/** Keeps the fields' metadata, which `makeBatch` has no place for. */
export function batchOfFields(fields: Field[], children: Data[]): RecordBatch {
  const length = children[0]?.length ?? 0;
  return new RecordBatch(new Schema(fields), makeData({ type: new Struct(fields), length, nullCount: 0, children }));
}

export function emptyBatch(columns: Column[]): RecordBatch {
  return makeBatch(columns.map((column) => [column.name, dataFromValues(column, [])]));
}

/** Builds a column from JavaScript values that already have its Arrow type. Too slow for vectors on a hot path. */
export function dataFromValues(column: Pick<Column, 'type' | 'dim' | 'elementType'>, values: readonly unknown[]): Data {
  return vectorFromArray(values, arrowType(column)).data[0]!;
}

export function nullData(column: Column, length: number): Data {
  return take(dataFromValues(column, []), new Int32Array(length).fill(-1));
}

export function entriesOf(batch: RecordBatch): [name: string, data: Data][] {
  return batch.schema.fields.map((field, index) => [field.name, batch.data.children[index]!]);
}

export function dataOf(batch: RecordBatch, name: string): Data {
  const data = batch.data.children[batch.schema.fields.findIndex((field) => field.name === name)];
  if (!data) throw new RangeError(`The batch has no column "${name}"`);
  return data;
}

/** Replaces the column `name`, or adds it at the end. */
export function withColumn(batch: RecordBatch, name: string, data: Data): RecordBatch {
  return makeBatch(new Map(entriesOf(batch)).set(name, data));
}

/** Wraps `values`, without copying, as a dense vector column. */
export function vectorData(
  column: Pick<Column, 'type' | 'dim'>,
  values: Float32Array | Uint16Array | Int8Array | Uint8Array,
  nullBitmap?: Uint8Array,
): Data {
  const type = arrowType(column) as DataType & { listSize: number };
  const child = makeData({ type: type.children[0]!.type, length: values.length, data: values });
  return makeData({ type, length: values.length / type.listSize, child, nullBitmap } as never);
}

/** All the numbers of a dense vector column, row after row, without copying. */
export function flatValues<Values extends Float32Array | Uint16Array | Int8Array | Uint8Array = Float32Array>(
  data: Data,
): Values {
  return data.children[0]!.values.subarray(0, data.length * data.stride);
}

/** The rows at these positions, in this order. */
export function takeRows(batch: RecordBatch, rows: ArrayLike<number>): RecordBatch {
  return makeBatch(entriesOf(batch).map(([name, data]) => [name, take(data, rows)]));
}

/** The rows that pass `keep`; the batch itself if all do. */
export function keepRows(batch: RecordBatch, keep: (row: number) => boolean): RecordBatch {
  const rows = new Uint32Array(batch.numRows);
  let kept = 0;
  for (let row = 0; row < batch.numRows; row++) if (keep(row)) rows[kept++] = row;
  return kept === batch.numRows ? batch : takeRows(batch, rows.subarray(0, kept));
}

export function dropBadRows(batch: RecordBatch, bad: BadRow[]): RecordBatch {
  if (bad.length === 0) return batch;
  const rows = new Set(bad.map(({ row }) => row));
  return keepRows(batch, (row) => !rows.has(row));
}

/** Rows `start` to `end` of a batch, without copying. */
export function sliceRows(batch: RecordBatch, start: number, end: number): RecordBatch {
  const length = Math.min(end, batch.numRows) - start;
  return makeBatch(entriesOf(batch).map(([name, data]) => [name, data.slice(start, length)]));
}

/** The values at these positions; a negative position gives null. */
export function take(data: Data, rows: ArrayLike<number>): Data {
  const { type } = data;
  const { length } = rows;
  const isSet = (index: number) => rows[index]! >= 0 && data.getValid(rows[index]!);
  const nullBitmap = bitmap(length, isSet);
  const common = { type, length, nullBitmap };

  if (DataType.isBool(type)) {
    const values = new Vector([data]);
    return makeData({ ...common, type, data: bitmap(length, (index) => isSet(index) && values.get(rows[index]!)) });
  }
  if (DataType.isFixedSizeList(type)) {
    const values = gather(flatValues(data), data.stride, rows);
    const child = makeData({ type: type.valueType, length: values.length, data: values });
    return makeData({ ...common, type, child });
  }
  if (!data.valueOffsets) return makeData({ ...common, data: gather(data.values, 1, rows) } as never);

  const from: Int32Array = data.valueOffsets;
  const valueOffsets = new Int32Array(length + 1);
  for (let index = 0; index < length; index++) {
    const row = rows[index]!;
    valueOffsets[index + 1] = valueOffsets[index]! + (isSet(index) ? from[row + 1]! - from[row]! : 0);
  }
  if (DataType.isList(type)) {
    const elements = new Int32Array(valueOffsets[length]!);
    for (let index = 0; index < length; index++) {
      const shift = from[rows[index]!]! - valueOffsets[index]!;
      for (let at = valueOffsets[index]!; at < valueOffsets[index + 1]!; at++) elements[at] = at + shift;
    }
    return makeData({ ...common, type, valueOffsets, child: take(data.children[0]!, elements) });
  }
  const bytes = new Uint8Array(valueOffsets[length]!);
  for (let index = 0; index < length; index++) {
    const row = rows[index]!;
    if (isSet(index)) bytes.set(data.values.subarray(from[row], from[row + 1]), valueOffsets[index]);
  }
  return makeData({ ...common, valueOffsets, data: bytes } as never);
}

/** Arrow's packed bits, as used for validity and for Bool. */
export function bitmap(length: number, isSet: (index: number) => boolean): Uint8Array {
  const bits = new Uint8Array(Math.ceil(length / 64) * 8);
  for (let index = 0; index < length; index++) if (isSet(index)) bits[index >> 3]! |= 1 << (index & 7);
  return bits;
}

function gather(values: Float32Array, width: number, rows: ArrayLike<number>): Float32Array {
  const taken = new (values.constructor as Float32ArrayConstructor)(rows.length * width);
  for (let index = 0; index < rows.length; index++) {
    const row = rows[index]!;
    if (row < 0) continue;
    if (width === 1) taken[index] = values[row]!;
    else taken.set(values.subarray(row * width, (row + 1) * width), index * width);
  }
  return taken;
}

/** The bytes that the rows really take, which for a slice is less than its buffers hold. */
export function batchBytes(batch: RecordBatch): number {
  return batch.data.children.reduce((sum, data) => sum + dataBytes(data, 0, data.length), 0);
}

/** The bytes of rows `start` to `end` of a column. */
export function dataBytes(data: Data, start: number, end: number): number {
  const rows = end - start;
  if (rows === 0) return 0;
  if (DataType.isFixedSizeList(data.type)) return dataBytes(data.children[0]!, 0, rows * data.stride);
  if (!data.valueOffsets) return rows * data.values.BYTES_PER_ELEMENT;
  const [first, last] = [data.valueOffsets[start], data.valueOffsets[end]];
  return 4 * rows + (DataType.isList(data.type) ? dataBytes(data.children[0]!, first, last) : last - first);
}

/** Cuts a batch, without copying, into pieces of at most `maxBytes`; only a single row can be larger. */
export function* cutByBytes(batch: RecordBatch, maxBytes: number): Generator<RecordBatch> {
  const pieces = Math.min(batch.numRows, Math.ceil(batchBytes(batch) / maxBytes));
  if (pieces <= 1) {
    if (batch.numRows > 0) yield batch;
    return;
  }
  const rows = Math.ceil(batch.numRows / pieces);
  for (let start = 0; start < batch.numRows; start += rows) {
    yield* cutByBytes(sliceRows(batch, start, start + rows), maxBytes);
  }
}
