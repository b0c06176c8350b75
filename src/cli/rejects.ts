import type { MilvusJob } from '../client/job';
import { readRejects } from '../engine/rejects';
import type { Reject } from '../job/report';
import type { Options } from './options';
import { onSite } from './site';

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
