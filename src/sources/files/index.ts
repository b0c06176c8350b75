import type { RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, batchBytes, cutByBytes, emptyBatch, sliceRows } from '../../data/batches';
import type { Column } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { widenColumns } from '../../data/from-rows';
import { withVectorHints } from '../../data/infer';
import { strictDecoder } from '../../data/text';
import { JobError } from '../../job/errors';
import type { SourceSpec } from '../../job/sources';
import { openStore } from '../../storage/open';
import type { StoredFile } from '../../storage/store';
import { type Description, SAMPLE_ROWS, type Source, type SourceContext } from '../source';
import { binlogReader } from './binlog';
import { detectFormat, type Format, findFiles, nothingToRead } from './list';
import { parquetReader } from './parquet';
import { type Partitioning, partitioningOf } from './partitions';
import type { Findings, Reader } from './reader';
import { changesIn, type Mark, versionsOf } from './sync';
import { csvReader, jsonReader } from './text';

export { listSourceFiles } from './list';

/** Once some rows have been seen, no more files than this are opened for the sample. */
const MAX_SAMPLED_FILES = 16;
const READERS = { parquet: parquetReader, mjson: jsonReader, jsonl: jsonReader, csv: csvReader, binlog: binlogReader };

interface Snapshot {
  format: Format;
  /** What is to be read, each at the version that was listed. */
  files: StoredFile[];
  partitioning: Partitioning;
  /** The columns of earlier syncs. */
  earlier: Column[];
  readings?: Findings['readings'];
  /** Those of the listing. */
  warnings: string[];
}

type Found = Pick<Description<Snapshot>, 'snapshot' | 'sync' | 'rows'>;

export function filesSource(spec: SourceSpec<'files'>, { connections, signal }: SourceContext): Source<Snapshot> {
  const store = openStore(connections, spec.connection, signal);
  const readerFor = ({ format, partitioning, earlier }: Snapshot): Reader =>
    READERS[format as keyof typeof READERS]({ store, partitioning, earlier }, spec);

  return {
    async describe(sync) {
      if (spec.encoding) strictDecoder(spec.encoding);
      if (sync?.watermark) {
        throw new JobError(
          'BadInput',
          'A sync of files reads the new and the changed ones, and needs no `watermark`. Remove it.',
        );
      }
      const { files: all, base, warnings } = await findFiles(store, spec.path, spec.format);
      if (all.length === 0 && !sync?.lastMark) throw await nothingToRead(store, spec.path);
      const format = spec.format ?? (all.length > 0 ? await detectFormat(store, all, spec.encoding) : 'jsonl');
      const { files, scope, earlier } = changesIn(all, sync);
      const snapshot = { format, files, partitioning: partitioningOf(base, all), earlier, warnings };

      const reader = readerFor(snapshot);
      const { batches, rowsPerByte } = await glanceAt(reader, files.length > 0 ? files : all);
      const rows = Math.round(rowsPerByte * files.reduce((sum, file) => sum + file.size, 0));
      return describeFindings(reader, batches, {
        snapshot,
        rows,
        sync: sync && { scope, mark: { files: versionsOf(all) } },
      });
    },

    async split({ snapshot, sync }, chunkRows, scratch) {
      if (snapshot.files.length === 0) return { chunks: [] };
      const reader = readerFor(snapshot);
      const { batches } = await glanceAt(reader, snapshot.files);
      const chunks = await reader.split(snapshot.files, chunkRows, scratch);
      const rows = chunks.reduce((sum, chunk) => sum + chunk.rows, 0);
      return { chunks, description: describeFindings(reader, batches, { snapshot, rows, sync }) };
    },

    async *read({ snapshot, columns }, part, scratch) {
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

async function glanceAt(reader: Reader, files: StoredFile[]) {
  const batches: RecordBatch[] = [];
  let [rows, bytes] = [0, 0];
  for (const [index, file] of files.entries()) {
    if (rows >= SAMPLE_ROWS || (rows > 0 && index >= MAX_SAMPLED_FILES)) break;
    const glance = await reader.glance(file);
    if (glance.batch) batches.push(glance.batch);
    rows += glance.rows;
    bytes += file.size;
  }
  return { batches, rowsPerByte: rows / Math.max(1, bytes) };
}

function describeFindings(
  reader: Reader,
  batches: RecordBatch[],
  { snapshot, rows, sync }: Found,
): Description<Snapshot> {
  const { readings, warnings, ...findings } = reader.findings();
  const isOwn = ({ name }: Column) => findings.columns.some((column) => column.name === name);
  const columns = withEarlier(
    [...findings.columns, ...snapshot.partitioning.columns.filter((each) => !isOwn(each))],
    snapshot.earlier,
  );
  const first = batches.map((batch) => reader.conform(batch, { columns, readings }));
  const sample = first.length > 0 ? sliceRows(concatBatches(first), 0, SAMPLE_ROWS) : emptyBatch(columns);
  return {
    columns,
    key: [],
    keyIsUnique: false,
    snapshot: { ...snapshot, readings },
    sample,
    rows,
    warnings: [...snapshot.warnings, ...warnings],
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
