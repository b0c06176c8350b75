import type { RecordBatch } from 'apache-arrow';
import { dropBadRows, emptyBatch, sliceRows } from '../../data/batches';
import { type Column, findColumn, typeName } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { widenColumns } from '../../data/from-rows';
import { previewRow } from '../../data/json';
import { sum } from '../../data/numbers';
import { readArrow } from '../../formats/arrow-stream';
import { JobError } from '../../job/errors';
import type { Reject } from '../../job/report';
import type { SourceSpec } from '../../job/sources';
import type { Store } from '../../storage/store';
import { mapAhead } from '../../util/map-ahead';
import { findUserFunction } from '../../util/user-function';
import { packChunks } from '../pack-chunks';
import { type Description, SAMPLE_ROWS, type Source, type SourceContext } from '../source';
import { changesIn, type Mark, versionsOf } from './changes';
import { conform, declarationsOf, type Typed, typed, withDeclared } from './columns';
import { type Copy, copyPartition } from './copy';
import { withQuickRetries } from './quick-retries';
import { mistakeIn, type Partition, UserSource } from './user-source';

interface Snapshot {
  /** Those that a sync must read, where it has compared versions. Gone once they are copied. */
  partitions?: Partition[];
  /** The columns of the partitions that a sync skips. */
  earlier: Column[];
  /** The different sets of columns that the copies have. */
  layouts: Column[][];
}

type Part = { file: string; layout: number }[];

/**
 * A user's source. It may give other rows each time, so each partition is read to its end once, into staging, and the
 * job then works on that copy. Reading everything first also shows every column and its widest type.
 */
