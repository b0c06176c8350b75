import { createHash } from 'node:crypto';
import type { RecordBatch } from 'apache-arrow';
import { emptyBatch } from '../../data/batches';
import type { Column } from '../../data/columns';
import { concatBatches } from '../../data/concat';
import { inPages, keysOf } from '../../data/keys';
import { JobError, START_AGAIN, TransientError } from '../../job/errors';
import type { SinkSpec } from '../../job/sinks';
import { openMilvus } from '../../milvus/client';
import {
  createCollection,
  describeCollection,
  ensureDatabase,
  ensurePartition,
  isLoaded,
  load,
  stillExists,
  storedRows,
} from '../../milvus/collections';
import { shortKeysFilter } from '../../milvus/filters';
import { openImporter } from '../../milvus/import/open';
import { checkImportBucket } from '../../milvus/import/probe';
import { countRows, HIGHEST_INT64, queryRows, UnreadableRows } from '../../milvus/query';
import { Code, hasCode } from '../../milvus/status';
import { deleteKeys, upsert } from '../../milvus/write';
import { readRecord, updateRecord } from '../../state/collection';
import type { CollectionSink, SinkContext, SinkPlan, StoredRows } from '../sink';
import { completeCollection } from './complete';
import { writeFileForImport } from './import-file';
import { aliasOf, checkName } from './names';
import { byPartition } from './partitions';
import { type MilvusLayout, planCollection } from './plan';
import { isIndexed, switchAlias } from './versions';

type Plan = SinkPlan<MilvusLayout>;

const KEYS_A_FILTER = 8192;

