import { batchBytes } from '../../data/batches';
import { type Column, typeName } from '../../data/columns';
import { JobError } from '../../job/errors';
import { openBinlogFile } from '../../milvus/binlog/file';
import type { StoredFile } from '../../storage/store';
import { packChunks } from '../pack-chunks';
import { type Reader, type ReaderContext, withPartitions } from './reader';

interface Piece {
  file: StoredFile;
  /** Of the first file. The others are not opened until they are read. */
  type: string;
}

export function binlogReader({ store, partitioning }: ReaderContext): Reader<Piece[]> {
  let first: Column | undefined;
  let rowBytes = 1;
  const rowsIn = (file: StoredFile) => Math.ceil(file.size / rowBytes);

  async function open({ file, type }: Partial<Piece> & { file: StoredFile }) {
    const binlog = await openBinlogFile(store, file);
    if (type === undefined || type === typeName(binlog.column)) return binlog;
    throw new JobError(
      'BadData',
      `${store.url(file.key)} holds ${typeName(binlog.column)}, but the first file ${type}. ` +
        'Narrow `path` to one field, or read the collection with the source `type: milvus`.',
    );
  }

  return {
    async glance(file) {
      const { column, batches } = await open({ file, type: first && typeName(first) });
      first ??= column;
      for await (const batch of batches) {
        rowBytes = Math.max(1, batchBytes(batch) / batch.numRows);
        return { batches: [withPartitions(batch, file, partitioning)], rows: rowsIn(file) };
      }
      return { batches: [], rows: 0 };
    },
    split: async (files, chunkRows) =>
      packChunks(
        files.map((file) => ({ part: { file, type: typeName(first!) }, rows: rowsIn(file) })),
        chunkRows,
      ),
    findings: () => ({ columns: first ? [first] : [], warnings: [] }),
    async *read(pieces) {
      for (const piece of pieces) {
        for await (const batch of (await open(piece)).batches) yield withPartitions(batch, piece.file, partitioning);
      }
    },
    conform: (batch) => batch,
  };
}
