import { setImmediate } from 'node:timers/promises';
import { type Data, Int32, makeData, type RecordBatch } from 'apache-arrow';
import { batchBytes, dataOf, entriesOf, makeBatch, takeRows } from '../../data/batches';
import { viewAs } from '../../data/bytes';
import type { Column } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { hashRows } from '../../data/hash';
import { valueReader } from '../../data/read';
import { type OpenBundle, openBundle, packBundle } from '../../formats/bundle';
import { fromIpc, toIpc } from '../../formats/ipc';
import type { Store } from '../../storage/store';
import { TIMESTAMP } from './deletes';
import type { Segment } from './segments';

const SPILL = { kind: 'binlog keys', version: 1 };
const SPILL_BYTES = 48 * 1024 * 1024;
/** Few enough to be settled without holding the event loop. */
const KEYS_PER_BUCKET = 1_500_000;

const SEGMENT = '$segment';
const ROW = '$row';
const BUCKET = '$bucket';
const HASH = '$hash';
/** In place of a row. */
const DELETE = -1;
const NONE = -1;

export interface Moment {
  /** Deletes after this timestamp are ignored, since the row that an upsert wrote with one may not be flushed yet. */
  cut: bigint;
  /** Rows up to this timestamp have outlived the collection's TTL. */
  expired: bigint;
}

/**
 * Works out which stored rows are dead: deleted, expired, or outdone by a newer row of their key. Keys are parted by
 * hash into buckets that wait in `scratch`, so that memory holds one bucket, and a bit for each row.
 */
export class Survivors {
  private readonly bucketCount: number;
  private readonly dead = new Map<number, Uint8Array>();
  private readonly spills: OpenBundle<null>[] = [];
  private readonly held: RecordBatch[] = [];
  private heldBytes = 0;

  constructor(
    private readonly key: Column,
    private readonly segments: Segment[],
    private readonly scratch: Store,
    private readonly limits = { keysPerBucket: KEYS_PER_BUCKET, spillBytes: SPILL_BYTES },
  ) {
    const rows = segments.reduce((sum, segment) => sum + segment.rows, 0);
    this.bucketCount = Math.max(1, Math.ceil(rows / limits.keysPerBucket));
  }

  /** `keys` has the key and `TIMESTAMP` of the rows from `start` on. `segment` is a position in the list. */
  addRows(segment: number, start: number, keys: RecordBatch): Promise<void> {
    return this.add(
      segment,
      keys,
      new Int32Array(keys.numRows).map((_, index) => start + index),
    );
  }

  addDeletes(segment: number, keys: RecordBatch): Promise<void> {
    return this.add(segment, keys, new Int32Array(keys.numRows).fill(DELETE));
  }

  async settle(moment: Moment): Promise<void> {
    if (this.spills.length === 0) return this.settleBucket(this.held, moment);
    if (this.held.length > 0) await this.spill();
    for (let bucket = 0; bucket < this.bucketCount; bucket++) {
      const sections = await Promise.all(this.spills.map((spill) => spill.section(bucket)));
      this.settleBucket(sections.flatMap(fromIpc), moment);
    }
    await this.scratch.clear();
  }

  /** Counted from `start`, after `settle`. */
  deadRows(segment: number, start: number, end: number): number[] {
    const bits = this.dead.get(segment);
    const rows: number[] = [];
    for (let row = start; bits && row < end; row++) if (bits[row >> 3]! & (1 << (row & 7))) rows.push(row - start);
    return rows;
  }

  private async add(segment: number, keys: RecordBatch, rows: Int32Array): Promise<void> {
    const hashes = hashRows(keys, [this.key]);
    const words = viewAs(Uint32Array, hashes);
    const entries = makeBatch([
      ...entriesOf(keys),
      [SEGMENT, int32Data(new Int32Array(rows.length).fill(segment))],
      [ROW, int32Data(rows)],
      [BUCKET, int32Data(rows.map((_, index) => words[2 * index]! % this.bucketCount))],
      [HASH, int32Data(rows.map((_, index) => words[2 * index + 1]!))],
    ]);
    this.held.push(entries);
    this.heldBytes += batchBytes(entries);
    if (this.heldBytes >= this.limits.spillBytes) await this.spill();
  }

