import { type Data, DataType, makeData, Precision } from 'apache-arrow';
import { asBuffer } from '../../data/bytes';
import { encodeRuns } from './levels';
import { Encoding, type Leaf, PageType, pageHeader } from './metadata';
import { encodeStruct } from './thrift';

const PAGE_BYTES = 1024 * 1024;

/** Whether every row is a full list of floats. A plain page holds those just as Arrow does, so they need no encoding. */
export function isVectors(data: Data): boolean {
  const { type, valueOffsets, length } = data;
  if (!DataType.isList(type) || !DataType.isFloat(type.valueType) || type.valueType.precision === Precision.HALF) {
    return false;
  }
  for (let row = 0; row < length; row++) if (valueOffsets[row + 1] === valueOffsets[row]) return false;
  return data.nullCount === 0 && data.children[0]!.nullCount === 0;
}

/** As many empty lists, which keep the column's place while parquet-wasm encodes the others. */
export function emptied({ type, length }: Data): Data {
  const child = makeData({ type: type.children[0]!.type, length: 0 });
  return makeData({ type, length, valueOffsets: new Int32Array(length + 1), child } as never);
}

/** The pages of a column that `isVectors`, as pieces. The numbers are not copied. */
export function* vectorPages({ valueOffsets, length, children }: Data, leaf: Leaf): Iterable<Uint8Array> {
  const floats: Float32Array = children[0]!.values;
  const pageValues = PAGE_BYTES / floats.BYTES_PER_ELEMENT;
  for (let row = 0; row < length; ) {
    const start = valueOffsets[row];
    const runs: [number, number][] = [];
    for (; row < length && valueOffsets[row] - start < pageValues; row++) {
      runs.push([0, 1], [1, valueOffsets[row + 1] - valueOffsets[row] - 1]);
    }
    const values = valueOffsets[row] - start;
    const body = [
      encodeRuns(runs),
      encodeRuns([[leaf.maxDefinition, values]]),
      asBuffer(floats.subarray(start, start + values)),
    ];
    const bytes = body.reduce((sum, piece) => sum + piece.length, 0);
    const v1 = { values, encoding: Encoding.plain, definitions: Encoding.rle, repetitions: Encoding.rle };
    yield encodeStruct(pageHeader, { type: PageType.data, uncompressedBytes: bytes, bytes, v1 });
    yield* body;
  }
}
