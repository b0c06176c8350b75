import { posix } from 'node:path';
import type { RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, makeBatch } from '../../data/batches';
import { buildData } from '../../data/build';
import type { Column } from '../../data/columns';
import { strictDecoder } from '../../data/text';
import { checkLibraries, readDocument } from '../../formats/document';
import { type Document, documentKind, Unreadable } from '../../formats/document/document';
import { PROCESSES } from '../../formats/document/process';
import { JobError } from '../../job/errors';
import type { Reject } from '../../job/report';
import type { SourceSpec } from '../../job/sources';
import { openStore } from '../../storage/open';
import type { Store, StoredFile } from '../../storage/store';
import { mapAhead } from '../../util/map-ahead';
import { plural } from '../../util/plural';
import type { Chunk, KeyLister, KeyReader, Source, SourceContext, SyncRequest } from '../source';
import { findFiles, noMatch } from './list';
import { changesIn, type Mark, versionsOf } from './sync';

const COLUMNS: Column[] = ['path', 'title', 'text'].map((name) => ({ name, type: 'VarChar', nullable: false }));
/** Extraction is slow, so the sample is small. */
const SAMPLE = { files: 8, bytes: 4 * 2 ** 20 };
/** Files differ widely in size, so a chunk is bounded by their bytes as well as by their number. */
const CHUNK_BYTES = 16 * 2 ** 20;
const KEYS_IN_CHUNK = 10_000;

interface Snapshot {
  /** What is to be read, each at the version that was listed. */
  files: StoredFile[];
  /** In a sync: the files that are as the last run saw them. */
  unchanged: StoredFile[];
}

type Row = Document & { path: string };
type OnReject = (row: Reject) => void;

/** One row for each file. Since a file's name is its key, a sync lists the names and opens only what has changed. */
export function documentsSource(
  spec: SourceSpec<'files'>,
  { connections, signal }: SourceContext,
): Source<Snapshot, StoredFile[]> & KeyLister<Snapshot, StoredFile[]> & KeyReader<Snapshot> {
  const store = openStore(connections, spec.connection, signal);

  async function* rowsOf(files: StoredFile[], reject?: OnReject): AsyncIterable<Row> {
    async function read(file: StoredFile): Promise<Row | { path: string; error: Unreadable }> {
      try {
        return { path: file.key, ...(await readDocument(store, file, { signal, encoding: spec.encoding })) };
      } catch (error) {
        if (error instanceof Unreadable) return { path: file.key, error };
        throw error;
      }
    }
    for await (const row of mapAhead(files, read, PROCESSES)) {
      signal.throwIfAborted();
      if (!('error' in row)) yield row;
      else if (reject) reject({ key: row.path, field: 'text', reason: reasonOf(row.error), row: { path: row.path } });
      else throw new JobError('BadData', `${store.url(row.path)} ${row.error.message}.`, { cause: row.error });
    }
  }

  async function* batchesOf(files: StoredFile[], reject?: OnReject): AsyncIterable<RecordBatch> {
    const rows: Row[] = [];
    let bytes = 0;
    for await (const row of rowsOf(files, reject)) {
      rows.push(row);
      bytes += Buffer.byteLength(row.text);
      if (bytes < BATCH_BYTES) continue;
      yield batchOf(rows.splice(0));
      bytes = 0;
    }
    if (rows.length > 0) yield batchOf(rows);
  }

  async function sampleOf(files: StoredFile[]) {
    const [small] = chunksOf(files, SAMPLE.files, SAMPLE.bytes);
    const warnings: string[] = [];
    const warn = ({ key, reason }: Reject) => warnings.push(`${store.url(key!)} is a bad row: its text ${reason}.`);
    const rows: Row[] = [];
    for await (const row of rowsOf(small?.part ?? [], warn)) rows.push(row);
    return { sample: batchOf(rows), warnings };
  }

  return {
    async describe(sync) {
      checkOptions(spec, sync);
      const listing = await findDocuments(store, spec.path, sync?.lastMark !== undefined);
      const all = listing.files;
      checkLibraries(all.map(({ key }) => key));
      const { files, scope } = changesIn(all, sync && { ...sync, deletes: false });
      const toRead = new Set(files);
      const { sample, warnings } = await sampleOf(all);
      const mark: Mark = { files: versionsOf(all), columns: COLUMNS };
      return {
        columns: COLUMNS,
        key: ['path'],
        keyIsUnique: true,
        snapshot: { files, unchanged: all.filter((file) => !toRead.has(file)) },
        sample,
        rows: files.length,
        warnings: [...listing.warnings, ...warnings],
        sync: sync && { mark, scope: scope === 'changes' && sync.deletes ? 'changes and keys' : scope },
      };
    },

    async split({ snapshot, sync }, chunkRows) {
      const listed = sync?.scope === 'changes and keys' ? [...snapshot.files, ...snapshot.unchanged] : [];
      const keys = chunksOf(listed, KEYS_IN_CHUNK, Number.POSITIVE_INFINITY);
      const chunks = chunksOf(snapshot.files, chunkRows, CHUNK_BYTES);
      return { chunks: [...chunks, ...keys.map((chunk) => ({ ...chunk, keysOnly: true }))] };
    },

    read: (_description, files, _scratch, reject) => batchesOf(files, reject),

    async *readKeys(_description, files, column) {
      if (column !== 'path') return yield* batchesOf(files);
      const paths = files.map(({ key }) => key);
      yield makeBatch([[column, buildData({ type: 'VarChar' }, paths)]]);
    },

    readByKeys({ snapshot }, column, keys, field, reject) {
      if (column !== 'path' || (field && field.type !== 'VarChar')) return undefined;
      const wanted = new Set(keys);
      const files = [...snapshot.files, ...snapshot.unchanged].filter(({ key }) => wanted.has(key));
      return batchesOf(files, reject);
    },
  };
}

