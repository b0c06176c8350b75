import { type Data, makeData, type RecordBatch } from 'apache-arrow';
import { bitmap, emptyBatch, makeBatch, take, vectorData } from '../../data/batches';
import { arrowType, type Column, type ColumnType, isVector, typeName } from '../../data/columns';
import { disposable } from '../../data/disposal';
import { JobError } from '../../job/errors';
import { MilvusOutage } from '../../job/outages';
import { copyBytes, forEachField, MalformedMessage, readVarint } from './bytes';
import { FIELD_DATA, layoutOf, layoutOfField, VALUES, VECTOR_DIM } from './layout';

/** Stretches of a message, as start, end, start, end. Each is one string, or a run of numbers. */
type Spans = number[];

/** A `FieldData` message, with its values still undecoded. */
interface Field {
  bytes: Uint8Array;
  name: string;
  dataType: number;
  dim: number;
  /** The `ScalarField` or `VectorField`. */
  values: Spans;
  validData: Spans;
}

/** The `FieldData` messages of a reply, as a batch of exactly these columns. It shares no memory with them. */
export function decodeFields(messages: Uint8Array[], columns: Column[]): RecordBatch {
  if (messages.length === 0) return emptyBatch(columns);
  try {
    const fields = messages.map(parseField);
    const decoded = columns.map((column) => {
      const field = fields.find(({ name }) => name === column.name);
      if (!field) throw changed(column);
      return [column.name, decodeField(field, column)] as const;
    });
    if (decoded.some(([, data]) => data.length !== decoded[0]![1].length)) {
      throw new MalformedMessage('its fields differ in length');
    }
    return makeBatch(decoded);
  } catch (error) {
    if (!(error instanceof MalformedMessage)) throw error;
    throw new MilvusOutage(`A reply from Milvus cannot be read: ${error.message}.`);
  }
}

function changed(column: Column): JobError {
  const problem = `Milvus did not return "${column.name}" as ${typeName(column)}`;
  return new JobError('BadData', `${problem}. If the collection has changed, run the job again.`);
}

function parseField(bytes: Uint8Array): Field {
  const field: Field = { bytes, name: '', dataType: 0, dim: 0, values: [], validData: [] };
  forEachField(bytes, 0, bytes.length, (number, start, end) => {
    if (number === FIELD_DATA.type) field.dataType = readVarint(bytes, start);
    else if (number === FIELD_DATA.name) field.name = Buffer.from(bytes.subarray(start, end)).toString();
    else if (number === FIELD_DATA.validData) field.validData.push(start, end);
    else if (number === FIELD_DATA.scalars || number === FIELD_DATA.vectors) field.values.push(start, end);
    if (number === FIELD_DATA.vectors) {
      const [dim] = inside(bytes, [start, end], VECTOR_DIM);
      if (dim !== undefined) field.dim = readVarint(bytes, dim);
    }
  });
  return field;
}

/** Where the field `number` lies inside these messages. */
function inside(bytes: Uint8Array, messages: Spans, number: number, found: Spans = []): Spans {
  for (let index = 0; index < messages.length; index += 2) {
    forEachField(bytes, messages[index]!, messages[index + 1]!, (field, start, end) => {
      if (field === number) found.push(start, end);
    });
  }
  return found;
}

function decodeField(field: Field, column: Column): Data {
  const { bytes } = field;
  const { slot, dataType } = layoutOfField(column);
  if (field.dataType !== dataType) throw changed(column);
  const list = inside(bytes, field.values, slot);

  let data: Data;
  if (column.type === 'Array') data = decodeArrays(bytes, inside(bytes, list, VALUES), column);
  else if (isVector(column) && column.type !== 'SparseFloatVector') data = decodeVectors(field, list, column);
  else data = decodeList(bytes, inside(bytes, list, VALUES), column.type);
  return field.validData.length === 0 ? data : withNulls(data, readVarints(bytes, field.validData));
}

/** Servers send either a value for every row, or only the values that are not null. */
function withNulls(data: Data, flags: Uint32Array): Data {
  const length = flags.length / 2;
  const hasGaps = data.length !== length;
  let next = 0;
  const rows = new Int32Array(length).map((_, row) => (flags[2 * row] === 0 ? -1 : hasGaps ? next++ : row));
  if (hasGaps && next !== data.length) throw new MalformedMessage('its null flags do not match its values');
  return rows.includes(-1) ? take(data, rows) : data;
}

function decodeVectors({ bytes, dim }: Field, list: Spans, column: Column): Data {
  const buffer = join(bytes, column.type === 'FloatVector' ? inside(bytes, list, VALUES) : list);
  if (buffer.byteLength > 0 && dim !== column.dim) throw changed(column);
  const { ArrayType, listSize } = arrowType(column) as { ArrayType: Float32ArrayConstructor; listSize?: number };
  if (buffer.byteLength % (listSize! * ArrayType.BYTES_PER_ELEMENT) !== 0) {
    throw new MalformedMessage('it ends inside a vector');
  }
  return disposable(vectorData(column, new ArrayType(buffer)));
}

