import type { RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, cutByBytes, dataOf, takeRows } from '../../data/batches';
import type { Column } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { valueReader } from '../../data/read';
import { readArrow } from '../../formats/arrow-stream';
import { MilvusOutage } from '../../job/outages';
import { TIMESTAMP } from '../../milvus/binlog/deletes';
import { columnGroups, holdsRows } from '../../milvus/binlog/segments';
import { cutIntoSpans, type Span } from '../../milvus/binlog/span';
import { flush } from '../../milvus/collections';
import { MissingFile } from '../../storage/errors';
import type { Store } from '../../storage/store';
import type { StoredCollection } from './binlog-collection';

/** How finely new segments are cut, so that only the files with wanted rows are read whole. */
const SPAN_ROWS = 20_000;

interface Wanted {
  timestamp: bigint;
  found?: { span: Span; row: number; timestamp: bigint };
}

/**
 * A chunk's rows after compaction has moved them and their old files are gone, in their old order. `keysFile` lists
 * their keys and timestamps. A row that has since been overwritten comes in its next version; a deleted one is left out.
 */
export async function* readCompacted(
  stored: StoredCollection,
  columns: Column[],
  scratch: Store,
  keysFile: string,
  isWanted: (position: number) => boolean,
): AsyncIterable<RecordBatch> {
  const wanted = new Map<unknown, Wanted>();
  await eachKey(stored.key, readArrow(scratch, keysFile), (key, timestamp, position) => {
    if (isWanted(position)) wanted.set(key, { timestamp });
  });

  try {
    if (!(await locate(stored, wanted))) {
      // The next version of a row may not have been flushed yet.
      await flush(stored.milvus, stored.collection.name);
      await locate(stored, wanted);
    }
    const places = [...wanted.values()].flatMap(({ found }) => found ?? []);
    if (places.length > 0) yield* cutByBytes(await gather(stored, columns, places), BATCH_BYTES);
  } catch (error) {
    if (!(error instanceof MissingFile)) throw error;
    throw new MilvusOutage(`Milvus compacted "${stored.collection.name}" again while its binlogs were read.`);
  }
}

/** Whether every key has a row. Compaction makes the newest segments, so the search begins with those. */
async function locate(stored: StoredCollection, wanted: Map<unknown, Wanted>): Promise<boolean> {
  const rows = [...wanted.values()];
  for (const row of rows) row.found = undefined;

  for (const segment of (await stored.segments()).filter(holdsRows).reverse()) {
    for (const span of cutIntoSpans(segment, await columnGroups(stored.root, segment), SPAN_ROWS)) {
      await eachKey(stored.key, stored.keys(span), (key, timestamp, row) => {
        const each = wanted.get(key);
        if (each && timestamp >= each.timestamp && timestamp <= (each.found?.timestamp ?? timestamp)) {
          each.found = { span, row, timestamp };
        }
      });
    }
    if (rows.every(({ found, timestamp }) => found?.timestamp === timestamp)) break;
  }
  return rows.every(({ found }) => found);
}

async function gather(stored: StoredCollection, columns: Column[], places: { span: Span; row: number }[]) {
  const spans = new Map<Span, Map<number, number>>();
  for (const [order, { span, row }] of places.entries())
    spans.set(span, (spans.get(span) ?? new Map()).set(row, order));

  const pieces: RecordBatch[] = [];
  const positions = new Int32Array(places.length);
  let gathered = 0;
  for (const [span, orders] of spans) {
    let start = 0;
    for await (const batch of stored.rows(span, columns)) {
      const rows: number[] = [];
      for (let row = 0; row < batch.numRows; row++) {
        const order = orders.get(start + row);
        if (order === undefined) continue;
        rows.push(row);
        positions[order] = gathered++;
      }
      pieces.push(takeRows(batch, rows));
      start += batch.numRows;
    }
  }
  return takeRows(concatBatches(pieces), positions);
}

async function eachKey(
  key: Column,
  batches: AsyncIterable<RecordBatch>,
  visit: (key: unknown, timestamp: bigint, position: number) => void,
): Promise<void> {
  let position = 0;
  for await (const batch of batches) {
    const keyAt = valueReader(key, dataOf(batch, key.name));
    const timestamps: BigInt64Array = dataOf(batch, TIMESTAMP.name).values;
    for (let row = 0; row < batch.numRows; row++) visit(keyAt(row), timestamps[row]!, position++);
  }
}
