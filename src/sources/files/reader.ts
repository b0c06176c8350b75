import { Field, type RecordBatch } from 'apache-arrow';
import { batchOfFields } from '../../data/batches';
import type { Column } from '../../data/columns';
import type { Reading } from '../../formats/csv/cells';
import { JobError } from '../../job/errors';
import type { Store, StoredFile } from '../../storage/store';
import type { Chunk } from '../source';
import { type Partitioning, partitionData } from './partitions';

/** Files opened while an earlier one is read, since small ones are mostly waiting. */
export const FILES_AHEAD = 8;

export interface ReaderContext {
  store: Store;
  partitioning: Partitioning;
  /** The columns of earlier syncs, whose spelling wins. */
  earlier: Column[];
}

/** What the files that were looked at hold. */
export interface Findings {
  columns: Column[];
  /** For CSV: how each column that is not text is read. */
  readings?: [name: string, reading: Reading][];
  warnings: string[];
}

/** Reads one format. It gathers findings as it goes, so each serves one call of the source. Its batches are raw. */
export interface Reader<Part = unknown> {
  /** The first rows of a file, and an estimate of how many it has. */
  glance(file: StoredFile): Promise<{ batch?: RecordBatch; rows: number }>;
  split(files: StoredFile[], chunkRows: number, scratch: Store): Promise<Chunk<Part>[]>;
  findings(): Findings;
  read(part: Part, scratch: Store): AsyncIterable<RecordBatch>;
  /** A raw batch, with exactly the columns found. */
  conform(batch: RecordBatch, findings: Omit<Findings, 'warnings'>): RecordBatch;
}

const loosely = (name: string) => name.toLowerCase().replace(/[\s_-]+/g, '');

/** A file's column names, trimmed, and spelt as in `known` where they differ from it only in case or spacing. */
export function alignNames(names: string[], known: string[], url: string): string[] {
  const trimmed = names.map((name) => name.trim());
  const duplicate = trimmed.find((name, at) => trimmed.indexOf(name) < at);
  if (duplicate !== undefined)
    throw new JobError('BadData', `${url} has two columns called "${duplicate}". Rename one.`);
  const free = new Map(known.filter((name) => !trimmed.includes(name)).map((name) => [loosely(name), name]));
  return trimmed.map((name) => {
    const spelling = known.includes(name) ? undefined : free.get(loosely(name));
    if (spelling) free.delete(loosely(name));
    return spelling ?? name;
  });
}

/** A column that the file itself has is left as it is. */
export function withPartitions(batch: RecordBatch, file: StoredFile, partitioning: Partitioning): RecordBatch {
  const { fields } = batch.schema;
  const added = partitionData(partitioning, file, batch.numRows).filter(
    ([name]) => !fields.some((field) => field.name === name),
  );
  if (added.length === 0) return batch;
  return batchOfFields(
    [...fields, ...added.map(([name, data]) => new Field(name, data.type, true))],
    [...batch.data.children, ...added.map(([, data]) => data)],
  );
}
