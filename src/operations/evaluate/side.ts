import type { RecordBatch } from 'apache-arrow';
import { dataOf, flatValues, keepRows } from '../../data/batches';
import { cast } from '../../data/cast';
import { type Column, type EncoderStep, typeName } from '../../data/columns';
import { inPages, keysOf } from '../../data/keys';
import { fitsInt64 } from '../../data/numbers';
import type { JobContext } from '../../engine/context';
import { JobError } from '../../job/errors';
import type { EvaluateInput, Result } from '../../job/evaluation';
import { METRICS, type Metric } from '../../kernels/recall';
import type { Milvus } from '../../milvus/client';
import type { Collection } from '../../milvus/collections';
import { search } from '../../milvus/search';
import { isDense } from '../../sinks/milvus/inherit';
import { readKeys } from '../../sinks/milvus/stored-rows';
import { milvusSource } from '../../sources/milvus';
import { MemoryStore } from '../../storage/memory';
import { checkLoaded, openField, openSearched } from '../encoder';
import { exactScore, type Probe, type Vectors } from './exact-search';
import { TOP } from './measures';

const QUERIES_A_SEARCH = 100;
const KEYS_A_READ = 2000;
const CHUNK_ROWS = 100_000;

/** One of the collections of an evaluation. */
export class Side {
  readonly key: Column;
  readonly metric: Metric;

  private constructor(
    private readonly context: JobContext,
    private readonly input: EvaluateInput,
    private readonly milvus: Milvus,
    readonly collection: Collection,
    readonly field: Column,
    readonly steps: EncoderStep[],
    readonly encode: (query: string | ArrayLike<number>) => Promise<Float32Array>,
  ) {
    this.key = collection.fields.find(({ name }) => name === collection.primaryKey)!;
    this.metric = field.milvus?.indexes?.[0]?.params.metric_type?.toUpperCase() as Metric;
    if (isDense(field) && METRICS.includes(this.metric)) return;
    throw new JobError(
      'BadInput',
      `"${collection.name}.${field.name}" is a ${typeName(field)} under ${this.metric}, and only dense vectors under ` +
        `${METRICS.join(', ')} can be evaluated. Name another with \`--field\`.`,
    );
  }

  static async open(context: JobContext, input: EvaluateInput, name: string): Promise<Side> {
    const { environment, signal } = context;
    const { milvus, collection } = await openSearched(environment, { ...input, collection: name }, signal);
    await checkLoaded(milvus, collection);
    const { field, steps, encode } = await openField(environment, collection, input.field, signal);
    return new Side(context, input, milvus, collection, field, steps, encode);
  }

  /** What the real index gives. */
  async search(probes: Probe[]): Promise<Result[][]> {
    const { milvus, collection, field, key } = this;
    const limit = TOP + Number(probes[0]!.self !== undefined);
    const all: Result[][] = [];
    while (all.length < probes.length) {
      const some = probes.slice(all.length, all.length + QUERIES_A_SEARCH);
      const request = { field, queries: some.map(({ vector }) => vector), limit, columns: [key] };
      const { scores, counts, batch } = await search(milvus, collection, {
        ...request,
        params: this.input.searchParams,
      });
      const results = keysOf(batch, key).map((each, row) => ({ key: each, score: scores[row]! }));
      for (const [query, count] of counts.entries()) {
        const others = results.splice(0, count).filter((result) => result.key !== some[query]!.self);
        all.push(others.slice(0, TOP));
      }
    }
    return all;
  }

  /** For each query, the exact scores of the rows in these lists of results, as far as the collection has them. */
  async exactScores(probes: Probe[], ...lists: Result[][][]): Promise<Map<string, number>[]> {
    const all: Map<string, number>[] = [];
    while (all.length < probes.length) {
      const first = all.length;
      const keysByQuery = probes
        .slice(first, first + QUERIES_A_SEARCH)
        .map((_, query) => lists.flatMap((list) => list[first + query]!.map(({ key }) => key)));
      const vectors = await this.vectorsOf(keysByQuery.flat());
      for (const keys of keysByQuery) {
        const { vector } = probes[all.length]!;
        const held = keys.filter((key) => vectors.has(key));
        all.push(new Map(held.map((key) => [key, exactScore(this.metric, vector, vectors.get(key)!)])));
      }
    }
    return all;
  }

  async vectorsOf(keys: string[]): Promise<Map<string, Float32Array>> {
    const dim = this.field.dim!;
    const vectors = new Map<string, Float32Array>();
    for await (const batch of this.read(keys, [this.key, this.field])) {
      const { keys: found, values } = this.vectorsIn(batch);
      for (const [row, key] of found.entries()) vectors.set(key, values.subarray(row * dim, (row + 1) * dim));
    }
    return vectors;
  }

  /** The rows of those keys that the collection has. They may be another collection's, of another type. */
  async *read(keys: string[], fields: Column[]): AsyncIterable<RecordBatch> {
    const possible = [...new Set(keys)].filter((key) => this.key.type !== 'Int64' || isInt64Text(key));
    for (const page of inPages(possible, KEYS_A_READ))
      yield await readKeys(this.milvus, this.collection.name, this.key, page, fields);
  }

  async *allVectors(): AsyncIterable<Vectors> {
    for await (const batch of this.scan([this.key, this.field])) yield this.vectorsIn(batch);
  }

  async *allKeys(): AsyncIterable<string[]> {
    for await (const batch of this.scan([this.key])) yield keysOf(batch, this.key);
  }

  private async *scan(columns: Column[]): AsyncIterable<RecordBatch> {
    const { connection, database } = this.input;
    const spec = { connection, database, collection: this.collection.name, fields: columns.map(({ name }) => name) };
    const source = milvusSource({ type: 'milvus', ...spec, via: 'query' }, this.context);
    const [first, scratch] = [await source.describe(), new MemoryStore()];
    const { chunks, description = first } = await source.split(first, CHUNK_ROWS, scratch);
    for (const { part } of chunks) yield* this.context.pace(source.read(description, part, scratch));
  }

  private vectorsIn(rows: RecordBatch): Vectors {
    const { field } = this;
    const given = dataOf(rows, field.name);
    const batch = keepRows(rows, (row) => given.getValid(row));
    const { data } = cast(dataOf(batch, field.name), field, { ...field, type: 'FloatVector' });
    return { keys: keysOf(batch, this.key), values: flatValues(data) };
  }
}

function isInt64Text(key: string): boolean {
  return /^-?\d{1,19}$/.test(key) && fitsInt64(BigInt(key));
}
