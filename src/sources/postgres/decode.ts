import { type Data, makeData, type RecordBatch } from 'apache-arrow';
import { bitmap, makeBatch, vectorData } from '../../data/batches';
import { buildData, type Layout, listData, offsetsOf, vectorWidth } from '../../data/build';
import { viewAs } from '../../data/bytes';
import { arrowType } from '../../data/columns';
import { disposable } from '../../data/disposal';
import { JobError, START_AGAIN } from '../../job/errors';
import type { RawRows } from './copy-rows';
import { timeReader } from './times';
import type { Field } from './types';

/** Values in PostgreSQL's binary form. Each lies at its start in `bytes`, behind its length, which is −1 for null. */
class Values {
  constructor(
    readonly bytes: Buffer,
    readonly starts: Int32Array,
  ) {}

  get length(): number {
    return this.starts.length;
  }

  sizeAt(index: number): number {
    return this.bytes.readInt32BE(this.starts[index]! - 4);
  }

  /** The 32-bit integer that lies `offset` bytes into a value; 0 for null. */
  intAt(index: number, offset: number): number {
    return this.sizeAt(index) > offset ? this.bytes.readInt32BE(this.starts[index]! + offset) : 0;
  }

  nullBitmap(): Uint8Array | undefined {
    const isSet = (index: number) => this.sizeAt(index) >= 0;
    return this.starts.every((_, index) => isSet(index)) ? undefined : bitmap(this.length, isSet);
  }

  /** Copies a value, less its first `skip` bytes. */
  copy(index: number, skip: number, to: Buffer, at: number): void {
    const { bytes } = this;
    const start = this.starts[index]! + skip;
    const end = this.starts[index]! + this.sizeAt(index);
    // For a short value, a call costs more than the loop.
    if (end - start > 64) bytes.copy(to, at, start, end);
    else for (let from = start; from < end; from++) to[at++] = bytes[from]!;
  }
}

/** Before the elements of a `vector`, a `halfvec` and a `bit`, which say how many there are. */
const VECTOR_HEADER = 4;
/** Dimension, count of entries, and a spare field. */
const SPARSE_HEADER = 12;
/** Depth, a flag and the elements' type, and then the length and the lower bound of the one dimension. */
const [ARRAY_LENGTH_AT, ARRAY_HEADER] = [12, 20];

export function decodeRows(fields: Field[], { bytes, starts: rows }: RawRows): RecordBatch {
  const columns = fields.map(() => new Int32Array(rows.length));
  for (let row = 0; row < rows.length; row++) {
    let at = rows[row]! + 2;
    for (let column = 0; column < columns.length; column++) {
      columns[column]![row] = at + 4;
      at += 4 + Math.max(bytes.readInt32BE(at), 0);
    }
  }
  return makeBatch(
    fields.map((field, at) => [field.column.name, decode(field, field.column, new Values(bytes, columns[at]!))]),
  );
}

export function retyped({ column }: Field): JobError {
  return new JobError(
    'BadData',
    `The column "${column.name}" has changed its type since the job was planned. ${START_AGAIN}`,
  );
}

function decode(field: Field, layout: Layout, values: Values): Data {
  const { length, bytes, starts } = values;
  const type = arrowType(layout);
  const nullBitmap = values.nullBitmap();
  const dataOf = (buffers: object) => makeData({ type, length, nullBitmap, ...buffers } as never) as Data;

  if (layout.type === 'Array') return listOf(field, values, nullBitmap);
  if (field.form) {
    const read = timeReader(bytes, field.form, field.digits);
    return buildData(
      layout,
      Array.from(starts, (start, index) => (values.sizeAt(index) < 0 ? null : read(start))),
    );
  }
  switch (layout.type) {
    case 'Bool':
      return dataOf({ data: bitmap(length, (index) => values.sizeAt(index) > 0 && bytes[starts[index]!] === 1) });
    case 'VarChar':
    case 'JSON':
    case 'Bytes':
      return dataOf(joined(values));
    case 'SparseFloatVector':
      return dataOf(sparseVectors(values));
    case 'FloatVector':
    case 'Float16Vector':
    case 'BinaryVector': {
      const { ArrayType } = type.children[0]!.type;
      const flat = numbers(field, values, VECTOR_HEADER, ArrayType.BYTES_PER_ELEMENT, vectorWidth(layout));
      return disposable(vectorData(layout, viewAs<Float32Array>(ArrayType, flat), nullBitmap));
    }
    default:
      return dataOf({ data: viewAs(type.ArrayType, numbers(field, values, 0, type.ArrayType.BYTES_PER_ELEMENT, 1)) });
  }
}

/** `count` numbers of `size` bytes from each value, in this machine's byte order. A null gives zeros. */
function numbers(field: Field, values: Values, header: number, size: number, count: number): Buffer {
  const width = size * count;
  const flat = Buffer.alloc(values.length * width);
  for (let index = 0; index < values.length; index++) {
    const found = values.sizeAt(index);
    if (found >= 0 && found !== header + width) throw retyped(field);
    values.copy(index, header, flat, index * width);
  }
  if (size === 8) return flat.swap64();
  if (size === 4) return flat.swap32();
  return size === 2 ? flat.swap16() : flat;
}

function joined(values: Values) {
  const valueOffsets = offsetsOf(values.length, (index) => Math.max(values.sizeAt(index), 0));
  const data = Buffer.alloc(valueOffsets[values.length]!);
  for (let index = 0; index < values.length; index++) values.copy(index, 0, data, valueOffsets[index]!);
  return { valueOffsets, data: viewAs(Uint8Array, data) };
}

/** pgvector sends all indexes, rising and counted from 0, and then all values. Milvus has them in pairs. */
function sparseVectors(values: Values) {
  const valueOffsets = offsetsOf(values.length, (row) => 8 * values.intAt(row, 4));
  const pairs = new Int32Array(valueOffsets[values.length]! / 4);
  for (let row = 0, to = 0; row < values.length; row++) {
    const count = values.intAt(row, 4);
    for (let entry = 0; entry < count; entry++) {
      pairs[to++] = values.intAt(row, SPARSE_HEADER + 4 * entry);
      pairs[to++] = values.intAt(row, SPARSE_HEADER + 4 * (count + entry));
    }
  }
  return { valueOffsets, data: viewAs(Uint8Array, pairs) };
}

function listOf(field: Field, values: Values, nullBitmap?: Uint8Array): Data {
  const { name, elementType } = field.column;
  const offsets = offsetsOf(values.length, (row) => values.intAt(row, ARRAY_LENGTH_AT));
  const elements = new Int32Array(offsets[values.length]!);
  for (let row = 0; row < values.length; row++) {
    if (values.intAt(row, 0) > 1) {
      throw new JobError(
        'BadData',
        `The column "${name}" holds an array of several dimensions, which an Array cannot. Read it as JSON, with a ` +
          `\`query\` that selects \`to_jsonb("${name}") AS "${name}"\`.`,
      );
    }
    let at = values.starts[row]! + ARRAY_HEADER;
    for (let element = offsets[row]!; element < offsets[row + 1]!; element++) {
      elements[element] = at + 4;
      at += 4 + Math.max(values.bytes.readInt32BE(at), 0);
    }
  }
  return listData(offsets, decode(field, { type: elementType! }, new Values(values.bytes, elements)), nullBitmap);
}
