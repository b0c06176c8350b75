import type { ResolvedJob } from '../../job/shorthands';
import { openSource } from '../../sources/index';
import type { Source } from '../../sources/source';
import type { JobContext } from '../context';
import { readyFilesSource } from '../write/import/ready-files';

export function sourceOf(context: JobContext, job: ResolvedJob): Source {
  return job.readyFiles ? readyFilesSource(context, job) : openSource(job.source, context);
}
