import type { JobRequest } from '../../job/run';
import { resolveJob } from '../../job/shorthands';
import type { JobContext } from '../context';
import type { ChosenJob } from '../plan/plan';
import { rebuildJob } from './candidate';
import { currentJob } from './superseded-jobs';

export async function chooseJob(context: JobContext, request: JobRequest): Promise<ChosenJob> {
  const job = resolveJob(request);
  if (request.rebuild) return rebuildJob(context, job, request.rebuild.fresh);
  return { ...(await currentJob(context, job, request.isUnattended)), reads: request.readsAll ? 'all' : undefined };
}
