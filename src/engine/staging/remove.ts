import { openMilvus } from '../../milvus/client';
import { describeCollection } from '../../milvus/collections';
import { removeProbes } from '../../milvus/import/probe';
import { dropVersion } from '../../sinks/milvus/versions';
import type { Store } from '../../storage/store';
import type { JobContext } from '../context';
import { listPlans, loadPlan } from '../plan/store';
import { isTakenOver } from '../sync/open';
import { importerOf } from '../write/import/stage';
import { PATHS } from './layout';
/** Removes the folder of a job that has succeeded: from the bucket that its server imports from, and then from staging. */
export async function removeStaging(context: JobContext, planKey: string): Promise<void> {
  // The plan is gone if an earlier attempt got that far.
  const plan = (await context.staging.stat(planKey)) && (await loadPlan(context, planKey));
  if (plan?.sink.via === 'import') {
    await removeProbes(context.connections, context.staging.folder(PATHS.probes), context.signal);
    const { store } = await importerOf(context, plan);
    await store
      .folder(context.environment.jobsPath)
      .folder(context.folder)
      .clear(() => context.progress());
  }
  await clearJobFolder(context, context.staging);
}

/** Removes all that a job has left which will not be resumed. Gives the unfinished collection, if it dropped one. */
export async function abandonJob(context: JobContext): Promise<string | undefined> {
  await removeProbes(context.connections, context.staging.folder(PATHS.probes), context.signal);
  const dropped = await dropUnfinished(context);
  for (const store of context.environment.jobStores(context.signal))
    await clearJobFolder(context, store.folder(context.folder));
  return dropped;
}

async function dropUnfinished(context: JobContext): Promise<string | undefined> {
  for (const key of await listPlans(context)) {
    const plan = await loadPlan(context, key);
    const { job, sink } = plan;
    if (job.sink.type !== 'milvus' || !sink.isHidden) continue;
    const milvus = openMilvus(context.connections, job.sink, context.signal);
    const id = plan.sync?.ledger && (await describeCollection(milvus, sink.target, { readOnly: true }))?.id;
    if (id && (await isTakenOver(context, plan, id))) return undefined;
    if (await dropVersion(milvus, context.state, sink.target)) return sink.target;
  }
  return undefined;
}

/** Plans go first: a job that was resumed from a plan whose receipts are gone would import its chunks again. */
async function clearJobFolder({ progress }: JobContext, folder: Store): Promise<void> {
  await folder.folder(PATHS.plans).clear();
  await folder.clear(() => progress());
}
