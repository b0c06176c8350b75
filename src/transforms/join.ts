import { randomUUID } from 'node:crypto';
import type { RecordBatch } from 'apache-arrow';
import { LRUCache } from 'lru-cache';
import { batchBytes, dataOf, emptyBatch, entriesOf, keepRows, makeBatch, takeRows } from '../data/batches';
import { cast, whyNotCastable } from '../data/cast';
import { type Column, findColumn, PARTITION_COLUMN, typeName } from '../data/columns';
import { concatBatches } from '../data/concat';
import { withVectorHints } from '../data/infer';
import { keyReader } from '../data/keys';
import { readArrow, writeArrow } from '../formats/arrow-stream';
import { JobError } from '../job/errors';
import type { TransformSpec } from '../job/transforms';
import { openSource } from '../sources';
import type { Description } from '../sources/source';
import type { Store } from '../storage/store';
import { plural } from '../util/plural';
import type { Transform, TransformContext } from './transform';

const USER = 'The join transform';
const FILE = 'join.arrow';
const MAX_ROWS = 2_000_000;
const MAX_BYTES = 256 * 1024 * 1024;
/** A source's row count is an estimate, so planning refuses only what is well over the limits. */
const ESTIMATE_MARGIN = 2;
const CHUNK_ROWS = 100_000;
const KEY_TYPES = ['Int8', 'Int16', 'Int32', 'Int64', 'UInt64', 'VarChar'];

interface Settings {
  /** The other source's columns. */
  columns: Column[];
  /** The column to match on, as the other source spells it and as the job's own rows do. */
  on: string;
  ownOn: string;
}

/** The other source, whole. Values of `on` are text, so that 7 in one source meets "7" in the other. */
interface Lookup {
  batch: RecordBatch;
  rowOf: Map<string, number>;
}

const lookups = new LRUCache<string, Promise<Lookup>>({
  max: 4,
  ttl: 120_000,
  ttlAutopurge: true,
  updateAgeOnGet: true,
});

export function joinTransform(spec: TransformSpec<'join'>, context: TransformContext): Transform<Settings> {
  const { how } = spec;

  function join(batch: RecordBatch, other: RecordBatch, on: string, matches: Int32Array): RecordBatch {
    const isKept = (row: number) => how === 'left' || matches[row]! >= 0;
    const rows = matches.filter((_, row) => isKept(row));
    const added = entriesOf(takeRows(other, rows)).filter(([name]) => name !== on);
    return makeBatch([...entriesOf(keepRows(batch, isKept)), ...added]);
  }

  return {
    async plan(input, sample) {
      const ownOn = keyName(input.columns, spec.on, USER);
      const other = await openSource(spec.source, context).describe();
      const on = keyName(other.columns, spec.on, `${USER}, in its \`source\`,`);
      const { numRows } = other.sample;
      const rows = other.rows / ESTIMATE_MARGIN;
      checkSize(rows, numRows > 0 ? (rows * batchBytes(other.sample)) / numRows : 0);

      const columns = withVectorHints(other.columns, other.sample).filter(({ name }) => name !== PARTITION_COLUMN);
      const added = columns.filter(({ name }) => name !== on).map((column) => joined(column, how));
      checkNames(input.columns, added);

      const rowOf = new Map<string, number>();
      addKeys(rowOf, other.sample, on, 0);
      let matches = match(sample, ownOn, rowOf);
      // The true match may lie beyond the other source's sample, and later steps need values to plan with.
      if (other.rows > numRows && numRows > 0)
        matches = matches.map((found, row) => (found < 0 ? row % numRows : found));
      return {
        output: { ...input, columns: [...input.columns, ...added] },
        settings: { columns, on, ownOn },
        sample: join(sample, conform(other.sample, other, columns), on, matches),
        reads: [ownOn],
        warnings: other.warnings,
      };
    },

    async prepare({ columns, on }, scratch) {
      const source = openSource(spec.source, context);
      const own = scratch.folder(randomUUID());
      const described = await source.describe();
      const { chunks, description = described } = await source.split(described, CHUNK_ROWS, own);

      async function* checkedBatches() {
        const rowOf = new Map<string, number>();
        let [rows, bytes] = [0, 0];
        for (const { part } of chunks) {
          for await (const read of source.read(description, part, own)) {
            const batch = conform(read, description, columns);
            addKeys(rowOf, batch, on, rows);
            rows += batch.numRows;
            bytes += batchBytes(batch);
            checkSize(rows, bytes);
            yield batch;
          }
        }
      }
      await scratch.write(FILE, writeArrow(checkedBatches()));
      await own.clear();
    },

    async open(_input, { columns, on, ownOn }, scratch) {
      const { batch: other, rowOf } = await sharedLookup(scratch.job, on, columns);
      return async (batch) => ({ batch: join(batch, other, on, match(batch, ownOn, rowOf)) });
    },
  };
}

