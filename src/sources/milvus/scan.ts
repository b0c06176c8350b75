import type { Data, RecordBatch } from 'apache-arrow';
import { dataOf } from '../../data/batches';
import type { Column } from '../../data/columns';
import { keyText } from '../../data/keys';
import type { Milvus } from '../../milvus/client';
import type { Collection } from '../../milvus/collections';
import { allOf, type KeyRange, keyRangeFilter } from '../../milvus/filters';
import { inKeyOrder } from '../../milvus/keys';
import { countRows, type QueryOptions, query, queryUntilCounted } from '../../milvus/query';
import { Code, hasCode, ignoring } from '../../milvus/status';

/** Milvus's largest `limit`. */
export const MAX_PAGE_ROWS = 16_384;

/** The moment that queries see. With no timestamp each sees the present, for which the server must wait a little. */
export interface View {
  timestamp?: string;
  /** Whether the server reads as of the timestamp. Otherwise it shows at least the writes up to then. */
  isSnapshot?: boolean;
}

/** A range of keys, with every key that the server counts in it. */
export interface Window {
  range: KeyRange;
  keys: Data;
  /** Stored rows beyond one for each key. */
  duplicates: number;
}

/** The rows of one partition, or of all, that meet the job's filter, by ranges of keys. */
export class Scan {
  readonly key: Column;

  constructor(
    private readonly milvus: Milvus,
    readonly collection: Collection,
    private readonly where: { filter?: string; partition?: string },
    private readonly view: View = {},
  ) {
    this.key = collection.fields.find(({ name }) => name === collection.primaryKey)!;
  }

  at(view: View): Scan {
    return new Scan(this.milvus, this.collection, this.where, view);
  }

  /** The present, as the nearest thing to a snapshot that the server has. */
  async now(): Promise<View> {
    const { snapshot } = await this.ask([this.key], {}, 1);
    if (snapshot) return { timestamp: snapshot, isSnapshot: true };
    const clock = await this.milvus
      .call<{ timestamp: string }>('AllocTimestamp', {})
      .catch(ignoring(Code.unimplemented, Code.notPermitted));
    return { timestamp: clock?.timestamp };
  }

  count(range: KeyRange = {}): Promise<number> {
    return countRows(this.milvus, this.collection.name, this.filter(range), this.options());
  }

  /** The range in one query, with no limit. `fields` include the key. */
  async rows(fields: Column[], range: KeyRange): Promise<RecordBatch> {
    return inKeyOrder((await this.ask(fields, range)).batch, this.key.name);
  }

  /** As `rows`, but proven against the range's count. */
  provenRows(fields: Column[], range: KeyRange, count: number): Promise<{ rows: RecordBatch; stored: number }> {
    const target = { name: this.collection.name, key: this.key, fields };
    return queryUntilCounted(this.milvus, target, this.filter(range), count, this.options());
  }

  /** About `limit` rows from the start of the range. Older servers may skip some, so this proves nothing. */
  async firstRows(fields: Column[], range: KeyRange, limit: number): Promise<RecordBatch> {
    try {
      return inKeyOrder((await this.ask(fields, range, limit)).batch, this.key.name);
    } catch (error) {
      if (!hasCode(error, Code.tooLarge) || limit === 1) throw error;
      return this.firstRows(fields, range, limit >> 1);
    }
  }

  /** Windows that cover the range without a gap. Paging only suggests their ends; counts prove what they hold. */
  async *windows(range: KeyRange = {}): AsyncIterable<Window> {
    const page = async (rest: KeyRange) => dataOf(await this.firstRows([this.key], rest, MAX_PAGE_ROWS), this.key.name);
    let [left, keys] = await Promise.all([this.count(range), page(range)]);
    let rest = range;
    while (keys.length > 0 && keys.length < left) {
      const last = keyText(keys, keys.length - 1);
      const window = { after: rest.after, last };
      rest = { after: last, last: range.last };
      const [count, next] = await Promise.all([this.count(window), page(rest)]);
      yield await this.proven(window, keys, count);
      left -= count;
      keys = next;
    }
    yield await this.proven(rest, keys, rest === range ? left : await this.count(rest));
  }

  /** A count above the keys means duplicate keys, keys that paging skipped, new rows, or rows that no query returns. */
  private async proven(range: KeyRange, paged: Data, count: number): Promise<Window> {
    if (count === paged.length) return { range, keys: paged, duplicates: 0 };
    const { rows, stored } = await this.provenRows([this.key], range, count);
    return { range, keys: dataOf(rows, this.key.name), duplicates: Math.max(0, stored - rows.numRows) };
  }

  private ask(fields: Column[], range: KeyRange, limit?: number) {
    return query(this.milvus, this.collection.name, fields, this.filter(range), this.options(limit));
  }

  private filter(range: KeyRange): string {
    return allOf(keyRangeFilter(this.key, range), this.where.filter);
  }

  /** `iterator` asks for the order of keys and for the snapshot; Milvus 2.3 knows only `reduce_stop_for_best`. */
  private options(limit?: number): QueryOptions {
    const paging = limit !== undefined && { limit, reduce_stop_for_best: 'true' };
    return { partition: this.where.partition, timestamp: this.view.timestamp, params: { iterator: 'true', ...paging } };
  }
}
