import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connections } from '../../config/connections';
import type { CollectionSchema } from '../../data/collection';
import { JobError, messageOf } from '../../job/errors';
import { MilvusOutage } from '../../job/outages';
import { openStore } from '../../storage/open';
import type { Store } from '../../storage/store';
import { type Milvus, openMilvus } from '../client';
import { createCollection, dropCollection, listCollections } from '../collections';
import type { Importer, ImportState } from './importer';
import { openImporter } from './open';

/** A busy server queues the probe behind real imports, and a job should not wait for those. */
const PATIENCE_MS = 20_000;
const CLEAN_UP_MS = 10_000;

interface Probe {
  /** Of its collection, if it needed one. */
  name: string;
  connection: string;
  database: string;
}

const fileOf = (name: string) => `${name}.json`;

/** Zilliz Cloud may refuse the probe's file before it starts an import, which says nothing of real ones. */
const CHECKED_AT_ONCE = /with code (47053|83001):/;

const SCRATCH: CollectionSchema = {
  fields: [
    { name: 'id', type: 'Int64', nullable: false },
    { name: 'vector', type: 'FloatVector', nullable: false, dim: 2 },
  ],
  primaryKey: 'id',
  autoId: false,
  properties: {},
  partitions: [],
  functions: [],
};

/**
 * Throws unless the server can read the connection's `storage` bucket. It is asked to import a file that holds no
 * rows: a complaint about the content shows that it was read. Without `collection`, an empty one is made for the moment.
 * Gives `undecided` when the server is too busy to say. With `notes`, `removeProbes` can tidy up after a killed worker.
 */
export async function checkImportBucket(
  milvus: Milvus,
  connections: Connections,
  collection?: string,
  notes?: Store,
): Promise<'readable' | 'undecided'> {
  const known = connections.client(`import-bucket:${milvus.connection.name}`, () => ({ readable: false }));
  if (known.readable) return 'readable';

  const name = `temporal_milvus_probe_${randomUUID().replaceAll('-', '')}`;
  const key = fileOf(name);
  const probe: Probe = { name, connection: milvus.connection.name, database: milvus.database };
  const importer = await openImporter(milvus, connections, collection ?? name);
  if ('unavailable' in importer) throw new JobError('BadInput', importer.unavailable);

  await notes?.write(name, JSON.stringify(probe));
  let outcome: ImportState;
  try {
    await importer.store.write(key, 'This file only tests that Milvus can read the bucket.');
    if (!collection) await createCollection(milvus, name, SCRATCH);
    const id = await importer
      .submit(key)
      .catch((error) => (CHECKED_AT_ONCE.test(messageOf(error)) ? undefined : Promise.reject(error)));
    if (id === undefined) return 'undecided';
    outcome = await settle(importer, id, milvus.signal);
  } finally {
    // With a signal of its own, so that a cancelled attempt leaves nothing behind either.
    const removed = removeProbe(connections, probe, AbortSignal.timeout(CLEAN_UP_MS));
    await removed.then(() => notes?.remove(name)).catch(() => {});
  }

  if (outcome.state === 'running' || outcome.state === 'forgotten') return 'undecided';
  if (outcome.state === 'failed' && outcome.cause !== 'data') {
    const problem = `The server of "${milvus.connection.name}" cannot read ${importer.store.url()}: ${outcome.reason}`;
    throw outcome.cause === 'transient'
      ? new MilvusOutage(problem)
      : new JobError('BadInput', `${problem}. ${remedy(milvus)}`);
  }
  known.readable = true;
  return 'readable';
}

/** Removes the collections and files of the probes that are noted in `notes`. */
export async function removeProbes(connections: Connections, notes: Store, signal: AbortSignal): Promise<void> {
  for await (const { key } of notes.list()) {
    await removeProbe(connections, JSON.parse(Buffer.from(await notes.read(key)).toString()), signal);
  }
}

async function removeProbe(connections: Connections, probe: Probe, signal: AbortSignal): Promise<void> {
  const milvus = openMilvus(connections, probe, signal);
  await openStore(connections, milvus.connection.storage, signal).remove(fileOf(probe.name));
  if ((await listCollections(milvus)).includes(probe.name)) await dropCollection(milvus, probe.name);
}

async function settle(importer: Importer, id: string, signal: AbortSignal): Promise<ImportState> {
  const deadline = Date.now() + PATIENCE_MS;
  for (let pause = 20; ; pause = Math.min(pause * 1.5, 1000)) {
    await sleep(pause, undefined, { signal });
    const outcome = await importer.poll(id);
    if (outcome.state !== 'running' || Date.now() > deadline) return outcome;
  }
}

function remedy({ connection }: Milvus): string {
  return connection.type === 'zilliz'
    ? `Let the keys of the connection "${connection.storage}" list and read that folder from Zilliz Cloud.`
    : 'Milvus imports only from its own bucket (`minio.bucketName`): set `storage` to a connection to that one, ' +
        'or use `via: upsert`.';
}
