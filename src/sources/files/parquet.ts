import { type RecordBatch, Schema } from 'apache-arrow';
import { batchOfFields } from '../../data/batches';
import type { Column } from '../../data/columns';
import { batchFromArrow, columnsFromArrow } from '../../data/from-arrow';
import { sum } from '../../data/numbers';
import { type GroupSlice, openParquet, type ParquetReader } from '../../formats/parquet-read';
import type { StoredFile } from '../../storage/store';
import { mapAhead } from '../../util/map-ahead';
import { packChunks } from '../pack-chunks';
import { type Chunk, SAMPLE_ROWS } from '../source';
import { namedRangeOf, rangeField, withRange } from './pandas-index';
import { FILES_AHEAD, type Reader, type ReaderContext, withFileColumns, withNames, withPartitions } from './reader';

/** Cutting a row group costs a pass through it, so only one of more chunks than this is cut. */
const MAX_CHUNKS_IN_A_GROUP = 2.5;

interface Piece {
  file: StoredFile;
  /** What the file's columns are called in the description. */
  names?: string[];
  rowGroups: (number | GroupSlice)[];
}

export function parquetReader({ store, partitioning, earlier }: ReaderContext): Reader<Piece[]> {
  let columns: Column[] = [];

  /** Adds a file's columns to those found, and gives their names if any is not as in the file. */
  function survey(file: StoredFile, reader: ParquetReader): string[] | undefined {
    const range = rangeOf(reader);
    const own = columnsFromArrow(range ? new Schema([...reader.schema.fields, rangeField(range)]) : reader.schema);
    const { columns: wider, names } = withFileColumns(columns, earlier, own, store.url(file.key));
    columns = wider;
    return own.some(({ name }, at) => name !== names[at]) ? names : undefined;
  }

  async function* rowsOf(reader: ParquetReader, { file, names, rowGroups }: Piece): AsyncIterable<RecordBatch> {
    const range = rangeOf(reader);
    let first = firstRowOf(reader, rowGroups[0] ?? 0);
    for await (const { data, numRows } of reader.read({ rowGroups })) {
      const stored = batchOfFields(reader.schema.fields, data.children);
      const batch = range ? withRange(stored, range, first) : stored;
      first += numRows;
      yield withPartitions(names ? withNames(batch, names) : batch, file, partitioning);
    }
  }

  return {
    async glance(file) {
      const reader = await openParquet(store, file);
      const names = survey(file, reader);
      const rows = rowsIn(reader.rowGroups);
      const rowGroups: GroupSlice[] = [];
      let wanted = SAMPLE_ROWS;
      for (const [group, { rows }] of reader.rowGroups.entries()) {
        if (wanted > 0) rowGroups.push({ group, start: 0, end: Math.min(rows, wanted) });
        wanted -= rows;
      }
      for await (const batch of rowsOf(reader, { file, names, rowGroups })) return { batches: [batch], rows };
      return { batches: [], rows };
    },

    async *browse(file) {
      const reader = await openParquet(store, file);
      yield* rowsOf(reader, { file, names: survey(file, reader), rowGroups: [...reader.rowGroups.keys()] });
    },

    async split(files, chunkRows) {
      const pieces: Chunk<Piece>[] = [];
      const opened = mapAhead(files, async (file) => ({ file, reader: await openParquet(store, file) }), FILES_AHEAD);
      for await (const { file, reader } of opened) {
        const names = survey(file, reader);
        for (const { part: rowGroups, rows } of await cutFile(reader, chunkRows))
          pieces.push({ part: { file, names, rowGroups }, rows });
      }
      return packChunks(pieces, chunkRows);
    },

    findings: () => ({ columns, warnings: [] }),

    async *read(pieces) {
      const opened = mapAhead(
        pieces,
        async (piece) => rowsOf(await openParquet(store, piece.file), piece),
        FILES_AHEAD,
      );
      for await (const batches of opened) yield* batches;
    },

    conform: (batch, findings) => batchFromArrow(batch, findings.columns),
  };
}

const rowsIn = (groups: ParquetReader['rowGroups']) => sum(groups.map(({ rows }) => rows));
const rangeOf = ({ schema, rowGroups }: ParquetReader) => namedRangeOf(schema, rowsIn(rowGroups));

function firstRowOf({ rowGroups }: ParquetReader, slice: number | GroupSlice): number {
  const { group, start } = typeof slice === 'number' ? { group: slice, start: 0 } : slice;
  return rowsIn(rowGroups.slice(0, group)) + start;
}

async function cutFile(reader: ParquetReader, chunkRows: number): Promise<Chunk<Piece['rowGroups']>[]> {
  const groups: Chunk<number | GroupSlice>[] = [];
  for (const [group, { rows }] of reader.rowGroups.entries()) {
    if (rows > MAX_CHUNKS_IN_A_GROUP * chunkRows) {
      for (const slice of await reader.slice(group, chunkRows))
        groups.push({ part: slice, rows: slice.end - slice.start });
    } else if (rows > 0) groups.push({ part: group, rows });
  }
  return packChunks(groups, chunkRows);
}