/** Each of `rows` is a `ScalarField` message. */
export function decodeArrays(bytes: Uint8Array, rows: Spans, column: Column): Data {
  const type = column.elementType!;
  const { slot } = layoutOf(type);
  const length = rows.length / 2;
  const valueOffsets = new Int32Array(length + 1);
  const elements: Spans = [];
  let count = 0;
  const addRun = (field: number, start: number, end: number) => {
    if (field !== VALUES) return;
    elements.push(start, end);
    count += countValues(bytes, start, end, type);
  };
  const addList = (field: number, start: number, end: number) => {
    if (field === slot) forEachField(bytes, start, end, addRun);
    else if (end > start) throw changed(column);
  };
  for (let row = 0; row < length; row++) {
    forEachField(bytes, rows[2 * row]!, rows[2 * row + 1]!, addList);
    valueOffsets[row + 1] = count;
  }
  const child = decodeList(bytes, elements, type);
  return makeData({ type: arrowType(column), length, valueOffsets, child } as never);
}

function countValues(bytes: Uint8Array, start: number, end: number, type: ColumnType): number {
  if (type === 'VarChar') return 1;
  if (type === 'Float' || type === 'Double') {
    const count = (end - start) / (type === 'Float' ? 4 : 8);
    if (!Number.isInteger(count)) throw new MalformedMessage('it ends inside a number');
    return count;
  }
  if (end > start && bytes[end - 1]! >= 0x80) throw new MalformedMessage('it ends inside a number');
  let count = 0;
  for (let at = start; at < end; at++) if (bytes[at]! < 0x80) count++;
  return count;
}

function countAll(bytes: Uint8Array, spans: Spans, type: ColumnType): number {
  let count = 0;
  for (let index = 0; index < spans.length; index += 2) {
    count += countValues(bytes, spans[index]!, spans[index + 1]!, type);
  }
  return count;
}

function decodeList(bytes: Uint8Array, spans: Spans, type: ColumnType): Data {
  const make = (length: number, data: ArrayBufferView, valueOffsets?: Int32Array): Data =>
    makeData({ type: arrowType({ type }), length, data, valueOffsets } as never);

  if (type === 'VarChar' || type === 'JSON' || type === 'SparseFloatVector') {
    const length = spans.length / 2;
    const offsets = new Int32Array(length + 1);
    for (let row = 0; row < length; row++) offsets[row + 1] = offsets[row]! + spans[2 * row + 1]! - spans[2 * row]!;
    return make(length, new Uint8Array(join(bytes, spans)), offsets);
  }
  if (type === 'Float') return make(countAll(bytes, spans, type), new Float32Array(join(bytes, spans)));
  if (type === 'Double') return make(countAll(bytes, spans, type), new Float64Array(join(bytes, spans)));

  const halves = readVarints(bytes, spans);
  const length = halves.length / 2;
  if (type === 'Int64') return make(length, new BigInt64Array(halves.buffer));
  if (type === 'Bool') {
    const bits = bitmap(length, (row) => halves[2 * row] !== 0);
    return make(length, bits);
  }
  const values: Int32Array = new (arrowType({ type }).ArrayType)(length);
  for (let row = 0; row < length; row++) values[row] = halves[2 * row]!;
  return make(length, values);
}

/** Each value as its low and its high 32 bits. */
function readVarints(bytes: Uint8Array, spans: Spans): Uint32Array {
  const halves = new Uint32Array(2 * countAll(bytes, spans, 'Int64'));
  let to = 0;
  let shift = 0;
  for (let index = 0; index < spans.length; index += 2) {
    for (let at = spans[index]!; at < spans[index + 1]!; at++) {
      const bits = bytes[at]! & 0x7f;
      if (shift < 32) halves[to]! |= bits << shift;
      if (shift >= 28) halves[to + 1]! |= shift === 28 ? bits >>> 4 : bits << (shift - 32);
      shift += 7;
      if (bytes[at]! >= 0x80) continue;
      to += 2;
      shift = 0;
    }
  }
  return halves;
}

/** The one copy that values go through, which also aligns them. */
function join(bytes: Uint8Array, spans: Spans): ArrayBuffer {
  let size = 0;
  for (let index = 0; index < spans.length; index += 2) size += spans[index + 1]! - spans[index]!;
  const joined = Buffer.allocUnsafeSlow(size);
  for (let index = 0, at = 0; index < spans.length; index += 2) {
    copyBytes(bytes, spans[index]!, spans[index + 1]!, joined, at);
    at += spans[index + 1]! - spans[index]!;
  }
  return joined.buffer;
}
