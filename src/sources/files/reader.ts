import { type Data, Field, type RecordBatch } from 'apache-arrow';
import { batchOfFields } from '../../data/batches';
import type { Column } from '../../data/columns';
import { widenColumns } from '../../data/from-rows';
import type { Reading } from '../../formats/csv/cells';
import type { BadLine } from '../../formats/text-stream';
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
  /** As in `Description`. */
  floatVectors?: string[];
}

/** What the files that were looked at hold. */
export interface Findings {
  columns: Column[];
  /** How each column is read that is staged as text and is none. */
  readings?: [name: string, reading: Reading][];
  /** The columns of numbers or booleans that would not be spelt as in the file if they became text again. */
  respelled?: string[];
  /** The column that numbers the rows. */
  key?: string;
  warnings: string[];
  guesses?: string[];
}

/** Takes a line that cannot be parsed. It throws to stop the reading. */
export type OnBadLine = (url: string, line: BadLine) => void | Promise<void>;

/** Reads one format. It gathers findings as it goes, so each serves one call of the source. Its batches are raw. */
export interface Reader<Part = unknown> {
  /** The first rows of a file, and an estimate of how many it has. */
  glance(file: StoredFile): Promise<{ batches: RecordBatch[]; rows: number }>;
  /** A file's rows from its start, for a format whose first rows may leave a column's content open. */
  browse?(file: StoredFile): AsyncIterable<RecordBatch>;
  split(files: StoredFile[], chunkRows: number, scratch: Store, onBadLine: OnBadLine): Promise<Chunk<Part>[]>;
  findings(): Findings;
  read(part: Part, scratch: Store): AsyncIterable<RecordBatch>;
  /** A raw batch, with exactly the columns found. */
  conform(batch: RecordBatch, findings: Pick<Findings, 'columns' | 'readings'>): RecordBatch;
}

const loosely = (name: string) => name.toLowerCase().replace(/[\s_-]+/g, '');

/** Column names, spelt as in `known` where they differ from it only in case or spacing. */
export function spellAsKnown(names: string[], known: string[]): string[] {
  const [own, exact] = [new Set(names), new Set(known)];
  const free = new Map(known.filter((name) => !own.has(name)).map((name) => [loosely(name), name]));
  return names.map((name) => {
    const spelling = exact.has(name) ? undefined : free.get(loosely(name));
    if (spelling) free.delete(loosely(name));
    return spelling ?? name;
  });
}

/** The columns `found` so far with a file's own, and the names that those get. `earlier` are those of a sync's old files. */
export function withFileColumns(found: Column[], earlier: Column[], own: Column[], url: string) {
  const known = [...earlier, ...found].map(({ name }) => name);
  const names = alignNames(
    own.map(({ name }) => name),
    known,
    url,
  );
  const renamed = own.map((column, at) => ({ ...column, name: names[at]! }));
  return { columns: widenColumns(found, renamed), names };
}

/** A file's column names, trimmed and spelt as in `known`. */
export function alignNames(names: string[], known: string[], url: string): string[] {
  const trimmed = names.map((name) => name.trim());
  const seen = new Set<string>();
  for (const name of trimmed) {
    if (seen.has(name)) throw new JobError('BadData', `${url} has two columns called "${name}". Rename one.`);
    seen.add(name);
  }
  return spellAsKnown(trimmed, known);
}

export function withNames({ schema, data }: RecordBatch, names: string[]): RecordBatch {
  const fields = schema.fields.map((field, at) => field.clone({ name: names[at] }));
  return batchOfFields(fields, data.children);
}

/** A column that the file itself has is left as it is. */
export function withPartitions(batch: RecordBatch, file: StoredFile, partitioning: Partitioning): RecordBatch {
  const added = partitionData(partitioning, file, batch.numRows).filter(
    ([name]) => !batch.schema.fields.some((field) => field.name === name),
  );
  return withColumns(batch, added);
}

/** Adds columns at the end, and keeps the metadata of the others. */
export function withColumns(batch: RecordBatch, added: [name: string, data: Data][]): RecordBatch {
  if (added.length === 0) return batch;
  return batchOfFields(
    [...batch.schema.fields, ...added.map(([name, data]) => new Field(name, data.type, true))],
    [...batch.data.children, ...added.map(([, data]) => data)],
  );
}
