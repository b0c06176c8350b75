import type { MilvusJob } from '../client/job';
import { readRejects } from '../engine/chunk/rejects';
import type { Reject } from '../job/report';
import { inEnvironment } from './environment';
import type { Options } from './options';

export async function rejectsOf(job: MilvusJob, options: Options, limit?: number): Promise<Reject[]> {
  const folder = await job.folder();
  if (!folder) return [];
  return inEnvironment(options, async (environment) => {
    const rejects: Reject[] = [];
    for await (const reject of readRejects(environment.state(new AbortController().signal), folder)) {
      if (rejects.push(reject) === limit) break;
    }
    return rejects;
  });
}
