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

  async function* fill(chunk: Chunk<string>, onFull: () => void) {
    for (let batch = await peek(); batch && chunk.rows < chunkRows; batch = await peek()) {
      const rows = Math.min(batch.numRows, chunkRows - chunk.rows);
      // Arrow's own slices keep the fields' metadata.
      waiting = rows < batch.numRows ? batch.slice(rows) : undefined;
      chunk.rows += rows;
      yield batch.slice(0, rows);
    }
    onFull();
  }

  const chunks: Chunk<string>[] = [];
  const writes: Promise<void>[] = [];
  try {
    while (await peek()) {
      const chunk = { part: `${chunks.length}.rows`, rows: 0 };
      chunks.push(chunk);
      // The next chunk is read while the end of this one is still being stored.
      await new Promise<void>((onFull, onFailure) => {
        writes.push(scratch.write(chunk.part, writeArrow(fill(chunk, onFull))));
        writes.at(-1)!.catch(onFailure);
      });
      await writes.at(-2);
    }
    await writes.at(-1);
  } finally {
    await Promise.allSettled(writes.slice(-2));
    await iterator.return?.();
  }
  return chunks;
}
