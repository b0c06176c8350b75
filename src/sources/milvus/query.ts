import type { Data, RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, cutByBytes, dataOf, emptyBatch, makeBatch, sliceRows, withColumn } from '../../data/batches';
import { buildData } from '../../data/build';
import { type Column, PARTITION_COLUMN } from '../../data/columns';
import { concatData } from '../../data/concat';
import { keyText } from '../../data/keys';
import { sum } from '../../data/numbers';
import { readArrow, writeArrow } from '../../formats/arrow-stream';
import { JobError, START_AGAIN } from '../../job/errors';
import type { SourceSpec } from '../../job/sources';
import type { Milvus } from '../../milvus/client';
import { type Collection, DEFAULT_PARTITION, stillExists } from '../../milvus/collections';
import type { KeyRange } from '../../milvus/filters';
import type { Store } from '../../storage/store';
import { type Chunk, SAMPLE_ROWS } from '../source';
import { readPages } from './pages';
import { Scan, type View, type Window } from './scan';

export interface QueryPart {
  partition?: string;
  range: KeyRange;
  view: View;
  /** The keys that the range held when it was cut. */
  rows: number;
  /** The file of those keys in scratch. The first release made none. */
  keys?: string;
}

interface Ranges {
  chunks: Chunk<QueryPart>[];
  /** Stored rows beyond one for each key. */
  duplicates: number;
}

/** Reads a loaded collection by ranges of keys. `columns` include the key. */
export function queryReader(
  milvus: Milvus,
  collection: Collection,
  spec: Pick<SourceSpec<'milvus'>, 'partition' | 'filter'>,
  columns: Column[],
) {
  const fields = columns.filter(({ name }) => name !== PARTITION_COLUMN);
  const partitionColumn = columns.find(({ name }) => name === PARTITION_COLUMN);
  // A reply does not say which partition a row is in, so they are read one by one.
  const partitions = partitionColumn ? [DEFAULT_PARTITION, ...collection.partitions] : [spec.partition];
  const scanOf = (partition?: string, view?: View) =>
    new Scan(milvus, collection, { filter: spec.filter, partition }, view);

  function labelled(rows: RecordBatch, partition?: string): RecordBatch {
    if (!partitionColumn) return rows;
    return withColumn(rows, PARTITION_COLUMN, buildData(partitionColumn, new Array(rows.numRows).fill(partition)));
  }

  async function sample(): Promise<RecordBatch> {
    for (const partition of partitions) {
      const rows = await scanOf(partition).firstRows(fields, {}, SAMPLE_ROWS);
      if (rows.numRows > 0) return labelled(sliceRows(rows, 0, SAMPLE_ROWS), partition);
    }
    return emptyBatch(columns);
  }

  async function split(chunkRows: number, scratch: Store): Promise<Ranges> {
    const view = await scanOf(spec.partition).now();
    if (!view.isSnapshot) return cutRanges(view, chunkRows, scratch);
    const counted = await scanOf(spec.partition, view).count();
    const ranges = await cutRanges(view, chunkRows, scratch);
    const isIntact = sum(ranges.chunks.map(({ rows }) => rows)) + ranges.duplicates === counted;
    return isIntact ? ranges : cutRanges({}, chunkRows, scratch);
  }

  /** The ranges of a partition meet, and the outer ones are open, so no key can fall outside them. */
  async function cutRanges(view: View, chunkRows: number, scratch: Store): Promise<Ranges> {
    const parts: QueryPart[] = [];
    let duplicates = 0;
    for (const partition of partitions) {
      let part: QueryPart | undefined;
      const keys: Data[] = [];
      for await (const window of scanOf(partition, view).windows()) {
        duplicates += window.duplicates;
        for (let row = 0; row < window.keys.length; ) {
          if (!part || part.rows === chunkRows) {
            part = { partition, range: { after: part?.range.last }, view, rows: 0, keys: `${parts.length}.keys` };
            parts.push(part);
          }
          const taken = Math.min(chunkRows - part.rows, window.keys.length - row);
          keys.push(window.keys.slice(row, taken));
          part.rows += taken;
          row += taken;
          part.range.last = keyText(window.keys, row - 1);
          if (part.rows === chunkRows) await stageKeys(scratch, part, keys.splice(0));
        }
      }
      if (part) part.range.last = undefined;
      if (keys.length > 0) await stageKeys(scratch, part!, keys);
    }
    return { chunks: parts.map((part) => ({ part, rows: part.rows })), duplicates };
  }

  async function* read(part: QueryPart, sample: RecordBatch, scratch: Store): AsyncIterable<RecordBatch> {
    let scan = scanOf(part.partition, part.view);
    await refuseIfReplaced();
    // Listing keys is slow, so those that the split found serve while the count stands. Each page is checked against them.
    const isAsListed = part.keys !== undefined && (await scan.count(part.range)) === part.rows;
    let windows = isAsListed ? await stagedWindows(scratch, part) : await listAll(scan, part.range);
    // Compaction drops the old version of a changed row, which a snapshot would then lack altogether.
    if (part.view.isSnapshot && sum(windows.map(({ keys }) => keys.length)) !== part.rows) {
      scan = scan.at({});
      windows = await listAll(scan, part.range);
    }
    for await (const rows of readPages(scan, fields, windows, sample)) {
      yield* cutByBytes(labelled(rows, part.partition), BATCH_BYTES);
    }
    await refuseIfReplaced();
  }

  async function refuseIfReplaced(): Promise<void> {
    if (await stillExists(milvus, collection)) return;
    throw new JobError('BadData', `The collection "${collection.name}" was dropped during the job. ${START_AGAIN}`);
  }

  return { sample, split, read };
}

async function listAll(scan: Scan, range: KeyRange): Promise<Window[]> {
  const windows: Window[] = [];
  for await (const window of scan.windows(range)) windows.push(window);
  return windows;
}

function stageKeys(scratch: Store, part: QueryPart, keys: Data[]): Promise<void> {
  return scratch.write(part.keys!, writeArrow([makeBatch([['key', concatData(keys)]])]));
}

async function stagedWindows(scratch: Store, { keys, range }: QueryPart): Promise<Window[]> {
  const pieces: Data[] = [];
  for await (const batch of readArrow(scratch, keys!)) pieces.push(dataOf(batch, 'key'));
  return [{ range, keys: concatData(pieces), duplicates: 0 }];
}