export function customSource(spec: SourceSpec<'custom'>, context: SourceContext): Source<Snapshot, Part> {
  const given = findUserFunction(context, 'sources', spec.name);
  const { declared, key, concurrency } = declarationsOf(spec.name, given ?? {});
  /** Kept from one attempt to the next, so that a retry need not read a partition again. */
  const storeOf = (scratch: Store) => context.staging?.folder('partitions') ?? scratch;

  /** Whatever the user's code still has under way is aborted once `work` ends. */
  async function withSource<Result>(work: (source: UserSource, signal: AbortSignal) => Promise<Result>) {
    const ended = new AbortController();
    const signal = AbortSignal.any([context.signal, ended.signal]);
    return work(new UserSource(spec, given, signal), signal).finally(() => ended.abort());
  }

  /** The description of rows that have the columns `found`, and begin with `first`. */
  function shapeOf(found: Column[], first: Typed[]) {
    const columns = withDeclared(found, declared);
    const batches = first
      .map((rows) => conform(rows, columns, declared))
      .map(({ batch, bad }) => dropBadRows(batch, bad));
    const inferred = columns.filter(({ name }) => !declared.some((column) => column.name === name));
    const types = inferred.map((column) => `${column.name} ${typeName(column)}`).join(', ');
    return {
      columns,
      key:
        found.length > 0
          ? key.map((name) => findColumn(columns, name, `The \`key\` of the source "${spec.name}"`).name)
          : [],
      sample: batches.length > 0 ? concatBatches(batches) : emptyBatch(columns),
      guesses: types ? [`The source declares no \`columns\` for these, so their values decide: ${types}.`] : [],
    };
  }

  function rejectOf(rows: Typed, row: number, field: string, reason: string): Reject {
    const values = previewRow(rows.batch, rows.columns, row);
    const value = key.length === 1 ? values[key[0]!] : undefined;
    return { key: value === undefined || value === null ? null : String(value), field, reason, row: values };
  }

  return {
    describe: (sync) =>
      withSource(async (source, signal): Promise<Description<Snapshot>> => {
        if (sync?.watermark)
          throw mistakeIn(spec, 'has no use for a `watermark`. Remove it, and give the source a `version`.');
        const listed: Partition[] = [];
        const comparesVersions = sync !== undefined && given.version !== undefined;
        if (comparesVersions) {
          const versioned = mapAhead(source.partitions(), (each) => source.withVersion(each), concurrency - 1);
          for await (const partition of versioned) {
            listed.push(partition);
            context.progress?.(listed.length);
          }
        }
        const changes = comparesVersions ? changesIn(listed, sync) : undefined;
        const { partitions, earlier = [] } = changes ?? {};

        const startOf = (partition: Partition) =>
          firstRows(async function* () {
            for await (const piece of source.read(partition, SAMPLE_ROWS)) yield typed(piece, declared);
          });
        const first = await firstRows(async function* () {
          for await (const partition of partitions ?? source.partitions())
            yield* await withQuickRetries(() => startOf(partition), signal);
        });
        const found = first.map((rows) => rows.columns).reduce(widenColumns, earlier);
        const mark: Mark = { versions: versionsOf(listed), columns: found };
        return {
          ...shapeOf(found, first),
          keyIsUnique: false,
          snapshot: { partitions, earlier, layouts: [] },
          rows: sum(first.map(({ batch }) => batch.numRows)),
          warnings: [],
          ...(changes && { sync: { mark, scope: changes.scope } }),
        };
      }),

    split: (description, chunkRows, scratch) =>
      withSource(async (source, signal) => {
        const { partitions, earlier } = description.snapshot;
        const store = storeOf(scratch);
        const copy = async (partition: Partition) => {
          const { copies, isNew } = await copyPartition({ source, declared, store, chunkRows, signal }, partition);
          if (isNew) context.progress?.();
          return copies;
        };
        const copies: Copy[] = [];
        for await (const some of mapAhead(partitions ?? source.partitions(), copy, concurrency - 1))
          copies.push(...some);

        const layoutOf = ({ columns }: Copy) => JSON.stringify(columns);
        const distinct = [...new Set(copies.map(layoutOf))];
        const layouts = distinct.map((layout): Column[] => JSON.parse(layout));
        const found = layouts.reduce(widenColumns, earlier);
        const first = await firstRows(async function* () {
          for (const { file, columns } of copies)
            for await (const batch of readArrow(store, file)) yield { batch, columns };
        });
        const { sync } = description;
        const files = copies.map((each) => ({
          part: { file: each.file, layout: distinct.indexOf(layoutOf(each)) },
          rows: each.rows,
        }));
        return {
          chunks: packChunks(files, chunkRows),
          description: {
            ...description,
            ...shapeOf(found, first),
            snapshot: { earlier: [], layouts },
            rows: sum(copies.map(({ rows }) => rows)),
            isCounted: true,
            ...(sync && { sync: { ...sync, mark: { ...(sync.mark as Mark), columns: found } } }),
          },
        };
      }),

    async *read({ columns, snapshot }, part, scratch, reject): AsyncIterable<RecordBatch> {
      for (const { file, layout } of part) {
        for await (const stored of readArrow(storeOf(scratch), file)) {
          const rows = { batch: stored, columns: snapshot.layouts[layout]! };
          const { batch, bad } = conform(rows, columns, declared);
          for (const { row, field, reason } of new Map(bad.map((each) => [each.row, each])).values()) {
            if (!reject) throw new JobError('BadData', `In a row of the source "${spec.name}", "${field}" ${reason}.`);
            reject(rejectOf(rows, row, field, reason));
          }
          const kept = dropBadRows(batch, bad);
          if (kept.numRows > 0) yield kept;
        }
      }
    },
  };
}

async function firstRows(read: () => AsyncIterable<Typed>): Promise<Typed[]> {
  const first: Typed[] = [];
  let wanted = SAMPLE_ROWS;
  for await (const { batch, columns } of read()) {
    if (batch.numRows > 0) first.push({ batch: sliceRows(batch, 0, wanted), columns });
    wanted -= batch.numRows;
    if (wanted <= 0) break;
  }
  return first;
}