export function milvusSink(spec: SinkSpec<'milvus'>, context: SinkContext): CollectionSink<MilvusLayout> {
  checkName('collection', spec.collection);
  checkName('database', spec.database);
  const { connections, state } = context;
  const milvus = openMilvus(connections, spec, context.signal);

  /** The planned collection, and not another that has since taken its name. */
  async function planned(plan: Plan) {
    const collection = await describeCollection(milvus, plan.target);
    if (collection && (plan.id ?? collection.id) === collection.id) return collection;
    throw dropped(plan);
  }

  /** Those of a job that was terminated would add rows behind this one's back. */
  async function awaitOtherImports(name: string) {
    const importer = await openImporter(milvus, connections, name);
    const running = 'unavailable' in importer ? [] : await importer.running();
    if (running.length > 0)
      throw new TransientError(`"${name}" is waiting for an earlier import: ${running[0]}.`, { retryAfterMs: 2000 });
  }

  /** An upsert reaches only its own partition, so a row that has moved to another leaves its old self behind. */
  async function removeIfDoubled({ target, key }: Plan, batch: RecordBatch): Promise<boolean> {
    const pages = [...inPages(keysOf(batch, key!), KEYS_A_FILTER)];
    const canCount = await isLoaded(milvus, target);
    let hasRemoved = false;
    for (const keys of pages) {
      if (canCount && (await countRows(milvus, target, shortKeysFilter(key!, keys))) <= keys.length) continue;
      await deleteKeys(milvus, target, key!, keys);
      hasRemoved = true;
    }
    return hasRemoved;
  }

  async function readKeys(plan: Plan, keys: string[], fields: Column[]): Promise<RecordBatch> {
    const read = (some: string[]) => (some.length > 0 ? readKeys(plan, some, fields) : emptyBatch(fields));
    try {
      return await queryRows(milvus, plan.target, fields, shortKeysFilter(plan.key!, keys));
    } catch (error) {
      // Milvus 2.3 counts the highest Int64 but never returns it, so there that key is left to the count.
      if (error instanceof UnreadableRows && keys.includes(HIGHEST_INT64))
        return read(keys.filter((key) => key !== HIGHEST_INT64));
      if (!hasCode(error, Code.tooLarge) || keys.length === 1) throw error;
      return concatBatches([await read(keys.slice(0, keys.length >> 1)), await read(keys.slice(keys.length >> 1))]);
    }
  }

  async function write(plan: Plan, batch: RecordBatch): Promise<void> {
    const collection = { name: plan.target, fields: plan.mapping.map(({ field }) => field) };
    const send = async () => {
      for (const [partition, rows] of byPartition(spec, plan, batch)) await upsert(milvus, collection, rows, partition);
    };
    await send();
    if (plan.layout.isPartitioned && plan.hasOtherRows && (await removeIfDoubled(plan, batch))) await send();
  }

  const rows = (plan: Plan): StoredRows => ({
    async makeReadable() {
      if (await isLoaded(milvus, plan.target)) return true;
      if (!isIndexed(await planned(plan))) return false;
      await load(milvus, plan.target);
      return true;
    },
    count: (keys) => countRows(milvus, plan.target, shortKeysFilter(plan.key!, keys)),
    read: (keys, fields) => readKeys(plan, keys, fields),
    remove: (keys) => deleteKeys(milvus, plan.target, plan.key!, keys),
  });

  async function checkNotDropped(plan: Plan): Promise<void> {
    if (plan.id && !(await stillExists(milvus, { name: plan.target, id: plan.id }))) throw dropped(plan);
  }

  return {
    async lockName() {
      const name = (await describeCollection(milvus, spec.collection))?.name ?? spec.collection;
      const server = createHash('sha256').update(milvus.endpoint.address).digest('hex').slice(0, 8);
      return `${milvus.database}.${aliasOf(name)}@${server}`;
    },

    async history() {
      const collection = await describeCollection(milvus, spec.collection, { readOnly: context.isPreview });
      return collection && { id: collection.id, models: (await readRecord(state, collection.id)).models };
    },

    async plan(input) {
      const plan = await planCollection(milvus, spec, input, context);
      if (plan.id) await awaitOtherImports(plan.target);
      return plan;
    },

    checkNotDropped,

    async checkWriteMethod(plan, probes) {
      if (plan.via !== 'import') return;
      await ensureDatabase(milvus);
      await checkImportBucket(milvus, connections, plan.id && plan.target, probes);
    },

    async prepare(plan, written) {
      const { create, partitions, record } = plan.layout;
      const isNew = create && !plan.id && !(await describeCollection(milvus, plan.target));
      if (create && !plan.id) {
        await ensureDatabase(milvus);
        await createCollection(milvus, plan.target, create);
      }
      const { id } = await planned(plan);
      for (const partition of partitions) await ensurePartition(milvus, plan.target, partition);
      await updateRecord(state, id, record);
      // Another job may have written while this one was stopped.
      const hasOtherRows = plan.hasOtherRows || (!isNew && (await storedRows(milvus, plan.target)) > written);
      return { ...plan, id, hasOtherRows };
    },

    async write(plan, _chunk, batches) {
      for await (const batch of batches) await write(plan, batch);
    },

    complete: (plan, polling) => completeCollection(milvus, plan, () => planned(plan), polling),

    async countGain(plan) {
      const rows = plan.layout.isExact && (await isLoaded(milvus, plan.target)) ? countRows : storedRows;
      return (await rows(milvus, plan.target)) - plan.layout.rowsBefore;
    },

    async publish(plan) {
      if (plan.isHidden) await switchAlias(milvus, state, spec.collection, await planned(plan));
      else await checkNotDropped(plan);
    },

    rows,

    imports: (plan) => ({
      async open() {
        const importer = await openImporter(milvus, connections, plan.target);
        if ('unavailable' in importer) throw new JobError('BadInput', importer.unavailable);
        return importer;
      },
      partition: spec.partition,
      writeFile: (batches, importer, base) =>
        writeFileForImport(
          { spec, plan, stored: rows(plan), upsert: (batch) => write(plan, batch) },
          batches,
          importer,
          base,
        ),
    }),
  };
}

function dropped({ target }: Plan): JobError {
  return new JobError('Refused', `"${target}" was dropped after the job began. ${START_AGAIN}`);
}
