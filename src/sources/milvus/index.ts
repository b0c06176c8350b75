import { emptyBatch } from '../../data/batches';
import { findColumn, PARTITION_COLUMN } from '../../data/columns';
import { JobError } from '../../job/errors';
import { suggest } from '../../job/parse';
import type { SourceSpec } from '../../job/sources';
import { type Milvus, openMilvus } from '../../milvus/client';
import { type Collection, describeCollection, listCollections, loadState, storedRows } from '../../milvus/collections';
import { countRows, HIGHEST_ROW, hidesHighestKey, UnreadableRows } from '../../milvus/query';
import { MilvusRefusal, stillLoading } from '../../milvus/status';
import type { Description, Source, SourceContext } from '../source';
import { type BinlogPart, binlogReader } from './binlog';
import { dynamicKeysAmong, withKeyColumns, withKeyValues } from './dynamic-keys';
import { type QueryPart, queryReader } from './query';
import { Scan } from './scan';
import { shapeOf } from './shape';

type Spec = SourceSpec<'milvus'>;

interface Snapshot {
  /** By its real name, so that moving an alias does not move the job. */
  collection: Collection;
  via: 'query' | 'binlog';
}

type MilvusSource = Source<Snapshot, QueryPart | BinlogPart>;

export function milvusSource(spec: Spec, context: SourceContext): MilvusSource {
  const fields = storedFields(spec, context);
  const keysIn = ({ snapshot }: Description<Snapshot>) => dynamicKeysAmong(snapshot.collection, spec.fields);
  const outer = (stored: Description<Snapshot>) => withKeyColumns(stored, keysIn(stored), spec.fields);
  function inner(description: Description<Snapshot>): Description<Snapshot> {
    if (keysIn(description).length === 0) return description;
    const { columns } = shapeOf(description.snapshot.collection, spec);
    return { ...description, columns, sample: emptyBatch(columns) };
  }

  return {
    describe: async () => outer(await fields.describe()),

    async split(description, chunkRows, scratch) {
      const split = await fields.split(inner(description), chunkRows, scratch);
      const counted = outer(split.description!);
      return {
        ...split,
        description: counted.sample.numRows > 0 ? counted : { ...counted, sample: description.sample },
      };
    },

    async *read(description, part, scratch) {
      const stored = inner(description);
      for await (const batch of fields.read(stored, part, scratch))
        yield stored === description ? batch : withKeyValues(batch, description.columns);
    },
  };
}

/** The fields as the collection stores them. */
function storedFields(spec: Spec, context: SourceContext): MilvusSource {
  const milvus = openMilvus(context.connections, spec, context.signal);
  const binlogs = (collection: Collection) => binlogReader(milvus, collection, spec, context);
  const queries = ({ snapshot, columns }: Pick<Description<Snapshot>, 'snapshot' | 'columns'>) =>
    queryReader(milvus, snapshot.collection, spec, columns);

  return {
    async describe() {
      const collection = await findCollection(milvus, spec.collection);
      const shape = shapeOf(collection, spec);
      const snapshot = { collection, via: await chooseWay(milvus, collection, spec) };
      const byQuery = snapshot.via === 'query';
      const [sample, rows] = await Promise.all(
        byQuery
          ? [queries({ snapshot, ...shape }).sample(), new Scan(milvus, collection, spec).count()]
          : [binlogs(collection).sample(shape.columns), storedRows(milvus, collection.name)],
      );
      // Queried one by one, two partitions may each give the same key.
      const keyIsUnique = !byQuery || !shape.columns.some(({ name }) => name === PARTITION_COLUMN);
      return { ...shape, keyIsUnique, snapshot, sample, rows, isLive: byQuery, warnings: warningsFor(collection) };
    },

    async split(description, chunkRows, scratch) {
      const { collection, via } = description.snapshot;
      const { chunks, duplicates } =
        via === 'query'
          ? await queries(description).split(chunkRows, scratch)
          : { chunks: await binlogs(collection).split(description.columns, chunkRows, scratch), duplicates: 0 };
      const rows = chunks.reduce((sum, chunk) => sum + chunk.rows, 0);
      const warnings = [
        ...description.warnings,
        ...(duplicates > 0 ? [duplicatesWarning(collection, rows, duplicates)] : []),
      ];
      // Splitting has flushed, so rows that were not in the binlogs before now are.
      const wasUnflushed = via === 'binlog' && description.sample.numRows === 0;
      const sample = wasUnflushed ? await binlogs(collection).sample(description.columns) : description.sample;
      const isLive = via === 'query' && !chunks.some(({ part }) => 'view' in part && part.view.isSnapshot);
      return { chunks, description: { ...description, rows, isCounted: true, isLive, warnings, sample } };
    },

    read(description, part, scratch) {
      if ('range' in part) return queries(description).read(part, description.sample, scratch);
      return binlogs(description.snapshot.collection).read(description.columns, part, scratch);
    },
  };
}

