import type { Data, Field, RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, cutByBytes, dataOf, keepRows, makeBatch, take } from '../../data/batches';
import type { Column } from '../../data/columns';
import { batchFromArrow } from '../../data/from-arrow';
import { sum } from '../../data/numbers';
import { type GroupSlice, openParquet, type ParquetReader } from '../../formats/parquet-read';
import { JobError } from '../../job/errors';
import { conform, indexIn, Mismatch, nulls } from './conform';
import { readDeletedRows } from './deletion-vector';
import type { TableFolder } from './folder';
import type { DataFile } from './log';
import { partitionValue } from './partitions';
import { physicalName } from './schema';

/** A file, or some neighbouring slices of it. */
export interface FilePiece extends DataFile {
  slices?: GroupSlice[];
}

/** The chosen columns: as the table has them, and as we deliver them. */
export interface Layout {
  fields: Field[];
  partitionColumns: string[];
  columns: Column[];
}

export async function openDataFile(folder: TableFolder, { path, rows }: DataFile) {
  const stored = await folder.find(path);
  const url = folder.root.url(stored.key);
  const reader = await openParquet(folder.root, stored);
  const groupRows = reader.rowGroups.map((group) => group.rows);
  if (rows !== undefined && rows !== sum(groupRows)) {
    throw new JobError(
      'BadData',
      `${url} has ${sum(groupRows)} rows, and its table's log says ${rows}. Restore the file.`,
    );
  }
  return { url, reader, groupRows };
}

/** The rows of a piece that are not deleted. */
export async function* readPiece(folder: TableFolder, piece: FilePiece, layout: Layout): AsyncIterable<RecordBatch> {
  const { url, reader, groupRows } = await openDataFile(folder, piece);
  const deleted = piece.deletionVector && (await readDeletedRows(folder, piece.deletionVector, url, sum(groupRows)));
  const { group, start } = piece.slices?.[0] ?? { group: 0, start: 0 };
  let position = sum(groupRows.slice(0, group)) + start;
  try {
    for await (const batch of readColumns(reader, piece, layout)) {
      yield* cutByBytes(deleted ? keepRows(batch, (row) => !deleted.has(position + row)) : batch, BATCH_BYTES);
      position += batch.numRows;
    }
  } catch (error) {
    if (!(error instanceof Mismatch)) throw error;
    throw new JobError(
      'BadData',
      `${url} ${error.message}. Rewrite the table, or read it with a \`databricks\` source.`,
    );
  }
}

async function* readColumns(reader: ParquetReader, file: FilePiece, layout: Layout) {
  const { fields, partitionColumns, columns } = layout;
  const inFile = reader.schema.fields;
  const convert = (data: Data, index: number) =>
    batchFromArrow(makeBatch([[columns[index]!.name, data]]), [columns[index]!]).data.children[0]!;

  // Each column is either named in the file, or has one value for all of it.
  const origins = fields.map((field, index): string | Data => {
    if (partitionColumns.includes(field.name)) {
      return convert(partitionValue(file.partitionValues[physicalName(field)], field.type), index);
    }
    return inFile[indexIn(inFile, field)]?.name ?? convert(nulls(1), index);
  });
  const names = origins.filter((origin) => typeof origin === 'string');
  for await (const batch of reader.read({ rowGroups: file.slices, columns: names })) {
    const dataAt = (origin: string | Data, index: number) =>
      typeof origin === 'string'
        ? convert(conform(dataOf(batch, origin), fields[index]!.type), index)
        : take(origin, new Int32Array(batch.numRows));
    yield makeBatch(origins.map((origin, index) => [columns[index]!.name, dataAt(origin, index)]));
  }
}
