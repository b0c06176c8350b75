import { createHash } from 'node:crypto';
import { JobError, messageOf, START_AGAIN, TransientError } from '../../job/errors';
import { MilvusOutage } from '../../job/outages';
import type { SinkSpec } from '../../job/sinks';
import { openMilvus } from '../../milvus/client';
import {
  awaitRefresh,
  createCollection,
  describeCollection,
  ensureDatabase,
  ensurePartition,
  isLoaded,
  isLoadedOrLoading,
  load,
  startRefresh,
  stillExists,
  storedRows,
} from '../../milvus/collections';
import { shortKeysFilter } from '../../milvus/filters';
import { openImporter } from '../../milvus/import/open';
import { checkImportBucket } from '../../milvus/import/probe';
import { countRows } from '../../milvus/query';
import { readRecord, updateRecord } from '../../state/collection';
import type { CollectionSink, SinkContext, StoredRows } from '../sink';
import { completeCollection } from './complete';
import { writeFileForImport } from './import-file';
import { joinedKeyName } from './key';
import { aliasOf, checkName } from './names';
import { type MilvusLayout, type MilvusPlan as Plan, planCollection } from './plan';
import { asSent, misplacedKeys, readKeys } from './stored-rows';
import { isIndexed, switchAlias } from './versions';
import { RowWriter } from './writer';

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

  /** Those of a job that was terminated would add rows behind this one's back. Gives a warning if it cannot look. */
  async function awaitOtherImports({ target, via }: Plan): Promise<string[]> {
    const importer = await openImporter(milvus, connections, target);
    let running: string[];
    try {
      running = 'unavailable' in importer ? [] : await importer.running();
    } catch (error) {
      const isRefusal = error instanceof JobError || error instanceof TransientError;
      if (via === 'import' || !isRefusal || context.signal.aborted) throw error;
      return [
        `It is not known whether an import into "${target}" is still running, which could double keys. ${messageOf(error)}`,
      ];
    }
    if (running.length === 0) return [];
    throw new MilvusOutage(`"${target}" is waiting for an earlier import: ${running[0]}.`, { retryAfterMs: 2000 });
  }

  /**
   * A job that was stopped leaves the rows that it imported hidden from queries for a while. Taken for absent, they would
   * be imported again, or lose the values that an upsert keeps. The frequent upserts of a sync are spared the wait.
   */
  async function showImportedRows({ target, via, key, hasOtherRows, layout }: Plan): Promise<void> {
    const looksRowsUp = key && hasOtherRows && (via === 'import' || layout.keeping?.isLasting === false);
    if (!looksRowsUp || (await milvus.server()).kind === 'lite' || !(await isLoadedOrLoading(milvus, target))) return;
    await load(milvus, target);
    await startRefresh(milvus, target);
    await awaitRefresh(milvus, target);
  }

  const writerOf = (plan: Plan) => new RowWriter(milvus, spec, plan, state);

  const rows = (plan: Plan): StoredRows => ({
    async makeReadable() {
      if (await isLoaded(milvus, plan.target)) return true;
      if (!isIndexed(await planned(plan))) return false;
      await load(milvus, plan.target);
      return true;
    },
    count: (keys) => countRows(milvus, plan.target, shortKeysFilter(plan.key!, keys)),
    read: async (keys, fields) => asSent(await readKeys(milvus, plan.target, plan.key!, keys, fields), fields, plan),
    asRead: (batch, fields) => asSent(batch, fields, plan),
    remove: (keys) => writerOf(plan).remove(keys),
    absent: (keys) => writerOf(plan).absent(keys),
    misplaced: (keys) => misplacedKeys(milvus, plan, keys),
  });

  async function checkNotDropped(plan: Plan): Promise<void> {
    if (plan.id && !(await stillExists(milvus, { name: plan.target, id: plan.id }))) throw dropped(plan);
  }

  async function lockName(): Promise<string> {
    const name = (await describeCollection(milvus, spec.collection))?.name ?? spec.collection;
    const server = createHash('sha256').update(milvus.endpoint.address).digest('hex').slice(0, 8);
    return `${milvus.database}.${aliasOf(name)}@${server}`;
  }

  return {
    lockName,
    candidateLockName: async () => `${await lockName()}/candidate`,

    async history() {
      const collection = await describeCollection(milvus, spec.collection, { readOnly: context.isPreview });
      if (!collection) return undefined;
      const { models, candidate } = await readRecord(state, collection.id);
      return { id: collection.id, models, copiesValues: candidate?.copiesValues };
    },

    async plan(input) {
      const plan = await planCollection(milvus, spec, input, context);
      // Rows that are appended have no keys that another import could double.
      if (plan.id && plan.mode !== 'append') plan.warnings.push(...(await awaitOtherImports(plan)));
      return plan;
    },

    async joinedKeyName(input, replace) {
      if (!joinedKeyName(input, spec)) return undefined;
      return joinedKeyName(
        input,
        spec,
        replace ? undefined : await describeCollection(milvus, spec.collection, { readOnly: true }),
      );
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
      const prepared = { ...plan, id, hasOtherRows };
      await showImportedRows(prepared);
      if (plan.key && plan.layout.isPartitioned && !isNew) await writerOf(prepared).restoreParked();
      return prepared;
    },

    async write(plan, _chunk, batches) {
      const writer = writerOf(plan);
      for await (const batch of batches) await writer.write(batch);
    },

    async complete(plan, polling) {
      polling.notify('Building the index and loading the collection.');
      if (plan.layout.keeping && plan.layout.isPartitioned) await writerOf(plan).restoreParked();
      return completeCollection(milvus, plan, () => planned(plan), polling);
    },

    async countGain(plan) {
      const rows = plan.layout.isExact && (await isLoaded(milvus, plan.target)) ? countRows : storedRows;
      return (await rows(milvus, plan.target)) - plan.layout.rowsBefore;
    },

    async publish(plan) {
      if (plan.isHidden) await switchAlias(milvus, state, spec.collection, await planned(plan), 'replace');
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
      async writeFile(batches, importer, base) {
        const target = { spec, plan, server: await milvus.server(), stored: rows(plan), writer: writerOf(plan) };
        return writeFileForImport(target, batches, importer, base);
      },
    }),
  };
}

function dropped({ target }: Plan): JobError {
  return new JobError('Refused', `"${target}" was dropped after the job began. ${START_AGAIN}`);
}
