import type { JobRequest } from '../../job/run';
import { resolveJob } from '../../job/shorthands';
import type { JobContext } from '../context';
import type { ChosenJob } from '../plan/plan';
import { rebuildJob } from './candidate';
import { currentJob } from './superseded-jobs';

export function chooseJob(context: JobContext, request: JobRequest): Promise<ChosenJob> {
  const job = resolveJob(request);
  return request.rebuild
    ? rebuildJob(context, job, request.rebuild.fresh)
    : currentJob(context, job, request.isUnattended);
}
