import { CompressionType, type Data, DataType } from 'apache-arrow';
import type { RecordBatch as BatchHeader } from 'apache-arrow/ipc/metadata/message';
import { Decompress } from 'fzstd';
import { asBuffer } from '../../data/bytes';
import { unlz4 } from './lz4';

/** A batch is held whole, and 32-bit offsets reach no further. */
export const MAX_BATCH_BYTES = 2 ** 31 - 1;
export const tooLarge = () => new Error('one of its batches is larger than the limit of 2 GB');
const damaged = () => new Error('one of its batches is damaged');

const SIZE_BYTES = 8;
const NOT_COMPRESSED = -1;
const MAX_LZ4_RATIO = 255;

/** A batch's buffers, decompressed, each aligned for any typed array. */
export function buffersOf({ buffers, compression }: BatchHeader, body: Uint8Array): Uint8Array[] {
  let total = 0;
  return buffers.map(({ offset, length }) => {
    if (offset < 0 || length < 0 || offset + length > body.length) throw damaged();
    const stored = body.subarray(offset, offset + length);
    const isWrapped = compression && length > 0;
    const size = isWrapped ? Number(asBuffer(stored).readBigInt64LE()) : NOT_COMPRESSED;
    total += Math.max(size, length);
    if (total > MAX_BATCH_BYTES) throw tooLarge();
    const bytes = isWrapped ? stored.subarray(SIZE_BYTES) : stored;
    if (size === NOT_COMPRESSED) return bytes.byteOffset % 8 === 0 ? bytes : new Uint8Array(bytes);
    if (compression!.type === CompressionType.ZSTD) return unzstd(bytes, size);
    if (size > MAX_LZ4_RATIO * length) throw damaged();
    return unlz4(bytes, size);
  });
}

function unzstd(bytes: Uint8Array, size: number): Uint8Array {
  const output = new Uint8Array(size);
  let filled = 0;
  new Decompress((piece) => {
    output.set(piece, filled);
    filled += piece.length;
  }).push(bytes, true);
  if (filled !== size) throw damaged();
  return output;
}

/** Arrow reads past the end of a short buffer as zeros, which would pass for values. */
export function checkColumn(data: Data, rows: number): void {
  const { type, length, stride, values, valueOffsets, nullBitmap, children } = data;
  if (DataType.isNull(type)) return;
  if (length < rows || (data.nullCount > 0 && 8 * nullBitmap.length < length)) throw damaged();
  if (length === 0) return;
  if (DataType.isUnion(type)) {
    if (data.typeIds.length < length) throw damaged();
    for (const child of children) checkColumn(child, valueOffsets ? 0 : length);
    return;
  }

  const isView = DataType.isUtf8View(type) || DataType.isBinaryView(type);
  const needed = valueOffsets ? lastOffset(valueOffsets, length) : length * (isView ? 16 : stride);
  for (const child of children) checkColumn(child, needed);
  const held = DataType.isBool(type) ? 8 * values.length : values?.length;
  if (children.length === 0 && !DataType.isStruct(type) && !(held >= needed)) throw damaged();
  if (!data.dictionary) return;
  for (let row = 0; row < length; row++) {
    if (data.getValid(row) && !(values[row] >= 0 && values[row] < data.dictionary.length)) throw damaged();
  }
}

function lastOffset(offsets: Int32Array | BigInt64Array, length: number): number {
  if (offsets.length <= length || offsets[0]! < 0) throw damaged();
  for (let row = 0; row < length; row++) if (offsets[row]! > offsets[row + 1]!) throw damaged();
  return Number(offsets[length]);
}
