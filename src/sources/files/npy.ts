import { BATCH_BYTES, makeBatch } from '../../data/batches';
import type { Column } from '../../data/columns';
import { batchFromArrow } from '../../data/from-arrow';
import { widenColumns } from '../../data/from-rows';
import { type NpyFile, openNpy } from '../../formats/npy-read';
import { JobError } from '../../job/errors';
import type { StoredFile } from '../../storage/store';
import { mapAhead } from '../../util/map-ahead';
import { packChunks } from '../pack-chunks';
import { type Chunk, SAMPLE_ROWS } from '../source';
import { withRange } from './pandas-index';
import { FILES_AHEAD, type Reader, type ReaderContext, withPartitions } from './reader';

const ROW: Column = { name: 'row', type: 'Int64', nullable: false };

interface Piece {
  file: StoredFile;
  start: number;
  end: number;
  /** The rows of the files before this one. */
  before: number;
}

/** Rows are numbered from 0 through all files, as if their arrays had been concatenated. */
export function npyReader({ store, partitioning }: ReaderContext): Reader<Piece[]> {
  let columns: Column[] = [];
  let glanced = 0;

  function survey(file: StoredFile, { dim, elementType }: NpyFile): void {
    const known = columns[1]?.dim ?? dim;
    if (known !== dim) {
      throw new JobError(
        'BadData',
        `${store.url(file.key)} has vectors of ${dim} numbers, but the first file of ${known}. Narrow \`path\` to arrays of one width.`,
      );
    }
    columns = widenColumns(columns, [ROW, { name: 'vec', type: 'Array', elementType, dim, nullable: false }]);
  }

  async function* rowsOf(array: NpyFile, { file, start, end, before }: Piece) {
    const step = Math.ceil(BATCH_BYTES / array.rowBytes);
    for (let first = start; first < end; first += step) {
      const vectors = makeBatch([['vec', await array.read(first, Math.min(first + step, end))]]);
      yield withPartitions(withRange(vectors, { name: ROW.name, start: before, step: 1 }, first), file, partitioning);
    }
  }

  return {
    async glance(file) {
      const array = await openNpy(store, file);
      survey(file, array);
      const piece = { file, start: 0, end: Math.min(array.rows, SAMPLE_ROWS), before: glanced };
      glanced += array.rows;
      for await (const batch of rowsOf(array, piece)) return { batches: [batch], rows: array.rows };
      return { batches: [], rows: 0 };
    },

    async split(files, chunkRows) {
      const pieces: Chunk<Piece>[] = [];
      let before = 0;
      const open = async (file: StoredFile) => ({ file, array: await openNpy(store, file) });
      for await (const { file, array } of mapAhead(files, open, FILES_AHEAD)) {
        survey(file, array);
        for (let start = 0; start < array.rows; start += chunkRows) {
          const end = Math.min(start + chunkRows, array.rows);
          pieces.push({ part: { file, start, end, before }, rows: end - start });
        }
        before += array.rows;
      }
      return packChunks(pieces, chunkRows);
    },

    findings: () => ({ columns, key: ROW.name, warnings: [] }),

    async *read(pieces) {
      for (const piece of pieces) yield* rowsOf(await openNpy(store, piece.file), piece);
    },

    conform: (batch, findings) => batchFromArrow(batch, findings.columns),
  };
}
