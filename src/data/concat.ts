import { type Data, DataType, makeData, type RecordBatch } from 'apache-arrow';
import { dataOf, entriesOf, makeBatch } from './batches';

/** The rows of batches that have the same columns, as one batch. */
export function concatBatches(batches: RecordBatch[]): RecordBatch {
  const [first = makeBatch([])] = batches;
  if (batches.length <= 1) return first;
  return makeBatch(entriesOf(first).map(([name]) => [name, concatData(batches.map((batch) => dataOf(batch, name)))]));
}

export function concatData(all: Data[]): Data {
  const pieces = all.filter((piece) => piece.length > 0);
  if (pieces.length <= 1) return pieces[0] ?? all[0]!;
  const { type, valueOffsets: hasOffsets } = pieces[0]!;
  const length = totalLength(pieces);
  const hasNulls = pieces.some((piece) => piece.nullCount > 0);
  const common = {
    type,
    length,
    nullBitmap: hasNulls ? joinBits(pieces, (data, row) => data.getValid(row)) : undefined,
  };

  if (DataType.isBool(type)) {
    const isTrue = ({ values, offset }: Data, row: number) => (values[(offset + row) >> 3] >> ((offset + row) & 7)) & 1;
    return makeData({ ...common, type, data: joinBits(pieces, isTrue) });
  }
  if (DataType.isFixedSizeList(type)) {
    const child = concatData(pieces.map((piece) => piece.children[0]!.slice(0, piece.length * piece.stride)));
    return makeData({ ...common, type, child });
  }
  if (!hasOffsets) {
    return makeData({
      ...common,
      data: join(
        type,
        pieces.map((piece) => piece.values.subarray(0, piece.length)),
      ),
    } as never);
  }

  const valueOffsets = new Int32Array(length + 1);
  let at = 0;
  for (const { valueOffsets: from, length: rows } of pieces) {
    for (let row = 0; row < rows; row++, at++) valueOffsets[at + 1] = valueOffsets[at]! + from[row + 1] - from[row];
  }
  const spans = pieces.map((piece) => ({ piece, start: piece.valueOffsets[0], end: piece.valueOffsets[piece.length] }));
  if (DataType.isList(type)) {
    const child = concatData(spans.map(({ piece, start, end }) => piece.children[0]!.slice(start, end - start)));
    return makeData({ ...common, type, valueOffsets, child });
  }
  const data = join(
    type,
    spans.map(({ piece, start, end }) => piece.values.subarray(start, end)),
  );
  return makeData({ ...common, valueOffsets, data } as never);
}

function totalLength(pieces: { length: number }[]): number {
  return pieces.reduce((sum, piece) => sum + piece.length, 0);
}

function join(type: DataType, arrays: ArrayLike<unknown>[]): ArrayBufferView {
  const joined = new type.ArrayType(totalLength(arrays));
  let at = 0;
  for (const array of arrays) {
    joined.set(array, at);
    at += array.length;
  }
  return joined;
}

function joinBits(pieces: Data[], isSet: (data: Data, row: number) => boolean | number): Uint8Array {
  const bits = new Uint8Array(Math.ceil(totalLength(pieces) / 64) * 8);
  let at = 0;
  for (const piece of pieces) {
    for (let row = 0; row < piece.length; row++, at++) if (isSet(piece, row)) bits[at >> 3]! |= 1 << (at & 7);
  }
  return bits;
}