async function sharedLookup(store: Store, on: string, columns: Column[]): Promise<Lookup> {
  const id = `${store.url(FILE)} ${(await store.stat(FILE))?.version}`;
  // A load fails with the chunk that began it, also when only that chunk was cancelled.
  const shared = lookups.has(id) && (await lookups.get(id)?.catch(() => undefined));
  if (shared) return shared;
  const loading = loadLookup(store, on, columns);
  lookups.set(id, loading);
  return loading;
}

async function loadLookup(store: Store, on: string, columns: Column[]): Promise<Lookup> {
  const batches: RecordBatch[] = [];
  const rowOf = new Map<string, number>();
  let rows = 0;
  for await (const batch of readArrow(store, FILE)) {
    addKeys(rowOf, batch, on, rows);
    rows += batch.numRows;
    batches.push(batch);
  }
  return { batch: batches.length > 0 ? concatBatches(batches) : emptyBatch(columns), rowOf };
}

function addKeys(rowOf: Map<string, number>, batch: RecordBatch, on: string, firstRow: number): void {
  const keyAt = keyReader(dataOf(batch, on));
  for (let row = 0; row < batch.numRows; row++) {
    const key = keyAt(row);
    if (key === null) continue;
    if (rowOf.has(key)) {
      throw new JobError(
        'BadData',
        `${USER} needs "${on}" to be unique in its \`source\`, but "${key.slice(0, 100)}" is there more than once. ` +
          'Remove the duplicates, or join on another column.',
      );
    }
    rowOf.set(key, firstRow + row);
  }
}

/** For each row, its match in the other source, or -1. A null matches nothing. */
function match(batch: RecordBatch, on: string, rowOf: Map<string, number>): Int32Array {
  const keyAt = keyReader(dataOf(batch, on));
  return new Int32Array(batch.numRows).map((_, row) => {
    const key = keyAt(row);
    return key === null ? -1 : (rowOf.get(key) ?? -1);
  });
}

/** A source without a schema may show other columns once it is read whole, and by then the plan is made. */
function conform(batch: RecordBatch, { columns }: Description, planned: Column[]): RecordBatch {
  const surprise = (name: string, problem: string) =>
    new JobError(
      'BadData',
      `${USER} was planned from the first rows of its \`source\`, but further on the column "${name}" ${problem}. ` +
        'Join a source with fixed types, such as Parquet or a table, or put a row that shows the column first.',
    );
  const extra = columns.find(({ name }) => name !== PARTITION_COLUMN && !planned.some((each) => each.name === name));
  if (extra) throw surprise(extra.name, 'appears');

  return makeBatch(
    planned.map((to) => {
      const from = columns.find(({ name }) => name === to.name);
      if (!from) throw surprise(to.name, 'is missing');
      const data = dataOf(batch, to.name);
      if (typeName(from) === typeName(to)) return [to.name, data];
      const result = whyNotCastable(from, to) ? undefined : cast(data, from, to);
      if (!result || result.bad.length > 0) throw surprise(to.name, `is ${typeName(from)}, not ${typeName(to)}`);
      return [to.name, result.data];
    }),
  );
}

/** A joined column keeps its index, but has no say in how the job's own rows are partitioned. */
function joined({ origin: _origin, milvus, ...column }: Column, how: 'inner' | 'left'): Column {
  const { partitionKey: _partitionKey, clusteringKey: _clusteringKey, ...traits } = milvus ?? {};
  return { ...column, nullable: column.nullable || how === 'left', ...(milvus && { milvus: traits }) };
}

function keyName(columns: Column[], on: string, user: string): string {
  const column = findColumn(columns, on, user);
  if (KEY_TYPES.includes(column.type)) return column.name;
  throw new JobError(
    'BadInput',
    `${USER} cannot match on "${column.name}", which is ${typeName(column)}. Join on a column of integers or text.`,
  );
}

function checkNames(own: Column[], added: Column[]): void {
  const clashes = added.filter(({ name }) => own.some((column) => column.name === name));
  if (clashes.length === 0) return;
  throw new JobError(
    'BadInput',
    `${USER} finds ${clashes.map(({ name }) => `"${name}"`).join(', ')} on both sides. ` +
      'Rename or drop yours with a select transform before the join, or read fewer columns in its `source`.',
  );
}

function checkSize(rows: number, bytes: number): void {
  if (rows <= MAX_ROWS && bytes <= MAX_BYTES) return;
  throw new JobError(
    'BadInput',
    `${USER} holds its \`source\` in memory, and that is over the limit of ${plural(MAX_ROWS, 'row')} ` +
      `or ${MAX_BYTES / 2 ** 20} MiB. Read fewer rows or columns of it, swap the two sides, or join in the database.`,
  );
}
