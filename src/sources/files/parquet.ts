import type { RecordBatch } from 'apache-arrow';
import { batchOfFields } from '../../data/batches';
import type { Column } from '../../data/columns';
import { batchFromArrow, columnsFromArrow } from '../../data/from-arrow';
import { widenColumns } from '../../data/from-rows';
import { type GroupSlice, openParquet, type ParquetReader } from '../../formats/parquet-read';
import type { StoredFile } from '../../storage/store';
import { mapAhead } from '../../util/map-ahead';
import { packChunks } from '../pack-chunks';
import { type Chunk, SAMPLE_ROWS } from '../source';
import { alignNames, FILES_AHEAD, type Reader, type ReaderContext, withPartitions } from './reader';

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
  function survey(file: StoredFile, { schema }: ParquetReader): string[] | undefined {
    const own = columnsFromArrow(schema);
    const known = [...earlier, ...columns].map(({ name }) => name);
    const names = alignNames(
      own.map(({ name }) => name),
      known,
      store.url(file.key),
    );
    columns = widenColumns(
      columns,
      own.map((column, at) => ({ ...column, name: names[at]! })),
    );
    return own.some(({ name }, at) => name !== names[at]) ? names : undefined;
  }

  async function* rowsOf(reader: ParquetReader, { file, names, rowGroups }: Piece): AsyncIterable<RecordBatch> {
    const fields = reader.schema.fields.map((field, at) => field.clone({ name: names?.[at] ?? field.name }));
    for await (const batch of reader.read({ rowGroups })) {
      yield withPartitions(batchOfFields(fields, batch.data.children), file, partitioning);
    }
  }

  return {
    async glance(file) {
      const reader = await openParquet(store, file);
      const names = survey(file, reader);
      const rows = reader.rowGroups.reduce((sum, group) => sum + group.rows, 0);
      const rowGroups: GroupSlice[] = [];
      let wanted = SAMPLE_ROWS;
      for (const [group, { rows }] of reader.rowGroups.entries()) {
        if (wanted > 0) rowGroups.push({ group, start: 0, end: Math.min(rows, wanted) });
        wanted -= rows;
      }
      for await (const batch of rowsOf(reader, { file, names, rowGroups })) return { batch, rows };
      return { rows };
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
