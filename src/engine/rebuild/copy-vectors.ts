import type { RecordBatch } from 'apache-arrow';
import { dataOf, dropBadRows, flatValues, keepRows, makeBatch, vectorData, withColumn } from '../../data/batches';
import { cast } from '../../data/cast';
import type { Column } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { futureKeys, inPages, keysOf } from '../../data/keys';
import type { SinkSpec } from '../../job/sinks';
import type { TransformSpec } from '../../job/transforms';
import { openMilvus } from '../../milvus/client';
import { isQueryable, stillExists } from '../../milvus/collections';
import { KEYS_A_FILTER, readKeys } from '../../sinks/milvus/stored-rows';
import { readLedger } from '../../state/ledger';
import type { Entries } from '../../state/ledger/entries';
import type { Store } from '../../storage/store';
import { textReader } from '../../transforms/embed/texts';
import type { Apply } from '../../transforms/transform';
import type { JobContext } from '../context';
import { keyColumnAt, type Plan, type Route, shapeAt, type VectorSource } from '../plan/plan';
import { type Embedded, isLostFrom, syncsOf } from '../sync/checkpoint';
import { embeddingHasher } from '../sync/hashes';
import { keyColumnsAt, keysIn, splits } from '../sync/keys';
import { madeBy } from './vector-sources';

type Rebuild = Route & Pick<Plan, 'job' | 'sync' | 'vectorSources'>;
type OpenStep = (position: number) => Promise<Apply>;

/** The live sync may commit at any time, and then removes files of its ledger. */
const LEDGER_READS = 10;

/** Opens steps so that a row whose vector another collection holds skips those that would make it. */
export function withCopiedVectors(context: JobContext, plan: Rebuild, open: OpenStep): OpenStep {
  return async (position) => {
    const source = plan.vectorSources?.find(({ first, last }) => first <= position && position <= last);
    if (!source) return open(position);
    // The first of these steps does the work of them all.
    if (position > source.first) return async (batch) => ({ batch });
    const steps: Apply[] = [];
    for (let each = source.first; each <= source.last; each++) steps.push(await open(each));
    return (batch) => copyOrMake(context, plan, source, steps, batch);
  };
}

async function copyOrMake(
  context: JobContext,
  plan: Rebuild,
  source: VectorSource,
  steps: Apply[],
  batch: RecordBatch,
) {
  const { vectors, places } = await storedVectors(context, plan, source, batch);
  const toMake = Array.from(places.keys()).filter((row) => places[row]! < 0);
  let { batch: made, bad = [], usage } = await steps[0]!(keepRows(batch, (row) => places[row]! < 0));
  for (const step of steps.slice(1)) made = made.numRows > 0 ? (await step(made)).batch : made;
  bad = bad.map((each) => ({ ...each, row: toMake[each.row]! }));

  const { name, dim } = madeBy(plan, source.last) as Required<Column>;
  const fresh = made.numRows > 0 ? flatValues(dataOf(made, name)) : new Float32Array();
  const isBad = new Set(bad.map(({ row }) => row));
  const kept = places.filter((_, row) => !isBad.has(row));
  const values = new Float32Array(kept.length * dim);
  let next = 0;
  for (const [row, place] of kept.entries()) {
    const [from, at] = place < 0 ? [fresh, next++] : [vectors, place];
    values.set(from.subarray(at * dim, (at + 1) * dim), row * dim);
  }

  let rows = dropBadRows(batch, bad);
  for (let position = source.first; position <= source.last; position++) {
    const column = madeBy(plan, position);
    // Nothing looks at the columns in between.
    const numbers = position === source.last ? values : new Float32Array(kept.length * column.dim!);
    rows = withColumn(rows, column.name, vectorData(column, numbers));
  }
  return { batch: rows, bad, usage };
}

/** For rows that are about to be embedded: each one's place in `vectors`, or -1 if its text is new or has changed. */
export async function storedVectors(context: JobContext, plan: Rebuild, source: VectorSource, batch: RecordBatch) {
  const { collection, key, field, proof } = source;
  const milvus = openMilvus(context.connections, plan.job.sink as SinkSpec<'milvus'>, context.signal);
  const keys = futureKeys(batch, keyColumnAt(plan, source.first)!, key);
  const wanted = [...new Set(keys)].filter((each) => each !== null);
  const isReadable = (await stillExists(milvus, collection)) && (await isQueryable(milvus, collection.name));
  if (!isReadable || wanted.length === 0)
    return { vectors: new Float32Array(), places: new Int32Array(keys.length).fill(-1) };

  const others = 'sync' in proof ? proof.embedded.fields : proof.columns.map(([, each]) => each);
  const fields = [...new Map([...others, key, field].map((each) => [each.name, each])).values()];
  const pages: RecordBatch[] = [];
  for (const page of inPages(wanted, KEYS_A_FILTER))
    pages.push(await readKeys(milvus, collection.name, key, page, fields));
  const stored = concatBatches(pages);

  const isUnchanged =
    'sync' in proof
      ? await byLedger(syncsOf(context.state, collection.id).folder(proof.sync), proof.embedded)
      : byStoredText(proof.template, proof.columns);
  const placeOf = new Map<string | null, number>(keysOf(stored, key).map((each, place) => [each, place]));
  const data = cast(dataOf(stored, field.name), field, { ...field, type: 'FloatVector' }).data;
  const places = Int32Array.from(keys, (each, row) => {
    const place = placeOf.get(each);
    return place !== undefined && data.getValid(place) && isUnchanged(row, place) ? place : -1;
  });
  return { vectors: flatValues(data), places };

  async function byLedger(store: Store, embedded: Embedded) {
    const parentKey = splits(plan) ? keyColumnsAt(plan, source.first) : undefined;
    const owners = parentKey ? keysIn(plan, batch, parentKey) : keys;
    const entries = await readEntries(store, new Set(owners.filter((each) => each !== null)));
    const hasher = embeddingHasher(embedded);
    const [texts, vectors] = [hasher.texts(batch), hasher.vectors(stored)];
    const { table } = entries;
    const known = new Set(table.keys.map((_, line) => `${table.get(line, 'text')} ${table.get(line, 'vectors')}`));
    return (row: number, place: number) => known.has(`${texts[row]} ${vectors[place]}`);
  }

  function byStoredText(template: string, columns: [string, Column][]) {
    const { from } = plan.steps[source.first]!.spec as TransformSpec<'embed'>;
    const now = textsByRow(from, shapeAt(plan, source.first).columns, batch);
    const then = textsByRow(
      template,
      columns.map(([name, each]) => ({ ...each, name })),
      makeBatch(columns.map(([name, each]) => [name, dataOf(stored, each.name)])),
    );
    return (row: number, place: number) => now.has(row) && now.get(row) === then.get(place);
  }
}

function textsByRow(template: string, columns: Column[], batch: RecordBatch): Map<number, string> {
  const { texts, rows } = textReader(template, columns).read(batch);
  return new Map(rows.map((row, at) => [row, texts[at]!]));
}

async function readEntries(store: Store, keys: Set<string>): Promise<Entries> {
  for (let reads = 1; ; reads++) {
    try {
      return await (await readLedger(store)).ledger.read(keys);
    } catch (error) {
      if (reads === LEDGER_READS || !isLostFrom(store, error)) throw error;
    }
  }
}
