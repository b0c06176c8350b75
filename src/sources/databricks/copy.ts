import type { RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, cutByBytes, sliceRows } from '../../data/batches';
import type { Column } from '../../data/columns';
import { writeArrow } from '../../formats/arrow-stream';
import type { Store } from '../../storage/store';
import type { Chunk } from '../source';
import { downloadChunk } from './download';
import { batchOf } from './rows';
import type { Result, ResultChunk } from './statement';
import type { Workspace } from './workspace';

const DOWNLOADS_AT_ONCE = 4;

/** A staged file: the rows that one of the result's chunks has in common with one of ours. */
interface Piece {
  key: string;
  rows: number;
  ourChunk: number;
}

/**
 * Copies a result to `scratch`, since it lasts an hour and another run may order its rows differently. Returns our
 * chunks, each as the keys of its files. Those bear the statement's id, so two runs cannot mix.
 */
export async function copyResult(
  workspace: Workspace,
  result: Result,
  { columns, chunkRows, scratch }: { columns: Column[]; chunkRows: number; scratch: Store },
  signal: AbortSignal,
): Promise<Chunk<string[]>[]> {
  const failure = new AbortController();
  const stop = AbortSignal.any([signal, failure.signal]);
  const filled = result.chunks.filter((chunk) => chunk.row_count > 0);
  const pieces = cut(result.id, filled, chunkRows);
  const copy = (chunk: ResultChunk) =>
    downloadChunk(workspace, result, chunk, stop, (batches) => stage(batches, pieces.get(chunk)!, columns, scratch));

  const waiting = filled.slice(0, -1).values();
  const work = async () => {
    for (const chunk of waiting) await copy(chunk);
  };
  await Promise.all(Array.from({ length: DOWNLOADS_AT_ONCE }, () => work().catch((error) => failure.abort(error))));
  stop.throwIfAborted();
  // Asking for the last chunk may close the statement, so it waits for all others.
  for (const chunk of filled.slice(-1)) await copy(chunk);

  const chunks: Chunk<string[]>[] = [];
  for (const { key, rows, ourChunk } of [...pieces.values()].flat()) {
    chunks[ourChunk] ??= { part: [], rows: 0 };
    chunks[ourChunk].part.push(key);
    chunks[ourChunk].rows += rows;
  }
  return chunks;
}

function cut(statementId: string, chunks: ResultChunk[], chunkRows: number): Map<ResultChunk, Piece[]> {
  let start = 0;
  const piecesOf = (chunk: ResultChunk) => {
    const pieces: Piece[] = [];
    for (const end = start + chunk.row_count; start < end; ) {
      const ourChunk = Math.floor(start / chunkRows);
      const rows = Math.min(end, (ourChunk + 1) * chunkRows) - start;
      pieces.push({ key: `${statementId}/${start}.rows`, rows, ourChunk });
      start += rows;
    }
    return pieces;
  };
  return new Map(chunks.map((chunk) => [chunk, piecesOf(chunk)]));
}

async function stage(batches: AsyncGenerator<RecordBatch>, pieces: Piece[], columns: Column[], scratch: Store) {
  let rest: RecordBatch | undefined;
  async function* next(rows: number) {
    while (rows > 0) {
      const batch = rest ?? batchOf((await batches.next()).value, columns);
      rest = batch.numRows > rows ? sliceRows(batch, rows, batch.numRows) : undefined;
      yield* cutByBytes(sliceRows(batch, 0, rows), BATCH_BYTES);
      rows -= batch.numRows;
    }
  }
  try {
    for (const { key, rows } of pieces) await scratch.write(key, writeArrow(next(rows)));
    // Only its end shows that the download held no more rows than promised.
    await batches.next();
  } finally {
    await batches.return(undefined);
  }
}
