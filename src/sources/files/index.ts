import type { RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, batchBytes, cutByBytes } from '../../data/batches';
import type { Column } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { widenColumns } from '../../data/from-rows';
import { withVectorHints } from '../../data/infer';
import { sum } from '../../data/numbers';
import { strictDecoder } from '../../data/text';
import { JobError } from '../../job/errors';
import type { SourceSpec } from '../../job/sources';
import { openStore } from '../../storage/open';
import type { StoredFile } from '../../storage/store';
import type { Description, Source, SourceContext, TextKeeper } from '../source';
import { arrowReader } from './arrow';
import { collectBadLines, isBadLinesPart, readBadLines } from './bad-lines';
import { binlogReader } from './binlog';
import { csvReader } from './csv';
import { jsonReader } from './json';
import { type Format, findFiles, formatByName, nothingToRead } from './list';
import { npyReader } from './npy';
import { parquetReader } from './parquet';
import { type Partitioning, partitioningOf } from './partitions';
import type { Findings, Reader, ReaderContext } from './reader';
import { type Glance, glanceAt, MAX_SAMPLED_FILES, sampleOf, withHints } from './sample';
import { withoutStrays } from './strays';
import { changesIn, ignoringTouches, type Mark, versionsOf, withDigests } from './sync';

export { listSourceFiles } from './strays';

const READERS: Record<string, (context: ReaderContext, spec: SourceSpec<'files'>) => Reader> = {
  parquet: parquetReader,
  mjson: jsonReader,
  jsonl: jsonReader,
  csv: csvReader,
  binlog: binlogReader,
  arrow: arrowReader,
  npy: npyReader,
};

interface Snapshot extends Pick<Findings, 'readings' | 'respelled'> {
  format: Format;
  /** What is to be read, each at the version that was listed. */
  files: StoredFile[];
  /** Where that is nothing: the files that give the sample. */
  sampled?: StoredFile[];
  partitioning: Partitioning;
  /** The columns of earlier syncs. */
  earlier: Column[];
  /** Whether a row that is absent gets deleted, so that one whose key cannot be read must not be set aside. */
  deletes?: boolean;
  floatVectors?: string[];
  /** Those of the listing. */
  warnings: string[];
  guesses?: string[];
}

type Found = Pick<Description<Snapshot>, 'snapshot' | 'sync' | 'rows'>;

