import { type Data, DataType, makeData } from 'apache-arrow';
import { vectorData } from '../../data/batches';
import { type Layout, listData, validityOf } from '../../data/build';
import { arrowType, isVector, typeName } from '../../data/columns';
import { decodeArrays } from '../wire/decode';
import { damagedBinlog } from './envelope';

/** A column as a binlog's Parquet holds it, in the Arrow type of `column`; without copying, where that can be. */
export function storedValues(data: Data, column: Layout, name: string): Data {
  const type = arrowType(column);
  const { length } = data;
  const nullBitmap = validityOf(data);
  const isBytes = DataType.isBinary(data.type) || DataType.isUtf8(data.type);
  const mismatch = () => damagedBinlog(name, `it holds ${data.type} where ${typeName(column)} belongs`);

  if (column.type === 'Array') {
    const lists = isBytes && arrays(data, column);
    if (!lists) throw mismatch();
    return listData(lists.valueOffsets, lists.children[0]!, nullBitmap);
  }
  if (isVector(column) && DataType.isFixedSizeList(type)) {
    const Values = type.valueType.ArrayType as Float32ArrayConstructor;
    const width = type.listSize * Values.BYTES_PER_ELEMENT;
    const fits = DataType.isFixedSizeBinary(data.type) && data.type.byteWidth === width;
    const bytes = fits ? data.values.subarray(0, length * width) : isBytes && spread(data, width);
    if (!bytes) throw mismatch();
    const aligned: Uint8Array = bytes.byteOffset % Values.BYTES_PER_ELEMENT === 0 ? bytes : new Uint8Array(bytes);
    return vectorData(
      column,
      new Values(aligned.buffer as ArrayBuffer, aligned.byteOffset, length * type.listSize),
      nullBitmap,
    );
  }
  if (type.toString() === data.type.toString()) return data;
  if (isBytes && (DataType.isUtf8(type) || DataType.isBinary(type))) {
    return makeData({ type, length, nullBitmap, valueOffsets: data.valueOffsets, data: data.values } as never);
  }
  // Parquet has no narrow integers, and timestamps are sometimes unsigned.
  if (DataType.isInt(type) && DataType.isInt(data.type) && (type.bitWidth === 64) === (data.type.bitWidth === 64)) {
    const values = new (type.ArrayType as Int32ArrayConstructor)(data.values.subarray(0, length));
    return makeData({ type, length, nullBitmap, data: values } as never);
  }
  throw mismatch();
}

export function bytesAt(data: Data, row: number): Uint8Array {
  return data.values.subarray(data.valueOffsets[row], data.valueOffsets[row + 1]);
}

/** A nullable vector is stored with its own length, and a null takes no room. */
function spread(data: Data, width: number): Uint8Array | undefined {
  const bytes = new Uint8Array(data.length * width);
  for (let row = 0; row < data.length; row++) {
    if (!data.getValid(row)) continue;
    const vector = bytesAt(data, row);
    if (vector.length !== width) return undefined;
    bytes.set(vector, row * width);
  }
  return bytes;
}

/** Each array is a protobuf message, as in a reply. Undefined where one is malformed or has other elements. */
function arrays(data: Data, column: Layout): Data | undefined {
  const spans = Array.from({ length: 2 * data.length }, (_, edge): number => data.valueOffsets[(edge + 1) >> 1]);
  try {
    return decodeArrays(data.values, spans, { ...column, name: '', nullable: true });
  } catch {
    return undefined;
  }
}
