import { Readable } from 'node:stream';
import { sum } from '../../data/numbers';
import type { GroupSlice } from '../../formats/parquet-read';
import { packChunks } from '../pack-chunks';
import type { Chunk } from '../source';
import { type FilePiece, openDataFile } from './data-file';
import { READ_AHEAD, type TableFolder } from './folder';
import type { DataFile } from './log';

/** Cutting inside a row group means reading it while planning, so one may be this many chunks large. */
const LARGEST_WHOLE_GROUP = 4;

/** Groups small files and cuts large ones at row groups. A footer is read only where the log's count will not do. */
export async function cutIntoChunks(
  folder: TableFolder,
  files: DataFile[],
  chunkRows: number,
): Promise<Chunk<FilePiece[]>[]> {
  async function cut(file: DataFile): Promise<Chunk<FilePiece>[]> {
    const deleted = file.deletionVector?.cardinality ?? 0;
    if (file.rows !== undefined && file.rows - deleted <= chunkRows) return [{ part: file, rows: file.rows - deleted }];
    const { reader, groupRows } = await openDataFile(folder, file);
    const slices: GroupSlice[][] = [];
    for (const [group, rows] of groupRows.entries()) {
      const isHuge = rows > LARGEST_WHOLE_GROUP * chunkRows;
      slices.push(isHuge ? await reader.slice(group, chunkRows) : [{ group, start: 0, end: rows }]);
    }
    const liveShare = 1 - deleted / (sum(groupRows) || 1);
    const sized = slices
      .flat()
      .map((slice) => ({ part: slice, rows: Math.ceil((slice.end - slice.start) * liveShare) }));
    return packChunks(sized, chunkRows).map(({ part, rows }) => ({ part: { ...file, slices: part }, rows }));
  }

  const pieces: Chunk<FilePiece>[] = (await Readable.from(files).map(cut, READ_AHEAD).toArray()).flat();
  return packChunks(
    pieces.filter(({ rows }) => rows > 0),
    chunkRows,
  );
}
