import type { RecordBatch } from 'apache-arrow';
import type { Column } from '../../data/columns';
import { sum } from '../../data/numbers';
import { DamagedFile } from '../../formats/bundle';
import { fromIpc } from '../../formats/ipc';
import { JobError } from '../../job/errors';
import type { JobSpec } from '../../job/job';
import type { Tally } from '../../job/tally';
import { sourceIdentity } from '../../sources';
import { collectionState } from '../../state/collection';
import { readLedger } from '../../state/ledger';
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

export function fingerprintOf({ source, transforms, sink, sync }: JobSpec): string {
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
