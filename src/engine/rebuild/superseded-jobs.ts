// The alias decides which version of a job runs, so that no schedule needs editing when it moves.

import { JobError } from '../../job/errors';
import type { ResolvedJob } from '../../job/shorthands';
import { openCollection } from '../../sinks';
import { readRecord, type Supersession, updateRecord } from '../../state/collection';
import { readManifest } from '../../state/ledger/manifest';
import type { Store } from '../../storage/store';
import type { JobContext } from '../context';
import type { ChosenJob } from '../plan/plan';
import { type Checkpoint, fingerprintOf, listSyncs, syncIdentity, syncsOf, withRemedy } from '../sync/checkpoint';

const CAUSES = { promote: '`promote`', rollback: '`rollback`', replace: 'a job with `mode: replace`' };

/** Before an alias moves: notes that the syncs of the collection `to` stand in for those of `from`. */
export async function supersedeJobs(state: Store, from: string, to: string, cause: Supersession['cause']) {
  const [leaving, arriving] = [await listSyncs(state, from), await listSyncs(state, to)];
  const inherited = Object.entries((await readRecord(state, from)).supersedes ?? {});
  const supersedes = { ...(await readRecord(state, to)).supersedes };
  for (const { identity, checkpoint } of leaving) {
    const only = leaving.length === 1 && arriving.length === 1 ? arriving[0] : undefined;
    const by = (arriving.find((each) => each.identity === identity) ?? only)?.identity;
    // One of several syncs adds its rows to the other collection, if its vectors fit there.
    const addsRows = leaving.length > 1 && checkpoint.job?.sink.mode !== 'replace';
    if (!by && (cause !== 'rollback' || addsRows)) continue;
    for (const [fingerprint, earlier] of inherited) {
      if (earlier.by === identity) supersedes[fingerprint] = { cause: cause === 'replace' ? earlier.cause : cause, by };
    }
    const own = [...(checkpoint.formerFingerprints ?? []), checkpoint.fingerprint];
    for (const fingerprint of own) supersedes[fingerprint] = { cause, by };
  }
  await updateRecord(state, to, { supersedes });
}

/**
 * The job itself, or the live collection's where that has superseded it. Whoever runs an older job by hand after a
 * `replace` means to go back to it, which a schedule does not.
 */
export async function currentJob(context: JobContext, job: ResolvedJob, isUnattended = false): Promise<ChosenJob> {
  const { sink } = job;
  const live = sink.type === 'milvus' && job.sync && (await openCollection(sink, context).history());
  if (!live) return { job, purpose: 'write', warnings: [] };
  const asGiven: ChosenJob = { job, purpose: 'write', liveId: live.id, warnings: [] };
  const fingerprint = fingerprintOf(job);
  const { supersedes, previous } = await readRecord(context.state, live.id);
  const { cause, by } = supersedes?.[fingerprint] ?? {};
  if (!cause || (cause === 'replace' && !isUnattended)) return asGiven;

  const purpose = cause === 'rollback' ? 'keep' : 'write';
  const checkpointOf = async (identity: string, collectionId = live.id) => {
    const store = syncsOf(context.state, collectionId).folder(identity);
    return (await readManifest<Checkpoint>(store).catch((error) => Promise.reject(withRemedy(store, error))))
      ?.checkpoint;
  };
  if ((await checkpointOf(syncIdentity(job)))?.fingerprint === fingerprint) return { ...asGiven, purpose };

  const recorded = by && (await checkpointOf(by))?.job;
  const news = `This job was superseded when ${CAUSES[cause]} moved the alias "${sink.collection}"`;
  // Only for the advice, so a damaged state of the previous collection must not stop this run.
  const last = previous && (await checkpointOf(syncIdentity(job), previous.id).catch(() => undefined));
  const wayBack =
    last?.fingerprint === fingerprint
      ? `To return to this job, run \`temporal-milvus rollback ${sink.collection}\`.`
      : 'To return to this job, run `temporal-milvus rebuild` on it, and then `promote`.';
  if (!recorded) {
    throw new JobError(
      'Refused',
      `${news}, and the live collection has no recorded job to run in its place. ${wayBack}`,
    );
  }
  const warning = `${news}, so the job that built the live collection runs in its place. ${wayBack}`;
  return { job: recorded, purpose, isRecorded: true, liveId: live.id, warnings: [warning] };
}
