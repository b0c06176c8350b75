import type { RecordBatch } from 'apache-arrow';
import { dataOf, keepRows, makeBatch, sliceRows } from '../../data/batches';
import { type Column, DYNAMIC_COLUMN } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { inPages, keysOf } from '../../data/keys';
import type { SinkSpec } from '../../job/sinks';
import type { Milvus } from '../../milvus/client';
import { DEFAULT_PARTITION, describeCollection, isLoaded, load } from '../../milvus/collections';
import { shortKeysFilter } from '../../milvus/filters';
import { countRows, HIGHEST_INT64, HIGHEST_ROW, hidesHighestKey, UnreadableRows } from '../../milvus/query';
import { deleteKeys, type WriteOptions, writeRows } from '../../milvus/write';
import type { Store } from '../../storage/store';
import { removesKey, type Stored, wholeRows } from './kept-values';
import { ParkedRows } from './parked-rows';
import { byPartition } from './partitions';
import type { MilvusPlan } from './plan';
import { KEYS_A_FILTER, partitionsOf, readKeys } from './stored-rows';
import { isIndexed } from './versions';

/** Kept values can be far larger than the job's own, so they are read for about this many bytes of rows at a time. */
const PAGE_BYTES = 16 * 1024 * 1024;
/** Two attempts that insert at once double their rows. The one that finds that out last puts it right. */
const MAX_INSERTS = 3;

/** Writes a plan's rows by key, and keeps the stored values that they do not mention. */
export class RowWriter {
  private readonly key: Column;
  private readonly parked: ParkedRows;
  private canRead?: Promise<boolean>;

  constructor(
    private readonly milvus: Milvus,
    private readonly spec: SinkSpec<'milvus'>,
    private readonly plan: MilvusPlan,
    state: Store,
  ) {
    this.key = plan.key!;
    this.parked = new ParkedRows(state, plan.id!);
  }

  /** The batch has the plan's fields, and no key twice. */
  async write(batch: RecordBatch): Promise<void> {
    const { plan } = this;
    if (batch.numRows === 0) return;
    const keeps = await this.keepsValues();
    // Milvus Lite merges by itself, and needs no load for that.
    const isLite = (await this.milvus.server()).kind === 'lite';
    if (!keeps && isLite && plan.hasOtherRows && (await this.canUpdatePartially())) return this.updatePartially(batch);
    if (!keeps) return this.replace(wholeRows(plan, batch));

    const mustRewrite = (await this.canUpdatePartially()) ? removesKey(plan, batch) : () => true;
    const flags = Array.from({ length: batch.numRows }, (_, row) => mustRewrite(row));
    await this.updatePartially(keepRows(batch, (row) => !flags[row]));
    for (const page of this.pages(keepRows(batch, (row) => flags[row]!))) {
      const stored = await this.read(page);
      const rows = wholeRows(plan, page, stored);
      // A row that was deleted since the job looked stays deleted.
      await this.replace(
        plan.mode === 'update' ? keepRows(rows, (row) => stored.places[row]! >= 0) : rows,
        !this.copies,
      );
    }
  }

  /** Rows for an import, which has every field. Their keys are new to the target, though not to one that it replaces. */
  async *whole(batch: RecordBatch): AsyncIterable<RecordBatch> {
    if (!this.copies || !(await this.keepsValues())) return yield wholeRows(this.plan, batch);
    for (const page of this.pages(batch)) yield wholeRows(this.plan, page, await this.read(page));
  }

  /** The collection must be readable. */
  async absent(keys: string[]): Promise<string[]> {
    const { milvus, key, plan } = this;
    const found = new Set(keysOf(await this.find(plan.target, keys, [key]), key));
    if (keys.includes(HIGHEST_INT64) && (await hidesHighestKey(milvus, plan.target, key))) found.add(HIGHEST_INT64);
    return keys.filter((each) => !found.has(each));
  }

