import { openCollection } from '../../sinks';
import { LedgerWriter } from '../../state/ledger';
import { checkMayClaim, latestEpoch, runOf, Superseded, type Writer } from '../../state/ledger/epochs';
import { readManifest } from '../../state/ledger/manifest';
import type { Store } from '../../storage/store';
import { digest } from '../../util/digest';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { PATHS } from '../staging/layout';
import { asWritten, type Checkpoint, isLostFrom, syncStore, withRemedy } from './checkpoint';

export function ledgerStore({ state, staging }: JobContext, { job, sink, sync }: Plan, id = sink.id!): Store {
  return sync!.ledger!.isTemporary ? staging.folder(PATHS.ledger) : syncStore(state, job, id);
}

function writerOf({ folder, stamp }: JobContext, { sync }: Plan): Writer {
  return { run: digest(folder), basis: sync!.ledger!.basis, stamp };
}

/** For a run that has opened it. */
export function ledgerOf(context: JobContext, plan: Plan): LedgerWriter {
  const { epoch, snapshot } = plan.sync!.ledger!.opened!;
  return new LedgerWriter(ledgerStore(context, plan), snapshot, writerOf(context, plan), epoch);
}

/** Refuses a run that is resumed after a later one, before it touches the collection. */
export async function checkNotSuperseded(context: JobContext, plan: Plan): Promise<void> {
  const { job, sink, sync } = plan;
  const { liveId, version1Run } = sync!.ledger!;
  const live = await openCollection(job.sink, context).history();
  if (sink.isHidden && live?.id !== liveId && live?.id !== sink.id) throw new Superseded();
  const id = sink.isHidden ? sink.id : (sink.id ?? live?.id);
  if (id === undefined) return;
  const store = ledgerStore(context, plan, id);
  await checkMayClaim(store, writerOf(context, plan));
  // A run of the first release claims no epoch.
  const manifest = await readManifest<Checkpoint>(store);
  if (manifest?.isVersion1 && manifest.checkpoint.run !== version1Run) throw new Superseded();
}

/** Gives the plan of a run that has taken the ledger over. */
export async function openLedger(context: JobContext, plan: Plan): Promise<Plan> {
  const sync = plan.sync!;
  const { epoch, snapshot } = await LedgerWriter.open<Checkpoint>(
    ledgerStore(context, plan),
    writerOf(context, plan),
    (old) => (old ? fromVersion1(old.checkpoint) : firstCheckpoint(context, plan)),
    sync.ledger!.opened?.snapshot,
  );
  return { ...plan, sync: { ...sync, ledger: { ...sync.ledger!, opened: { epoch, snapshot } } } };
}

function firstCheckpoint({ folder, stamp }: JobContext, { job, sync, input }: Plan): Checkpoint {
  const { fingerprint } = sync!;
  return {
    fingerprint,
    name: job.name,
    job: asWritten(job),
    run: folder,
    firstStamp: stamp,
    stamp,
    mustReadAll: true,
    columns: input.columns,
  };
}

function fromVersion1({ fingerprint, run, firstStamp, stamp, mark, mustReadAll, columns }: Checkpoint): Checkpoint {
  return { fingerprint, run, firstStamp, stamp, mark, mustReadAll, columns };
}

/** Whether a later run has gone on with the collection that this one made. */
export async function isTakenOver(context: JobContext, plan: Plan, collectionId: string): Promise<boolean> {
  const epoch = await latestEpoch(ledgerStore(context, plan, collectionId));
  return epoch !== undefined && runOf(epoch) !== writerOf(context, plan).run;
}

/** A file of the ledger is lost, unless it was a later run that removed it. */
export async function causeInLedger(context: JobContext, plan: Plan, error: unknown): Promise<unknown> {
  const store = ledgerStore(context, plan);
  if (!isLostFrom(store, error)) return error;
  const hasOpened = plan.sync!.ledger!.opened !== undefined;
  return hasOpened && (await isTakenOver(context, plan, plan.sink.id!)) ? new Superseded() : withRemedy(store, error);
}