function checkOptions({ encoding }: SourceSpec<'files'>, sync?: SyncRequest): void {
  if (encoding) strictDecoder(encoding);
  if (!sync?.watermark) return;
  throw new JobError(
    'BadInput',
    'A sync of documents reads the new and the changed ones, and needs no `watermark`. Remove it.',
  );
}

/** The files that are named as documents, and those whose name or ending `path` spells out. */
async function findDocuments(store: Store, path: string, mayBeEmpty: boolean) {
  const { files: matches } = await findFiles(store, path, 'document');
  const lastStep = path.split(/[/\\]/).at(-1)!;
  const endings = /\.\{?([\w,]+)\}?$/.exec(lastStep)?.[1]?.split(',') ?? [];
  const isWanted = ({ key }: StoredFile) =>
    documentKind(key) || posix.basename(key) === lastStep || endings.includes(posix.extname(key).slice(1));

  const files = matches.filter(isWanted);
  const other = matches.find((file) => !isWanted(file));
  const skipped =
    other &&
    `Skipped ${plural(matches.length - files.length, 'file')} not named as text, Markdown, HTML, PDF or Word, such as ` +
      `${store.url(other.key)}. To read other files as text, give their ending in \`path\`, as in "**/*.{md,log}".`;
  if (files.length > 0 || mayBeEmpty) return { files, warnings: skipped ? [skipped] : [] };
  throw skipped ? new JobError('BadInput', `There is no document to read. ${skipped}`) : noMatch(store, path);
}

function chunksOf(files: StoredFile[], maxFiles: number, maxBytes: number): Chunk<StoredFile[]>[] {
  const chunks: Chunk<StoredFile[]>[] = [];
  let bytes = 0;
  for (const file of files) {
    const last = chunks.at(-1);
    bytes += file.size;
    if (last && last.rows < maxFiles && bytes <= maxBytes) {
      last.part.push(file);
      last.rows++;
    } else {
      chunks.push({ part: [file], rows: 1 });
      bytes = file.size;
    }
  }
  return chunks;
}

function batchOf(rows: Row[]): RecordBatch {
  const valuesOf = ({ name }: Column) => rows.map((row) => row[name as keyof Row]);
  return makeBatch(COLUMNS.map((column) => [column.name, buildData(column, valuesOf(column))]));
}

function reasonOf({ message }: Unreadable): string {
  return `is missing, since the file ${message}`;
}
