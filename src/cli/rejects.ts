import type { MilvusJob } from '../client/job';
import { readRejects } from '../engine/chunk/rejects';
import type { Reject } from '../job/report';
import { onSite } from './environment';
import type { Options } from './options';

export async function rejectsOf(job: MilvusJob, options: Options, limit?: number): Promise<Reject[]> {
  const folder = await job.folder();
  if (!folder) return [];
  return onSite(options, async (site) => {
    const rejects: Reject[] = [];
    for await (const reject of readRejects(site.state(new AbortController().signal), folder)) {
      if (rejects.push(reject) === limit) break;
    }
    return rejects;
  });
}
