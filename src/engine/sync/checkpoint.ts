import type { RecordBatch } from 'apache-arrow';
import type { Column } from '../../data/columns';
import { sum } from '../../data/numbers';
import { DamagedFile } from '../../formats/bundle';
import { fromIpc } from '../../formats/ipc';
import { JobError } from '../../job/errors';
import type { JobSpec } from '../../job/job';
import type { ResolvedJob } from '../../job/shorthands';
import type { Tally } from '../../job/tally';
import { sourceIdentity } from '../../sources';
import { collectionState } from '../../state/collection';
import { type LedgerReader, readLedger } from '../../state/ledger';
import { latestEpoch } from '../../state/ledger/epochs';
import { needsCompaction } from '../../state/ledger/files';
import { linesOf } from '../../state/ledger/intents';
import type { Totals } from '../../state/ledger/manifest';
import { MissingFile } from '../../storage/errors';
import type { Store } from '../../storage/store';
import { digest } from '../../util/digest';

/** What a sync remembers between runs, beside its ledger. The optional keys are those that version 1 lacks. */
export interface Checkpoint {
  /** Of the job that wrote this. */
  fingerprint: string;
  /** Those that the job had before it was edited, the latest last. */
  formerFingerprints?: string[];
  name?: string;
  /** The job itself, which runs in place of those that it has superseded. */
  job?: JobSpec;
  /** How the ledger's hashes of texts and of vectors are made, so that a rebuild can tell which vectors to copy. */
  embedded?: Embedded;
  /** The folder of the run that wrote this. */
  run: string;
  /** The stamps of the sync's first run and of this one. */
  firstStamp: string;
  stamp: string;
  /** The source's mark at the last success. */
  mark?: unknown;
  /** Some row must be tried again, and its key is not known. */
  mustReadAll: boolean;
  /** When the last run began that compared every row. */
  fullAtMs?: number;
  columns: Column[];
  /** Whether the key is a column of the source, and whether rows can be read by it. */
  hasSourceKey?: boolean;
  readsByKey?: boolean;
  /** Of a run that was one activity, for its retry. */
  tally?: Tally;
}

export interface Embedded {
  /** A 64-bit integer. */
  salt: string;
  texts: Column[];
  fields: Column[];
}

export interface LastSync extends Checkpoint {
  isSameJob: boolean;
  sample?: RecordBatch;
  totals: Totals;
  /** About how many rows are doubtful. */
  doubts: number;
  isVersion1: boolean;
  needsCompaction: boolean;
}

/** A sync's state as planning finds it. */
export interface SyncHistory {
  collectionId: string;
  epoch?: string;
  last?: LastSync;
}

/** A rebuild's job as its author wrote it, and as it runs once its candidate is promoted. */
export function asWritten({ candidateOf, isFresh: _, ...job }: ResolvedJob): JobSpec {
  return candidateOf && job.sink.type === 'milvus' ? { ...job, sink: { ...job.sink, collection: candidateOf } } : job;
}

export function fingerprintOf(job: ResolvedJob): string {
  const { source, transforms, sink, sync } = asWritten(job);
  return digest([source, transforms, sink, sync?.watermark, sync?.deletes]);
}

/** Each sync of a collection has a state of its own, known by the job's name or else by what it reads. */
export function syncIdentity(job: JobSpec): string {
  return digest(job.name ?? sourceIdentity(job.source));
}

export function syncsOf(state: Store, collectionId: string): Store {
  return collectionState(state, collectionId).folder('sync');
}

export function syncStore(state: Store, job: JobSpec, collectionId: string): Store {
  return syncsOf(state, collectionId).folder(syncIdentity(job));
}

export interface StoredSync {
  identity: string;
  checkpoint: Checkpoint;
  ledger: LedgerReader;
}

/** The syncs of a collection, but for `except` and for those that a sync has left behind under a former name. */
export async function listSyncs(state: Store, collectionId: string, except?: string): Promise<StoredSync[]> {
  const syncs = syncsOf(state, collectionId);
  const identities = new Set<string>();
  for await (const { key } of syncs.list()) identities.add(key.split('/')[0]!);
  if ([...identities].every((identity) => identity === except)) return [];

  const all: StoredSync[] = [];
  for (const identity of identities) {
    const store = syncs.folder(identity);
    const { manifest, ledger } = await readLedger<Checkpoint>(store).catch((error) => {
      throw withRemedy(store, error);
    });
    if (manifest) all.push({ identity, checkpoint: manifest.checkpoint, ledger });
  }
  const isRenamed = (former: Checkpoint) => all.some(({ checkpoint }) => continues(checkpoint, former));
  return all.filter(({ identity, checkpoint }) => identity !== except && !isRenamed(checkpoint));
}

/** Whether a sync began as the same job, after the last run of `former`. */
function continues({ firstStamp, fingerprint, formerFingerprints = [] }: Checkpoint, former: Checkpoint): boolean {
  return former.stamp < firstStamp && [fingerprint, ...formerFingerprints].includes(former.fingerprint);
}

export async function readHistory(state: Store, job: JobSpec, collectionId: string): Promise<SyncHistory> {
  const store = syncStore(state, job, collectionId);
  // First, so that whoever commits meanwhile is seen to have come after.
  const epoch = await latestEpoch(store);
  const { manifest, ledger } = await readLedger<Checkpoint>(store).catch((error) => {
    throw withRemedy(store, error);
  });
  const last = manifest && {
    ...manifest.checkpoint,
    isSameJob: manifest.checkpoint.fingerprint === fingerprintOf(job),
    sample: manifest.attachment && fromIpc(manifest.attachment)[0],
    totals: manifest.totals,
    doubts: sum(ledger.snapshot.intents.map(linesOf)),
    isVersion1: manifest.isVersion1 === true,
    needsCompaction: needsCompaction(manifest.files, manifest.totals.lines),
  };
  return { collectionId, epoch, last };
}

export function isLostFrom(store: Store, error: unknown): error is MissingFile | DamagedFile {
  return (error instanceof MissingFile || error instanceof DamagedFile) && error.url.startsWith(store.url());
}

/** Starting again would only meet a lost file of the state once more. */
export function withRemedy(store: Store, error: unknown): unknown {
  if (!isLostFrom(store, error)) return error;
  return new JobError(
    'BadData',
    `The state of a sync is ${error instanceof MissingFile ? 'incomplete' : 'damaged'} at ${error.url}. Restore that ` +
      `file. Or delete the folder ${store.url()}, and that sync's next run writes every row again.`,
    { cause: error },
  );
}
