import type { RecordBatch } from 'apache-arrow';
import { writeArrow } from '../formats/arrow-stream';
import type { Store } from '../storage/store';
import type { Chunk } from './source';

/** Copies rows that can be read only from their start to `scratch`. Each chunk's part is its file, for `readArrow`. */
export async function copyToScratch(
  batches: AsyncIterable<RecordBatch>,
  chunkRows: number,
  scratch: Store,
): Promise<Chunk<string>[]> {
  const iterator = batches[Symbol.asyncIterator]();
  let waiting: RecordBatch | undefined;

  async function peek(): Promise<RecordBatch | undefined> {
    while (!waiting?.numRows) {
      const next = await iterator.next();
      if (next.done) return undefined;
      waiting = next.value;
    }
    return waiting;
  }

  async function* fill(chunk: Chunk<string>) {
    for (let batch = await peek(); batch && chunk.rows < chunkRows; batch = await peek()) {
      const rows = Math.min(batch.numRows, chunkRows - chunk.rows);
      // Arrow's own slices keep the fields' metadata.
      waiting = rows < batch.numRows ? batch.slice(rows) : undefined;
      chunk.rows += rows;
      yield batch.slice(0, rows);
    }
  }

  const chunks: Chunk<string>[] = [];
  try {
    while (await peek()) {
      const chunk = { part: `${chunks.length}.rows`, rows: 0 };
      await scratch.write(chunk.part, writeArrow(fill(chunk)));
      chunks.push(chunk);
    }
  } finally {
    await iterator.return?.();
  }
  return chunks;
}
