import type { Owner } from '../../engine/staging/owner';
import { JobError } from '../../job/errors';
import { cleanStaging } from '../../operations/clean';
import { removeCandidate } from '../../operations/versions';
import { inEnvironment } from '../environment';
import { bytes, number, oneLine, table } from '../format';
import type { CollectionOptions } from '../options';
import { print } from '../output';
import { connectJobs, temporalSettings } from '../temporal';

export async function clean(candidate: string | undefined, options: CollectionOptions): Promise<void> {
  if (candidate !== undefined) {
    await inEnvironment(options, (environment) => removeCandidate(environment, { ...options, collection: candidate }));
    return print(options, { dropped: candidate }, `Dropped the candidate "${candidate}".`);
  }
  const jobs = await connectJobs(options);
  const { namespace } = temporalSettings(options);

  async function isInUse(owner: Owner, folder: string): Promise<boolean> {
    if (owner.namespace !== namespace) return true;
    const job = jobs.get(owner.workflowId);
    try {
      // A job that was just resumed has not named its folder yet.
      return (await job.status()).state === 'running' && ((await job.folder()) ?? folder) === folder;
    } catch (error) {
      const isForgotten = error instanceof JobError;
      if (isForgotten) return false;
      throw error;
    }
  }

  const cleaned = await inEnvironment(options, (environment) => cleanStaging(environment, isInUse));
  const rows = cleaned.map((each) => [oneLine(each.job), number(each.files), bytes(each.bytes), each.dropped ?? '']);
  const text = `Removed:\n${table([['JOB', 'FILES', 'SIZE', 'UNFINISHED COLLECTION'], ...rows], '  ')}`;
  print(options, cleaned, cleaned.length > 0 ? text : 'There was nothing to remove.');
}
