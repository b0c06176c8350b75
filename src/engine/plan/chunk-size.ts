const CHUNK_BYTES = 64 * 2 ** 20;
/** Finding duplicate keys reads every receipt once for each bucket, so beyond this many, chunks grow instead. */
const MANY_CHUNKS = 4000;
const MAX_CHUNK_BYTES = 2 ** 30;
/** A chunk's keys are held in memory, though its rows are not. */
const MAX_CHUNK_ROWS = 250_000;
/** Embedding is slow, so smaller chunks let more workers share it. */
const EMBEDDING_CHUNK_ROWS = 5000;

/** The size of a chunk, for a job that gives none. */
export function defaultChunkRows(rows: number, rowBytes: number, embeds: boolean): number {
  const bytes = Math.min(Math.max((rows * rowBytes) / MANY_CHUNKS, CHUNK_BYTES), MAX_CHUNK_BYTES);
  return Math.min(Math.ceil(bytes / rowBytes), embeds ? EMBEDDING_CHUNK_ROWS : MAX_CHUNK_ROWS);
}