  async remove(keys: string[]): Promise<void> {
    if (this.mayPark) {
      const gone = new Set(keys);
      for (const { file, rows } of await this.parked.list()) {
        const parkedKeys = keysOf(rows, this.key);
        const rest = keepRows(rows, (row) => !gone.has(parkedKeys[row]!));
        if (rest !== rows) await this.parked.write(file, rest);
      }
    }
    await deleteKeys(this.milvus, this.plan.target, this.key, keys);
  }

  /** Puts back the rows that a stopped attempt had deleted and not yet inserted. For when no chunk is being written. */
  async restoreParked(): Promise<void> {
    const { milvus, key, plan } = this;
    for (const { file, rows } of (await this.parked.list()).reverse()) {
      await load(milvus, plan.target);
      const keys = keysOf(rows, key);
      const found = new Set(keysOf(await this.query(plan.target, keys, [key]), key));
      await this.replace(keepRows(rows, (row) => !found.has(keys[row]!)));
      await this.parked.write(file);
    }
  }

  /** Whether the values to keep are in the collection that the target will take the place of. */
  private get copies(): boolean {
    return this.plan.isHidden || this.plan.copiesValues === true;
  }

  /** Whether stored values must be kept, and can be. */
  private keepsValues(): Promise<boolean> {
    const { milvus, plan } = this;
    const { keeping } = plan.layout;
    this.canRead ??= (async () => {
      const hasRows = plan.hasOtherRows || this.copies || plan.mode === 'update';
      if (!keeping || !(hasRows || keeping.isLasting)) return false;
      if (await isLoaded(milvus, keeping.collection)) return true;
      const collection = hasRows && (await describeCollection(milvus, keeping.collection, { readOnly: true }));
      if (!collection || !isIndexed(collection)) return false;
      await load(milvus, keeping.collection);
      return true;
    })();
    return this.canRead;
  }

  /** The server looks only in the partition that is written to, and knows none of the job's defaults. */
  private async canUpdatePartially(): Promise<boolean> {
    const { kept = [], mode, layout } = this.plan;
    const needsOwnDefault = mode !== 'update' && kept.some((entry) => entry.default !== undefined);
    const hasNamedPartitions = layout.isPartitioned && !this.hasPartitionKey;
    if (!layout.keeping || this.copies || needsOwnDefault || hasNamedPartitions) return false;
    return (await this.milvus.server()).has('partialUpdate');
  }

  private async updatePartially(batch: RecordBatch): Promise<void> {
    const written = this.plan.mapping.filter(({ from, extras }) => from || extras?.length !== 0);
    await this.send(
      batch,
      'partial',
      written.map(({ field }) => field),
    );
  }

  /** Writes rows that have every field, in the place of any that have their keys. */
  async replace(rows: RecordBatch, holdsKeptValues = false): Promise<void> {
    if (rows.numRows === 0) return;
    const { milvus, plan, key } = this;
    const server = await milvus.server();
    const guarded = (work: () => Promise<void>) => (holdsKeptValues ? this.parked.during(rows, work) : work());
    const remove = () => deleteKeys(milvus, plan.target, key, keysOf(rows, key));

    if (this.hasPartitionKey && !server.has('partitionKeyUpsert')) {
      return guarded(async () => {
        for (let inserts = 0; inserts < MAX_INSERTS && (inserts === 0 || (await this.areDoubled(rows))); inserts++) {
          await remove();
          await this.send(rows, 'insert');
        }
      });
    }
    // Where an upsert merges dynamic keys, an insert is what replaces a row.
    const isDynamic = this.fields.some(({ name }) => name === DYNAMIC_COLUMN);
    const send = () => this.send(rows, isDynamic && !server.has('replacingUpsert') ? 'insert' : undefined);
    await send();
    // An upsert reaches only its own partition, so a row that has moved to another leaves its old self behind.
    if (!plan.layout.isPartitioned || !plan.hasOtherRows || (await this.areDoubled(rows)) === false) return;
    await guarded(() => remove().then(send));
  }

