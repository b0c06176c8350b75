import type { Store } from '../../storage/store';
import type { JobContext } from '../context';
import { loadPlan } from '../plan/store';
import { importerOf } from '../write/import/stage';

/** Removes the job's folder from the bucket that its server imports from, and then from staging. */
export async function removeStaging(context: JobContext, planKey: string): Promise<void> {
  // The plan is gone if an earlier attempt got that far.
  const plan = (await context.staging.stat(planKey)) && (await loadPlan(context, planKey));
  if (plan?.sink.via === 'import') {
    await (await importerOf(context, plan)).store.folder(context.environment.jobsPath).folder(context.folder).clear();
  }
  await clearJobFolder(context.staging);
}

/** Plans go first: a job that was resumed from a plan whose receipts are gone would import its chunks again. */
export async function clearJobFolder(folder: Store): Promise<void> {
  await folder.folder('plans').clear();
  await folder.clear();
}