async function findCollection(milvus: Milvus, name: string): Promise<Collection> {
  const collection = await describeCollection(milvus, name, { readOnly: true });
  if (collection) return collection;
  const others = await listCollections(milvus).catch(() => []);
  const remedy = suggest(name, others) || " Check the source's `collection` and `database`.";
  throw new JobError('BadInput', `Milvus has no collection "${name}" in the database "${milvus.database}".${remedy}`);
}

async function chooseWay(milvus: Milvus, collection: Collection, spec: Spec): Promise<Snapshot['via']> {
  const { name, fields, primaryKey } = collection;
  const obstacle = await whyNoBinlogs(milvus, spec);
  if (spec.via === 'binlog') {
    if (!obstacle) return 'binlog';
    const remedy = 'Use `via: query` on the loaded collection.';
    throw new JobError('BadInput', `The binlogs of "${name}" cannot be read, because ${obstacle}. ${remedy}`);
  }
  const mayReadBinlogs = spec.via === 'auto' && !obstacle;

  const load = await loadState(milvus, name, spec.partition);
  if (load !== 'LoadStateLoaded') {
    if (mayReadBinlogs) return 'binlog';
    if (load === 'LoadStateLoading') throw stillLoading(name);
    const other = obstacle ? `Its binlogs cannot be read either, because ${obstacle}.` : 'Or use `via: binlog`.';
    throw new JobError('BadInput', `"${name}" cannot be queried until it is loaded: index and load it. ${other}`);
  }
  const key = findColumn(fields, primaryKey, 'The collection');
  if (spec.filter !== undefined) await checkFilter(milvus, name, spec);
  if (!(await hidesHighestKey(milvus, name, key, spec.filter, { partition: spec.partition }))) return 'query';
  if (mayReadBinlogs) return 'binlog';
  throw new UnreadableRows(name, HIGHEST_ROW);
}

/** Sent alone, since inside brackets of ours a text such as `a) or (b` would parse, and undo the ranges of keys. */
async function checkFilter(milvus: Milvus, name: string, { filter, partition }: Spec): Promise<void> {
  await countRows(milvus, name, filter, { partition }).catch((error) => {
    if (!(error instanceof MilvusRefusal)) throw error;
    throw new JobError('BadInput', `The source's \`filter\` cannot be used. ${error.message}`);
  });
}

async function whyNoBinlogs(milvus: Milvus, spec: Spec): Promise<string | undefined> {
  const { kind } = await milvus.server();
  if (kind === 'lite') return 'Milvus Lite has none';
  if (kind === 'zilliz') return 'Zilliz Cloud does not share them';
  if (spec.filter !== undefined) return 'only Milvus can apply a `filter` (a `filter` transform needs no load)';
  if (milvus.connection.storage !== undefined) return undefined;
  return `the connection "${milvus.connection.name}" has no \`storage\` that names Milvus's bucket`;
}

function warningsFor({ name, autoId }: Collection): string[] {
  const writes = `Writes that reach "${name}" during the copy may not be in it.`;
  const keys = `"${name}" makes its own keys. They are kept as they are, so a copy of it has auto-id turned off.`;
  return autoId ? [writes, keys] : [writes];
}

function duplicatesWarning({ name }: Collection, rows: number, duplicates: number): string {
  return (
    `Milvus counts ${rows + duplicates} rows in "${name}" but they have ${rows} keys: some were inserted more than once. ` +
    'Each key is read once, and a query may give its older row. `via: binlog` gives the newest.'
  );
}