  private async send(batch: RecordBatch, as?: WriteOptions['as'], fields = this.fields): Promise<void> {
    for (const [partition, rows] of byPartition(this.spec, this.plan, batch)) {
      await writeRows(this.milvus, { name: this.plan.target, fields }, rows, { partition, as });
    }
  }

  /** Undefined where rows cannot be counted. */
  private async areDoubled(rows: RecordBatch): Promise<boolean | undefined> {
    const { milvus, plan, key } = this;
    if (!(await isLoaded(milvus, plan.target))) return undefined;
    for (const keys of inPages(keysOf(rows, key), KEYS_A_FILTER)) {
      if ((await countRows(milvus, plan.target, shortKeysFilter(key, keys))) > keys.length) return true;
    }
    return false;
  }

  private async read(batch: RecordBatch): Promise<Stored> {
    const { milvus, key } = this;
    const { collection, fields, partitions } = this.plan.layout.keeping!;
    const keys = keysOf(batch, key);
    if (keys.includes(HIGHEST_INT64) && (await hidesHighestKey(milvus, collection, key)))
      throw new UnreadableRows(collection, HIGHEST_ROW);
    const rows = await this.find(collection, keys, [key, ...fields]);
    const placeOf = new Map(keysOf(rows, key).map((each, row) => [each, row]));
    const places = Int32Array.from(keys, (each) => placeOf.get(each) ?? -1);
    if (partitions.length === 0) return { rows, places };
    const named = await partitionsOf(milvus, collection, key, [...placeOf.keys()], partitions);
    return { rows, places, partitions: keys.map((each) => named.get(each) ?? DEFAULT_PARTITION) };
  }

  /** The rows of these keys, stored or parked. Of two for one key the later counts. */
  private async find(collection: string, keys: string[], fields: Column[]): Promise<RecordBatch> {
    const rows = await this.query(collection, keys, fields);
    if (rows.numRows === keys.length || !this.mayPark) return rows;
    const found = new Set(keysOf(rows, this.key));
    const missing = new Set(keys.filter((each) => !found.has(each)));
    const parked = (await this.parked.list()).map(({ rows: whole }) => {
      const parkedKeys = keysOf(whole, this.key);
      const wanted = makeBatch(fields.map(({ name }) => [name, dataOf(whole, name)]));
      return keepRows(wanted, (row) => missing.has(parkedKeys[row]!));
    });
    // Another attempt may have inserted a row and removed its file between those two looks.
    return concatBatches([...parked, rows, await this.query(collection, [...missing], fields)]);
  }

  private async query(collection: string, keys: string[], fields: Column[]): Promise<RecordBatch> {
    const pages = [];
    for (const page of inPages(keys, KEYS_A_FILTER))
      pages.push(await readKeys(this.milvus, collection, this.key, page, fields));
    return pages.length > 0 ? concatBatches(pages) : readKeys(this.milvus, collection, this.key, [], fields);
  }

  private get mayPark(): boolean {
    const { layout } = this.plan;
    return layout.keeping !== undefined && layout.isPartitioned && !this.copies;
  }

  private *pages(batch: RecordBatch): Iterable<RecordBatch> {
    const rowBytes = this.plan.layout.keeping!.fields.reduce((sum, { dim }) => sum + (dim ? 4 * dim : 1024), 0);
    const size = Math.min(KEYS_A_FILTER, Math.ceil(PAGE_BYTES / rowBytes));
    for (let start = 0; start < batch.numRows; start += size) yield sliceRows(batch, start, start + size);
  }

  private get fields(): Column[] {
    return fieldsOf(this.plan);
  }

  private get hasPartitionKey(): boolean {
    return this.fields.some((field) => field.milvus?.partitionKey);
  }
}

/** Every field that a whole row has. */
export function fieldsOf({ mapping, kept = [] }: MilvusPlan): Column[] {
  return [...mapping, ...kept].map(({ field }) => field);
}
