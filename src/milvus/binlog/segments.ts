import { release } from '../../data/bytes';
import { openParquet, openParquetBytes, type ParquetReader } from '../../formats/parquet-read';
import { JobError } from '../../job/errors';
import type { Store, StoredFile } from '../../storage/store';
import type { Milvus } from '../client';
import { describeSegments, segmentsOfFailedImports } from '../segments';
import { openEnvelope } from './envelope';

/** The system field that holds each row's timestamp. */
export const TIMESTAMP_FIELD = '1';

export interface Segment {
  id: string;
  collectionId: string;
  /** `-1` for deletes that apply to every partition. */
  partitionId: string;
  rows: number;
  /** A level-zero segment holds only deletes, which apply to the other segments. */
  levelZero: boolean;
  storageVersion: 1 | 2;
}

export interface LogFile extends StoredFile {
  /** The segment's rows that it holds; `end` is not included. */
  start: number;
  end: number;
}

/** The files that hold the same fields: one field in storage v1, any number in v2. */
export interface ColumnGroup {
  fieldIds: string[];
  files: LogFile[];
}

/** The segments whose files are complete, oldest first. Only the server knows them: the bucket keeps dropped ones too. */
export async function listSegments(milvus: Milvus, collectionName: string): Promise<Segment[]> {
  const infos = await describeSegments(milvus, collectionName);
  const failed = await segmentsOfFailedImports(milvus, collectionName);
  return infos
    .filter((info) => !['Growing', 'Sealed', 'Importing'].includes(info.state) && !failed.has(info.segmentID))
    .sort((a, b) => compareIds(a.segmentID, b.segmentID))
    .map((info) => {
      const version = Number(info.storageVersion);
      if (version > 2) {
        throw new JobError(
          'Refused',
          `Segment ${info.segmentID} of "${collectionName}" is in storage v${version}, and only the binlogs of v1 and ` +
            'v2 can be read. Load the collection and use `via: query`.',
        );
      }
      return {
        id: info.segmentID,
        collectionId: info.collectionID,
        partitionId: info.partitionID,
        rows: Number(info.numRows),
        levelZero: info.level === 'L0',
        storageVersion: version === 2 ? 2 : 1,
      };
    });
}

export function holdsRows(segment: Segment): boolean {
  return !segment.levelZero && segment.rows > 0;
}

/** `root` is Milvus's own folder in its bucket. */
export function deltaLogs(root: Store, segment: Segment): Promise<StoredFile[]> {
  return listLogs(root, 'delta_log', segment);
}

/** Where each field's rows are. Throws unless the files hold exactly the rows that the server counts. */
export async function columnGroups(root: Store, segment: Segment): Promise<ColumnGroup[]> {
  const folders = new Map<string, StoredFile[]>();
  for (const file of await listLogs(root, 'insert_log', segment)) {
    const folder = file.key.split('/').at(-2)!;
    folders.set(folder, [...(folders.get(folder) ?? []), file]);
  }
  if (folders.size === 0) {
    throw new JobError(
      'BadInput',
      `Segment ${segment.id} has no binlogs under ${root.url()}. Set the connection's \`storage\` to Milvus's own ` +
        "bucket and its `rootPath` to the server's `minio.rootPath`, or load the collection and use `via: query`.",
    );
  }
  // In v1 each write makes one file for every field, so the small files of timestamps give the rows of all.
  const timestamps =
    segment.storageVersion === 1 ? await countRows(root, folders.get(TIMESTAMP_FIELD) ?? [], 1) : undefined;

  const groups: ColumnGroup[] = [];
  for (const [folder, files] of folders) {
    const { counts, first } = timestamps ?? (await countRows(root, files, 2));
    const total = counts.reduce((sum, rows) => sum + rows, 0);
    if (counts.length !== files.length || total !== segment.rows) {
      const found = total === segment.rows ? `${files.length} files, not ${counts.length}` : `${total} rows`;
      throw new JobError(
        'BadData',
        `Milvus counts ${segment.rows} rows in segment ${segment.id}, but ${root.url(files[0]!.key.replace(/\/\d+$/, ''))} ` +
          `holds ${found}. Compact the collection, or load it and use \`via: query\`.`,
      );
    }
    let end = 0;
    groups.push({
      fieldIds: timestamps ? [folder] : fieldIdsOf(first!),
      files: files.map((file, index) => {
        end += counts[index]!;
        return { ...file, start: end - counts[index]!, end };
      }),
    });
  }
  return groups;
}

/** The Parquet inside one insert log. */
export async function openLog(root: Store, file: StoredFile, storageVersion: 1 | 2) {
  if (storageVersion === 2) return { readers: [await openParquet(root, file)], close() {} };
  const name = root.url(file.key);
  const bytes = await root.read(file.key);
  const readers = await Promise.all(openEnvelope(bytes, name).payloads.map((each) => openParquetBytes(each, name)));
  return { readers, close: () => release(bytes) };
}

export function rowsOf(readers: ParquetReader[]): number {
  return readers.flatMap((reader) => reader.rowGroups).reduce((sum, group) => sum + group.rows, 0);
}

/** A v2 column's name may be the field's name or its id, so only Parquet's own field id is relied on. */
export function fieldIdsOf(reader: ParquetReader): string[] {
  return reader.schema.fields.map((field) => field.metadata.get('PARQUET:field_id') ?? field.name);
}

async function countRows(root: Store, files: StoredFile[], storageVersion: 1 | 2) {
  const logs = await Promise.all(files.map(async (file) => (await openLog(root, file, storageVersion)).readers));
  return { counts: logs.map(rowsOf), first: logs[0]?.[0] };
}

async function listLogs(root: Store, kind: string, segment: Segment): Promise<StoredFile[]> {
  const files: StoredFile[] = [];
  for await (const file of root.list(`${kind}/${segment.collectionId}/${segment.partitionId}/${segment.id}/`)) {
    if (/\/\d+$/.test(file.key)) files.push(file);
  }
  return files.sort((a, b) => compareIds(a.key, b.key));
}

/** Orders numbers, and paths made of them, by value. */
export const compareIds = new Intl.Collator('en', { numeric: true }).compare;
