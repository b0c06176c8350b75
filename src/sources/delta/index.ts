import { createHash } from 'node:crypto';
import { type RecordBatch, Schema } from 'apache-arrow';
import { emptyBatch, sliceRows } from '../../data/batches';
import { type Column, findColumn } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { columnsFromArrow } from '../../data/from-arrow';
import { withVectorHints } from '../../data/infer';
import { sum } from '../../data/numbers';
import { JobError } from '../../job/errors';
import type { SourceSpec } from '../../job/sources';
import { openStore } from '../../storage/open';
import { type Description, SAMPLE_ROWS, type Source, type SourceContext, type SyncRequest } from '../source';
import { cutIntoChunks } from './chunks';
import { type FilePiece, type Layout, openDataFile, readPiece } from './data-file';
import { TableFolder } from './folder';
import { type DataFile, fileId, Log } from './log';
import { lacksZone } from './partitions';
import { arrowField, type DeltaField, MAPPING, type MappingMode, parseFields, physicalName } from './schema';

const SAMPLE_FILES = 20;

interface Snapshot {
  tableId: string;
  version: number;
  /** Set when only the files added after this version are read. */
  since?: number;
  fields: DeltaField[];
  mapping: MappingMode;
  partitionColumns: string[];
}

interface Mark {
  tableId: string;
  version: number;
  /** A digest of how the columns were found and typed. Renaming one changes every row, and no file. */
  layout: string;
  /** Whether that sync removed the rows that had left. */
  deletes: boolean;
  /** With their vector hints, which an unchanged table gives no sample for. */
  columns: Column[];
}

export function deltaSource(
  spec: SourceSpec<'delta'>,
  { connections, signal }: SourceContext,
): Source<Snapshot, FilePiece[]> {
  const folder = new TableFolder(openStore(connections, spec.connection, signal), spec.path);

  async function describe(sync?: SyncRequest): Promise<Description<Snapshot>> {
    const log = await Log.list(folder);
    const version = spec.version ?? log.newest;
    const { metadata, files } = await log.stateAt(version);
    const all = parseFields(metadata.schemaString, folder.url);
    if (sync?.watermark) findField(all, sync.watermark, 'The watermark');
    const snapshot: Snapshot = {
      tableId: metadata.id,
      version,
      fields: spec.columns ? [...new Set(spec.columns)].map((name) => findField(all, name, 'The source')) : all,
      mapping: (metadata.configuration?.['delta.columnMapping.mode']?.toLowerCase() ?? 'none') as MappingMode,
      partitionColumns: metadata.partitionColumns,
    };
    const layout = layoutOf(snapshot);
    const { columns } = layout;
    const common = { columns, key: [], keyIsUnique: false, snapshot, warnings: zoneWarnings(snapshot, files) };
    if (!sync) return { ...common, sample: await sampleOf(files, layout), rows: await countRows(files) };

    const last = sync.since as Mark | undefined;
    const mark = { tableId: metadata.id, version, layout: digestOf(snapshot), deletes: sync.deletes };
    const follows = last?.tableId === mark.tableId && last.layout === mark.layout && last.version <= version;
    const changes = follows ? await log.changesBetween(last.version, version) : undefined;
    const added =
      changes &&
      !(sync.deletes && (changes.hasRemovals || !last!.deletes)) &&
      files.filter((file) => changes.added.has(fileId(file)));
    if (added) snapshot.since = last!.version;
    const isUnchanged = added && added.length === 0;
    const sample = await sampleOf(isUnchanged ? [] : files, layout);
    const hinted = isUnchanged ? last!.columns : withVectorHints(columns, sample);
    return {
      ...common,
      columns: hinted,
      sample,
      rows: await countRows(added || files),
      sync: { mark: { ...mark, columns: hinted } satisfies Mark, scope: added ? 'changes' : 'all' },
    };
  }

  async function sampleOf(files: DataFile[], layout: Layout): Promise<RecordBatch> {
    const batches = [emptyBatch(layout.columns)];
    let wanted = SAMPLE_ROWS;
    for (const file of files.filter((each) => liveRows(each) !== 0).slice(0, SAMPLE_FILES)) {
      for await (const batch of readPiece(folder, file, layout)) {
        batches.push(sliceRows(batch, 0, wanted));
        wanted -= batch.numRows;
        if (wanted <= 0) return concatBatches(batches);
      }
    }
    return concatBatches(batches);
  }

  /** Exact where the log has statistics. Files without are taken to be like the first of them. */
  async function countRows(files: DataFile[]): Promise<number> {
    const uncounted = files.find((file) => file.rows === undefined);
    const typical = uncounted ? sum((await openDataFile(folder, uncounted)).groupRows) : 0;
    return sum(files.map((file) => liveRows(file) ?? typical));
  }

  return {
    describe,

    async split({ snapshot: { tableId, version, since } }, chunkRows) {
      if (since === version) return { chunks: [] };
      const log = await Log.list(folder);
      const { metadata, files } = await log.stateAt(version);
      if (metadata.id !== tableId) {
        throw new JobError(
          'BadData',
          `The Delta table ${folder.url} was replaced while the job was planned. Run the job again.`,
        );
      }
      const changes = since === undefined ? undefined : await log.changesBetween(since, version);
      const wanted = changes ? files.filter((file) => changes.added.has(fileId(file))) : files;
      return { chunks: await cutIntoChunks(folder, wanted, chunkRows) };
    },

    async *read({ snapshot }, pieces) {
      const layout = layoutOf(snapshot);
      for (const piece of pieces) yield* readPiece(folder, piece, layout);
    },
  };
}

function findField(fields: DeltaField[], name: string, user: string): DeltaField {
  const names = fields.map((field): Column => ({ name: field.name, type: 'JSON', nullable: true }));
  return fields[names.indexOf(findColumn(names, name, user))]!;
}

function layoutOf({ fields: chosen, mapping, partitionColumns }: Snapshot): Layout {
  const fields = chosen.map((field) => arrowField(field, mapping));
  return { fields, partitionColumns, columns: columnsFromArrow(new Schema(fields)) };
}

function digestOf({ fields, mapping }: Snapshot): string {
  // Comments and the counters of identity columns change no row.
  const relevant = [
    'name',
    'type',
    'nullable',
    'fields',
    'elementType',
    'keyType',
    'valueType',
    'sqlType',
    'metadata',
    ...Object.values(MAPPING),
  ];
  return createHash('sha1')
    .update(mapping + JSON.stringify(fields, relevant))
    .digest('base64url');
}

function liveRows({ rows, deletionVector }: DataFile): number | undefined {
  return rows && rows - (deletionVector?.cardinality ?? 0);
}

function zoneWarnings({ fields, mapping, partitionColumns }: Snapshot, files: DataFile[]): string[] {
  return fields
    .filter(({ name, type }) => type === 'timestamp' && partitionColumns.includes(name))
    .map((field) => arrowField(field, mapping))
    .filter((field) => files.some((file) => lacksZone(file.partitionValues[physicalName(field)])))
    .map(({ name }) => `The log gives the partition column "${name}" no time zone, so its times are read as UTC.`);
}