  private async spill(): Promise<void> {
    const entries = concatBatches(this.held.splice(0));
    this.heldBytes = 0;
    const members = Array.from({ length: this.bucketCount }, (): number[] => []);
    const buckets: Int32Array = dataOf(entries, BUCKET).values;
    for (let at = 0; at < entries.numRows; at++) members[buckets[at]!]!.push(at);

    const sections: Uint8Array[] = [];
    for (const rows of members) {
      sections.push(toIpc(entries.schema, [takeRows(entries, rows)]));
      await setImmediate();
    }
    const name = String(this.spills.length);
    await this.scratch.write(name, packBundle(SPILL, null, sections));
    this.spills.push(await openBundle(SPILL, this.scratch, name));
  }

  private settleBucket(batches: RecordBatch[], { cut, expired }: Moment): void {
    if (batches.length === 0) return;
    const entries = concatBatches(batches);
    const timestamps: BigInt64Array = dataOf(entries, TIMESTAMP.name).values;
    const segments: Int32Array = dataOf(entries, SEGMENT).values;
    const rows: Int32Array = dataOf(entries, ROW).values;
    const { lasts, previous } = this.chainByKey(entries);

    for (const last of lasts) {
      if (last === NONE) continue;
      // Most keys are written once.
      if (previous[last] === NONE && (expired === 0n || timestamps[last]! > expired)) continue;
      const deletes: number[] = [];
      const versions: number[] = [];
      for (let at = last; at !== NONE; at = previous[at]!) {
        if (rows[at] !== DELETE) versions.push(at);
        else if (timestamps[at]! <= cut) deletes.push(at);
      }
      // An upsert gives its delete and its row one timestamp, so only a strictly later delete counts.
      const isLive = (row: number) =>
        timestamps[row]! > expired &&
        !deletes.some((at) => timestamps[at]! > timestamps[row]! && this.reaches(segments[at]!, segments[row]!));
      // The sort is stable, so of rows written together the last one wins.
      const winner = versions.sort((a, b) => Number(timestamps[b]! - timestamps[a]!)).find(isLive);
      for (const at of versions) if (at !== winner) this.bury(segments[at]!, rows[at]!);
    }
  }

  /** A hash table: `lasts` holds the last entry of each key, and `previous` leads from it to the others. */
  private chainByKey(entries: RecordBatch) {
    const hashes: Int32Array = dataOf(entries, HASH).values;
    const keyAt = valueReader(this.key, dataOf(entries, this.key.name));
    const lasts = new Int32Array(2 ** Math.ceil(Math.log2(entries.numRows * 2))).fill(NONE);
    const previous = new Int32Array(entries.numRows);
    const isSameKey = (a: number, b: number) => hashes[a] === hashes[b] && keyAt(a) === keyAt(b);
    for (let at = 0; at < entries.numRows; at++) {
      let slot = hashes[at]! & (lasts.length - 1);
      while (lasts[slot] !== NONE && !isSameKey(lasts[slot]!, at)) slot = (slot + 1) & (lasts.length - 1);
      previous[at] = lasts[slot]!;
      lasts[slot] = at;
    }
    return { lasts, previous };
  }

  /** Whether the deletes that one segment logged apply to the rows of another. */
  private reaches(from: number, to: number): boolean {
    const { levelZero, partitionId } = this.segments[from]!;
    return levelZero ? partitionId === '-1' || partitionId === this.segments[to]!.partitionId : from === to;
  }

  private bury(segment: number, row: number): void {
    if (!this.dead.has(segment)) this.dead.set(segment, new Uint8Array(Math.ceil(this.segments[segment]!.rows / 8)));
    this.dead.get(segment)![row >> 3]! |= 1 << (row & 7);
  }
}

function int32Data(values: Int32Array): Data {
  return makeData({ type: new Int32(), length: values.length, data: values });
}
