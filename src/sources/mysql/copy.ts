import type { RecordBatch } from 'apache-arrow';
import { sliceRows } from '../../data/batches';
import { writeArrow } from '../../formats/arrow-stream';
import type { Store } from '../../storage/store';
import type { Chunk } from '../source';

export interface CopiedPart {
  file: string;
}

/** Copies rows that can be read only once to `scratch`, a file for each chunk. */
export async function copyToScratch(
  batches: AsyncIterable<RecordBatch>,
  chunkRows: number,
  scratch: Store,
): Promise<Chunk<CopiedPart>[]> {
  const iterator = batches[Symbol.asyncIterator]();
  let waiting: RecordBatch | undefined;
  const peek = async () => {
    while (!waiting?.numRows) {
      const next = await iterator.next();
      if (next.done) return undefined;
      waiting = next.value;
    }
    return waiting;
  };
  async function* fill(chunk: Chunk<CopiedPart>) {
    for (let batch = await peek(); batch && chunk.rows < chunkRows; batch = await peek()) {
      const rows = Math.min(batch.numRows, chunkRows - chunk.rows);
      waiting = sliceRows(batch, rows, batch.numRows);
      chunk.rows += rows;
      yield sliceRows(batch, 0, rows);
    }
  }

  const chunks: Chunk<CopiedPart>[] = [];
  try {
    while (await peek()) {
      const chunk = { part: { file: `${chunks.length}.arrow` }, rows: 0 };
      await scratch.write(chunk.part.file, writeArrow(fill(chunk)));
      chunks.push(chunk);
    }
  } finally {
    await iterator.return?.();
  }
  return chunks;
}
