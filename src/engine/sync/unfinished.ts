// What runs of a sync that have failed leave for the next one. It is kept by the sink's name, as they may have had no
// collection yet, and removed by the first run that succeeds.

import { packBundle, readBundle } from '../../formats/bundle';
import type { JobSpec } from '../../job/job';
import { openCollection } from '../../sinks';
import type { SinkPlan } from '../../sinks/sink';
import { unlessMissing } from '../../storage/errors';
import type { Store } from '../../storage/store';
import { digest } from '../../util/digest';
import type { JobContext } from '../context';
import type { Plan, Step } from '../plan/plan';
import { PATHS } from '../staging/layout';
import { fingerprintOf, readHistory, type SyncHistory, syncIdentity } from './checkpoint';

const FORMAT = { kind: 'unfinished', version: 1 };
const RUN = 'run';
const COLLECTION = 'collection';

/** The collection that a `replace` has begun to fill. */
interface UnfinishedCollection {
  id: string;
  name: string;
  design: string;
  /** The one that it is to replace. */
  liveId?: string;
}

function storeOf(state: Store, job: JobSpec): Store {
  const { connection, database, collection } = job.sink as Extract<JobSpec['sink'], { type: 'milvus' }>;
  return state.folder(`unfinished/${digest([connection, database, collection, syncIdentity(job)])}`);
}

async function read<Meta>(store: Store, key: string): Promise<Meta | undefined> {
  return (await readBundle<Meta>(FORMAT, store, key).catch(unlessMissing))?.meta;
}

/** The vectors that this step has paid for, for a part of the rows. */
export function paidVectors({ state }: JobContext, job: JobSpec, { spec, settings }: Step, part: string): Store {
  return storeOf(state, job).folder(`paid/${digest([spec, settings])}/${part}`);
}

/** Removes the rows that the last run staged, if it failed, so that a schedule does not leave a copy at every tick. */
export async function takeOver({ state, environment, folder, signal }: JobContext, job: JobSpec, stages: boolean) {
  const store = storeOf(state, job);
  const last = await read<string>(store, RUN);
  if (last && last !== folder) await environment.staging(signal).folder(last).folder(PATHS.allRows).clear();
  if (stages) await store.write(RUN, packBundle(FORMAT, folder));
}

function designOf(job: JobSpec, sink: SinkPlan): string {
  return digest([fingerprintOf(job), sink.mapping]);
}

export function noteCollection({ state }: JobContext, { job, sink, sync }: Plan): Promise<void> {
  const noted = { name: sink.target, id: sink.id, design: designOf(job, sink), liveId: sync!.ledger!.liveId };
  return storeOf(state, job).write(COLLECTION, packBundle(FORMAT, noted));
}

/** Plans to go on with the collection of a failed `replace`, unless the job, that collection or the alias has changed since. */
export async function adoptCollection<Planned extends { sink: SinkPlan }>(
  context: JobContext,
  job: JobSpec,
  liveId: string | undefined,
  planWith: (models: Record<string, string>) => Promise<Planned>,
): Promise<(Planned & { target: SyncHistory }) | undefined> {
  const noted = await read<UnfinishedCollection>(storeOf(context.state, job), COLLECTION);
  if (!noted || noted.liveId !== liveId || job.sink.type !== 'milvus') return undefined;
  const history = await openCollection({ ...job.sink, collection: noted.name }, context).history();
  if (history?.id !== noted.id) return undefined;
  const planned = await planWith(history.models);
  if (designOf(job, planned.sink) !== noted.design) return undefined;
  const why = 'A run that failed has left rows in the new collection.';
  const sink: SinkPlan = { ...planned.sink, target: noted.name, id: noted.id, hasOtherRows: true, via: 'upsert', why };
  return { ...planned, sink, target: await readHistory(context.state, job, noted.id) };
}

export function forgetUnfinished({ state, progress }: JobContext, job: JobSpec): Promise<void> {
  return storeOf(state, job).clear(() => progress());
}
