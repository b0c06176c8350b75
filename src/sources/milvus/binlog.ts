import type { RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, cutByBytes, emptyBatch, keepRows } from '../../data/batches';
import { viewAs } from '../../data/bytes';
import type { Column } from '../../data/columns';
import { writeArrow } from '../../formats/arrow-stream';
import { packBundle, readBundle } from '../../formats/bundle';
import { JobError } from '../../job/errors';
import { MilvusOutage } from '../../job/outages';
import type { SourceSpec } from '../../job/sources';
import { readDeletes } from '../../milvus/binlog/deletes';
import { columnGroups, deltaLogs, holdsRows, type Segment } from '../../milvus/binlog/segments';
import { cutIntoSpans, packSpans, rowsIn, type Span, spanOf } from '../../milvus/binlog/span';
import { type Moment, Survivors } from '../../milvus/binlog/survivors';
import type { Milvus } from '../../milvus/client';
import { type Collection, flush } from '../../milvus/collections';
import { openImporter } from '../../milvus/import/open';
import { MissingFile } from '../../storage/errors';
import type { Store } from '../../storage/store';
import { type Chunk, SAMPLE_ROWS, type SourceContext } from '../source';
import { StoredCollection } from './binlog-collection';
import { readCompacted } from './binlog-compacted';

export interface BinlogPart {
  /** Names the chunk's files in scratch: its keys, and the positions of its dead rows. */
  name: string;
  spans: Span[];
  hasDeadRows: boolean;
}

const DEAD_ROWS = { kind: 'dead rows', version: 1 };
/** A timestamp is milliseconds, shifted left to make room for a counter. */
const COUNTER_BITS = 18n;

/** Reads a collection from the files in Milvus's bucket, with no index or load needed. Each key comes out once. */
export function binlogReader(
  milvus: Milvus,
  collection: Collection,
  spec: Pick<SourceSpec<'milvus'>, 'partition' | 'filter'>,
  { connections }: SourceContext,
) {
  if (spec.filter !== undefined) {
    throw new JobError(
      'BadInput',
      'Only Milvus can apply a `filter`, so it cannot be used on binlogs. ' +
        'Load the collection and use `via: query`, or use a `filter` transform.',
    );
  }
  const open = () => StoredCollection.open(milvus, connections, collection, spec.partition);

  /** The segments of an unfinished import may be listed, with nothing to mark them. */
  async function refuseDuringImport(): Promise<void> {
    const importer = await openImporter(milvus, connections, collection.name);
    const [job] = 'unavailable' in importer ? [] : await importer.running();
    if (job) {
      throw new MilvusOutage(`The binlogs of "${collection.name}" cannot be read until its import ${job} has ended.`);
    }
  }

  async function split(_columns: Column[], chunkRows: number, scratch: Store): Promise<Chunk<BinlogPart>[]> {
    const stored = await open();
    await refuseDuringImport();
    const moment = momentOf(await flush(milvus, collection.name), collection);
    const segments = await stored.segments();
    await refuseDuringImport();
    try {
      return await chunksOf(stored, segments, moment, chunkRows, scratch);
    } catch (error) {
      const isCompacted = error instanceof JobError && !(await stored.stillHas(segments));
      throw isCompacted ? new MilvusOutage(`Milvus compacted "${collection.name}" while its keys were read.`) : error;
    }
  }

  async function* read(columns: Column[], part: BinlogPart, scratch: Store): AsyncIterable<RecordBatch> {
    const stored = await open();
    const dead = await deadRowsOf(part, scratch);
    let at = 0;
    for (const span of part.spans) {
      try {
        for await (const batch of stored.rows(span, columns)) {
          const start = at;
          at += batch.numRows;
          yield* cutByBytes(dead.size === 0 ? batch : keepRows(batch, (row) => !dead.has(start + row)), BATCH_BYTES);
        }
      } catch (error) {
        if (!(error instanceof MissingFile) || (await stored.stillHas([span.segment]))) throw error;
        const isWanted = (position: number) => position >= at && !dead.has(position);
        return yield* readCompacted(stored, columns, scratch, `${part.name}.keys`, isWanted);
      }
    }
  }

  /** The first flushed rows as they are stored, since flushing would write. */
  async function sample(columns: Column[]): Promise<RecordBatch> {
    const stored = await open();
    const segment = (await stored.segments()).find(holdsRows);
    if (segment) {
      const span = spanOf(segment, await columnGroups(stored.root, segment), 0, Math.min(segment.rows, SAMPLE_ROWS));
      for await (const batch of stored.rows(span, columns)) return batch;
    }
    return emptyBatch(columns);
  }

  return { split, read, sample };
}

async function chunksOf(
  stored: StoredCollection,
  segments: Segment[],
  moment: Moment,
  chunkRows: number,
  scratch: Store,
): Promise<Chunk<BinlogPart>[]> {
  const { root, key } = stored;
  const survivors = new Survivors(key, segments, scratch.folder('buckets'));
  const positions = new Map(segments.map((segment, position) => [segment, position]));

  const spans: Span[][] = [];
  for (const [segment, position] of positions) {
    if (holdsRows(segment)) spans.push(cutIntoSpans(segment, await columnGroups(root, segment), chunkRows));
    for (const file of await deltaLogs(root, segment)) {
      for await (const deletes of readDeletes(await root.read(file.key), root.url(file.key), key)) {
        await survivors.addDeletes(position, deletes);
      }
    }
  }

  // The keys are kept, so that a chunk's rows can be found again should compaction move them.
  async function* keysOf(pack: Span[]) {
    for (const span of pack) {
      let start = span.start;
      for await (const keys of stored.keys(span)) {
        await survivors.addRows(positions.get(span.segment)!, start, keys);
        start += keys.numRows;
        yield keys;
      }
    }
  }
  const packs = packSpans(spans.flat(), chunkRows);
  for (const [name, pack] of packs.entries()) await scratch.write(`${name}.keys`, writeArrow(keysOf(pack)));
  await survivors.settle(moment);

  const chunks: Chunk<BinlogPart>[] = [];
  for (const [name, pack] of packs.entries()) {
    const dead = pack.flatMap(({ segment, start, end }, index) => {
      const before = rowsIn(pack.slice(0, index));
      return survivors.deadRows(positions.get(segment)!, start, end).map((row) => before + row);
    });
    const rows = rowsIn(pack) - dead.length;
    if (rows === 0) continue;
    if (dead.length > 0) await scratch.write(`${name}.dead`, packBundle(DEAD_ROWS, null, [Uint32Array.from(dead)]));
    chunks.push({ part: { name: String(name), spans: pack, hasDeadRows: dead.length > 0 }, rows });
  }
  return chunks;
}

async function deadRowsOf(part: BinlogPart, scratch: Store): Promise<Set<number>> {
  if (!part.hasDeadRows) return new Set();
  const { sections } = await readBundle(DEAD_ROWS, scratch, `${part.name}.dead`);
  return new Set(viewAs(Uint32Array, sections[0]!));
}

/** By the server's clock, or by ours where it gave no timestamp for the flush. */
function momentOf(flushed: bigint, collection: Collection): Moment {
  const cut = flushed || BigInt(Date.now()) << COUNTER_BITS;
  const ttlMs = Math.round(Number(collection.properties['collection.ttl.seconds']) * 1000);
  return { cut, expired: ttlMs > 0 ? cut - (BigInt(ttlMs) << COUNTER_BITS) : 0n };
}