export function filesSource(
  spec: SourceSpec<'files'>,
  { connections, signal }: SourceContext,
): Source<Snapshot> & TextKeeper<Snapshot> {
  const store = openStore(connections, spec.connection, signal);
  const readerFor = ({ format, partitioning, earlier, floatVectors }: Snapshot) =>
    READERS[format]!({ store, partitioning, earlier, floatVectors }, spec);

  async function list(mayBeEmpty: boolean) {
    const listing = await findFiles(store, spec.path, spec.format);
    if (listing.files.length > 0) return withoutStrays(store, listing, { ...spec, format: formatOf(listing.files) });
    if (mayBeEmpty) return { ...listing, format: formatOf([]) ?? 'jsonl' };
    throw await nothingToRead(store, spec.path);
  }

  /** The `csv` options say what a file such as export.txt is. */
  const formatOf = (files: StoredFile[]) => spec.format ?? (spec.csv && !files.some(formatByName) ? 'csv' : undefined);

  return {
    async describe(request) {
      if (spec.encoding) strictDecoder(spec.encoding);
      if (request?.watermark) {
        throw new JobError(
          'BadInput',
          'A sync of files reads the new and the changed ones, and needs no `watermark`. Remove it.',
        );
      }
      const { files: all, base, format, warnings } = await list(request?.lastMark !== undefined);
      if (spec.csv && format !== 'csv') {
        throw new JobError('BadInput', `The files are ${format}, so the source's \`csv\` does not apply. Remove it.`);
      }
      const sync = request && (await ignoringTouches(store, all, request));
      const changes = changesIn(all, sync);
      // An array's row numbers depend on every file before it.
      const isRenumbered = format === 'npy' && (changes.files.length > 0 || changes.scope === 'all');
      const { files, scope } = isRenumbered ? { files: all, scope: 'all' as const } : changes;
      const snapshot: Snapshot = {
        format,
        files,
        sampled: files.length > 0 ? undefined : all.slice(0, MAX_SAMPLED_FILES),
        partitioning: partitioningOf(base, all),
        earlier: changes.earlier,
        deletes: sync?.deletes,
        warnings,
        guesses: spec.format || !all[0] ? [] : [formatGuess(format, all[0])],
      };

      const reader = readerFor(snapshot);
      const glance = await glanceAt(reader, snapshot.sampled ?? files);
      return describeFindings(reader, glance, {
        snapshot,
        rows: Math.round(glance.rowsPerByte * sum(files.map(({ size }) => size))),
        sync: sync && { scope, mark: { files: versionsOf(all, sync.lastMark) } },
      });
    },

    async split({ snapshot: listed, sync, floatVectors }, chunkRows, scratch, reject) {
      const snapshot = { ...listed, floatVectors };
      if (snapshot.files.length === 0) return { chunks: [] };
      const reader = readerFor(snapshot);
      const glance = await glanceAt(reader, snapshot.files);
      const badLines = collectBadLines(snapshot.deletes ? undefined : reject);
      const chunks = [
        ...(await reader.split(snapshot.files, chunkRows, scratch, badLines.add)),
        ...(await badLines.chunks(scratch)),
      ];
      const description = describeFindings(reader, glance, {
        snapshot,
        rows: sum(chunks.map(({ rows }) => rows)),
        sync: sync && { ...sync, mark: await withDigests(store, sync.mark as Mark, snapshot.files) },
      });
      return { chunks, description };
    },

    async asWritten(description, names) {
      const { snapshot, sync } = description;
      const changed = names.filter((name) => snapshot.respelled?.includes(name));
      if (changed.length === 0) return undefined;
      const asText = (column: Column): Column =>
        changed.includes(column.name) ? { name: column.name, type: 'VarChar', nullable: column.nullable } : column;
      const columns = description.columns.map(asText);
      const reader = readerFor(snapshot);
      const { batches } = await glanceAt(reader, snapshot.sampled ?? snapshot.files);
      const mark = sync?.mark as Mark | undefined;
      return {
        ...description,
        columns,
        sample: sampleOf(reader, batches, { columns, readings: snapshot.readings }),
        sync: sync && { ...sync, mark: { ...mark, columns: mark!.columns.map(asText) } },
        guesses: [
          ...(description.guesses ?? []),
          ...changed.map((name) => `The column "${name}" stays as written all the same, since it becomes text.`),
        ],
      };
    },

    async *read({ snapshot, columns }, part, scratch, reject) {
      if (isBadLinesPart(part)) {
        for (const row of await readBadLines(part, scratch)) reject!(row);
        return;
      }
      const reader = readerFor(snapshot);
      const small: RecordBatch[] = [];
      let smallBytes = 0;
      for await (const raw of reader.read(part, scratch)) {
        signal.throwIfAborted();
        const batch = reader.conform(raw, { columns, readings: snapshot.readings });
        const bytes = batchBytes(batch);
        // Small batches are joined, since each costs the sink a request. Others are not worth copying.
        const isSmall = bytes < BATCH_BYTES / 4;
        if (small.length > 0 && (!isSmall || smallBytes + bytes > BATCH_BYTES)) {
          yield concatBatches(small.splice(0));
          smallBytes = 0;
        }
        if (isSmall) {
          small.push(batch);
          smallBytes += bytes;
        } else yield* cutByBytes(batch, 1.5 * BATCH_BYTES);
      }
      if (small.length > 0) yield concatBatches(small);
    },
  };
}

function formatGuess(format: Format, file: StoredFile): string {
  return `The format is ${format}, by the files' ${formatByName(file) ? 'names' : 'content'}. \`format\` sets another.`;
}

function describeFindings(reader: Reader, glance: Glance, { snapshot, rows, sync }: Found): Description<Snapshot> {
  const { readings, respelled, key, warnings, guesses = [], ...findings } = reader.findings();
  const own = new Set(findings.columns.map(({ name }) => name));
  const found = withEarlier(
    [...findings.columns, ...snapshot.partitioning.columns.filter(({ name }) => !own.has(name))],
    snapshot.earlier,
  );
  const sample = sampleOf(reader, glance.batches, { columns: found, readings });
  const columns = withHints(reader, glance, sample, { columns: found, readings });
  return {
    columns,
    key: key ? [key] : [],
    keyIsUnique: key !== undefined,
    snapshot: { ...snapshot, readings, respelled },
    sample,
    rows,
    warnings: [...snapshot.warnings, ...warnings],
    guesses: [...(snapshot.guesses ?? []), ...guesses],
    sync: sync && { ...sync, mark: { ...(sync.mark as Mark), columns: withVectorHints(columns, sample) } },
  };
}

/** What was a vector stays one, although the new files may have too few rows to show it. */
function withEarlier(columns: Column[], earlier: Column[]): Column[] {
  if (columns.length === 0) return earlier;
  return widenColumns(earlier, columns).map((column, at) =>
    earlier[at]?.dim ? { ...column, dim: earlier[at].dim } : column,
  );
}
