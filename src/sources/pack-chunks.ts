import type { Chunk } from './source';

/** Each piece costs a few requests, however small it is. */
const MAX_PIECES = 128;

/** Joins consecutive pieces, such as files or row groups, for as long as they fit in `chunkRows`. */
export function packChunks<Piece>(pieces: Chunk<Piece>[], chunkRows: number): Chunk<Piece[]>[] {
  const chunks: Chunk<Piece[]>[] = [];
  for (const { part, rows } of pieces) {
    const last = chunks.at(-1);
    if (last && last.rows + rows <= chunkRows && last.part.length < MAX_PIECES) {
      last.part.push(part);
      last.rows += rows;
    } else chunks.push({ part: [part], rows });
  }
  return chunks;
}
