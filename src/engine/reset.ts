import { JobError, START_AGAIN } from '../job/errors';
import type { ResolvedJob } from '../job/shorthands';
import type { JobContext } from './context';
import { stepToLearn } from './plan/plan';
import { listPlans, loadPlan } from './plan/store';
import { abandonJob } from './staging/remove';
import { settleImports } from './write/import/await';

/**
 * After `temporal workflow reset`, staging holds the work of a history that the workflow no longer has, and the lock
 * may have passed to another job. So the job starts again in a new folder, and this winds the old one up.
 *
 * A job that appends would add its rows twice that way. It is resumed instead, from the plan that this gives.
 */
export async function recoverFromReset(context: JobContext, job?: ResolvedJob): Promise<{ plan?: string }> {
  const keys = await listPlans(context);
  const plans = await Promise.all(keys.map((key) => loadPlan(context, key)));
  const latest = plans.findLastIndex((plan) => plan.sink.id && stepToLearn(plan) === undefined);
  if (job && appends(job)) {
    if (keys.length > 0) return { plan: keys.at(latest) };
    throw new JobError(
      'Refused',
      'The job was reset, and nothing tells any more whether it had appended its rows. Check the collection: if it lacks ' +
        `them, they can be added. ${START_AGAIN}`,
    );
  }
  const plan = plans[latest];
  if (plan?.sink.via === 'import') {
    // What would have stopped the old job, such as a dropped collection, is for the new one to find out.
    await settleImports(context, plan).catch((error) =>
      error instanceof JobError ? undefined : Promise.reject(error),
    );
  }
  await abandonJob(context);
  return {};
}

function appends({ readyFiles, sink }: ResolvedJob): boolean {
  return readyFiles?.append === true || sink.mode === 'append';
}
