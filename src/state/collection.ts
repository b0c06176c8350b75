import { randomUUID } from 'node:crypto';
import type { EncoderStep } from '../data/columns';
import { DamagedFile, packBundle, readBundle } from '../formats/bundle';
import { JobError } from '../job/errors';
import { unlessMissing } from '../storage/errors';
import type { Store } from '../storage/store';
import { listNames } from './ledger/epochs';

/** What we know of a collection that Milvus does not. It belongs to the collection's id, never to its name. */
export interface CollectionRecord {
  /** How the vectors of each field were made. */
  encoders: Record<string, EncoderStep[]>;
  /** Learned models, by what they were learned for. */
  models: Record<string, string>;
  /** Set on a collection that a `replace` or a rebuild made for this alias. Only such collections are ever dropped. */
  alias?: string;
  /** Of a collection that we made: the field that each column went to. The first release kept none. */
  columns?: [column: string, field: string][];
  /** The fields whose types were inferred, and that a `replace` may therefore infer again. */
  inferred?: string[];
  /** Where `rollback` points the alias. */
  previous?: { name: string; id: string };
  /** When the alias last came to lead here, and why. It outlasts the alias, which Milvus can lose. */
  wentLive?: { at: number; cause: Supersession['cause'] };
  /** Set from a rebuild until the alias first leads here. */
  candidate?: {
    /** Whether it takes no model and no vector from other collections. */
    isFresh?: boolean;
    /** Whether it copies values that its job does not mention from the live collection. */
    copiesValues?: boolean;
  };
  /** The jobs that this collection's own stand in for, by their fingerprints. */
  supersedes?: Record<string, Supersession>;
}

export interface Supersession {
  cause: 'promote' | 'rollback' | 'replace';
  /** The identity of the sync that runs in the job's place, if the collection has one. */
  by?: string;
}

/** The first release wrote no `revision`. */
type StoredRecord = CollectionRecord & { revision?: string };

const RECORD = { kind: 'collection', version: 1 };
/** A write that arrives late would put an older record back, so each change makes a new file, and the highest holds. */
const REVISIONS = 'revisions';
/** A copy of the latest revision, and all that the first release reads and writes. */
const COPY = 'record';

export function collectionState(state: Store, id: string): Store {
  return state.folder(`collections/${id}`);
}

export async function readRecord(state: Store, id: string): Promise<CollectionRecord> {
  const { revision: _, ...record } = (await readLatest(collectionState(state, id))).latest;
  return record;
}

export async function updateRecord(state: Store, id: string, changes: Partial<CollectionRecord>): Promise<void> {
  const store = collectionState(state, id);
  const { latest, copy } = await readLatest(store);
  const encoders = { ...latest.encoders, ...changes.encoders };
  const models = { ...latest.models, ...changes.models };
  const changed = { ...latest, ...changes, encoders, models };
  // Every run of a sync comes here, and must not add a revision.
  if (JSON.stringify(changed) === JSON.stringify(copy)) return;

  const number = Number.parseInt(latest.revision ?? '0', 10) + 1;
  const revision = `${String(number).padStart(10, '0')}-${Date.now()}-${randomUUID()}`;
  const file = packBundle(RECORD, { ...changed, revision });
  await store.folder(REVISIONS).write(revision, file);
  await store.write(COPY, file);
}

async function readLatest(store: Store): Promise<{ latest: StoredRecord; copy?: StoredRecord }> {
  const copy = await readStored(store, COPY);
  const revisions = await listNames(store, REVISIONS).catch((error) => {
    // An application that only encodes queries may have the right to read files, and not to list them.
    if (copy && error instanceof JobError) return [];
    throw error;
  });
  const newer = revisions.findLast((revision) => revision > (copy?.revision ?? ''));
  const latest = (newer && (await readStored(store.folder(REVISIONS), newer))) || copy;
  return { latest: latest ?? { encoders: {}, models: {} }, copy };
}

async function readStored(store: Store, key: string): Promise<StoredRecord | undefined> {
  const bundle = await readBundle<StoredRecord>(RECORD, store, key).catch((error) => {
    if (!(error instanceof DamagedFile)) return unlessMissing(error);
    const problem = `The record of a collection is damaged at ${error.url}. Restore that file.`;
    const remedy = 'Or delete it, which can lose what is known of the models and of the collection to roll back to.';
    throw new JobError('BadData', `${problem} ${remedy}`, { cause: error });
  });
  return bundle?.meta;
}

/** Equal for two chains that make the same vectors, whatever their columns and connections are called. */
export function encoderIdentity(steps: EncoderStep[]): string {
  const incidental = new Set(['from', 'to', 'field', 'connection']);
  return JSON.stringify(steps, (name, value) => (incidental.has(name) ? undefined : value));
}

/** `word2vec → pca` */
export function encoderName(steps: EncoderStep[]): string {
  const nameOf = ({ spec }: EncoderStep) => {
    if (spec.type !== 'embed') return spec.type;
    return 'name' in spec.model ? spec.model.name : spec.model.type;
  };
  return steps.map(nameOf).join(' → ');
}
