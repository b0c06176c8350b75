// Vectors are most of a job's bytes. Left to V8, every 64 MB of them costs a full garbage collection.
import { type Data, DataType, type RecordBatch } from 'apache-arrow';
import { release } from './bytes';

/** For each buffer that may be freed, the byte at which its last vector ends. */
const ends = new WeakMap<ArrayBufferLike, number>();

/** Says that the buffer behind a column of vectors is of no use after the column's last row. */
export function disposable(data: Data): Data {
  const vector = lastVectorOf(data);
  if (vector) ends.set(vector.buffer, endOf(vector));
  return data;
}

/**
 * Frees each disposable buffer once the batch with its last row has been used. This is only for a reader that keeps
 * nothing of a batch when it asks for the next.
 */
export async function* disposing(batches: AsyncIterable<RecordBatch>): AsyncIterable<RecordBatch> {
  for await (const batch of batches) {
    const vectors = batch.data.children.flatMap((data) => lastVectorOf(data) ?? []);
    const spent = vectors.filter((vector) => ends.get(vector.buffer) === endOf(vector));
    yield batch;
    for (const { buffer } of spent) if (ends.delete(buffer)) release(new Uint8Array(buffer));
  }
}

const endOf = ({ byteOffset, byteLength }: ArrayBufferView) => byteOffset + byteLength;

/** Nothing for an empty one, which ends where the row before it does. */
function lastVectorOf({ children: [elements], valueOffsets, length, stride }: Data): ArrayBufferView | undefined {
  const isNumbers = elements && (DataType.isFloat(elements.type) || DataType.isInt(elements.type));
  if (!isNumbers || length === 0) return undefined;
  const startOf = (row: number): number => (valueOffsets ? valueOffsets[row] : row * stride);
  const vector = (elements as Data).values.subarray(startOf(length - 1), startOf(length));
  return vector.length > 0 ? vector : undefined;
}
