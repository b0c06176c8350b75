import { JobError } from '../../job/errors';
import type { PromoteInput } from '../../job/evaluation';
import type { SinkSpec } from '../../job/sinks';
import { type Milvus, openMilvus } from '../../milvus/client';
import { describeCollection, isLoaded, storedRows } from '../../milvus/collections';
import { countRows } from '../../milvus/query';
import { aliasIsMissing, lastLive, switchAlias, versionsOf } from '../../sinks/milvus/versions';
import { readRecord } from '../../state/collection';
import type { JobContext } from '../context';
import type { ChosenJob, Plan } from '../plan/plan';
import { listSyncs } from '../sync/checkpoint';
import { intoCandidate, otherSyncsWarning } from './candidate';
import { supersedeJobs } from './superseded-jobs';

/** The job that catches the newest candidate up. */
export async function candidateJob(context: JobContext, input: PromoteInput): Promise<ChosenJob> {
  const alias = input.collection;
  const milvus = openMilvus(context.connections, input, context.signal);
  const { live, candidates } = await versionsOf(milvus, context.state, alias);
  const [candidate] = candidates;
  const job = candidate && (await listSyncs(context.state, candidate.id))[0]?.checkpoint.job;
  if (!job) {
    const now = live && live.name !== alias ? ` It points at "${live.name}".` : '';
    const cause = live
      ? `"${alias}" has no candidate.${now}`
      : `There is no collection "${alias}", and no candidate for it.`;
    throw new JobError('BadInput', `${cause} Build one with \`temporal-milvus rebuild JOB\`.`);
  }
  if (live?.name === alias && !input.adopt) {
    throw new JobError(
      'BadInput',
      `"${alias}" is a collection, and only an alias can be moved. Add \`--adopt\` to rename it, keep it as the way ` +
        'back, and make its name an alias.',
    );
  }
  const warnings = await otherSyncsWarning(context, live);
  return { job: intoCandidate(job, candidate), purpose: 'keep', isRecorded: true, warnings };
}

/** The part of the gate that needs no queries. Says whether there is a live collection to compare with. */
export async function checkCandidate(context: JobContext, { job, sink }: Plan): Promise<{ hasLive: boolean }> {
  const milvus = openMilvus(context.connections, job.sink as SinkSpec<'milvus'>, context.signal);
  if ((await ((await isLoaded(milvus, sink.target)) ? countRows : storedRows)(milvus, sink.target)) === 0) {
    throw new JobError(
      'Refused',
      `"${sink.target}" has no rows, and will not take the place of anything. Check the source and the filters.`,
    );
  }
  return { hasLive: (await liveCollection(context, milvus, job.candidateOf!, sink.target)) !== undefined };
}

/** Gives the name of the collection to roll back to. */
export async function moveAlias(context: JobContext, { job, sink }: Plan): Promise<string | undefined> {
  const { state } = context;
  const milvus = openMilvus(context.connections, job.sink as SinkSpec<'milvus'>, context.signal);
  const live = await liveCollection(context, milvus, job.candidateOf!, sink.target);
  if (live && live.id !== sink.id) await supersedeJobs(state, live.id, sink.id!, 'promote');
  await switchAlias(milvus, state, job.candidateOf!, { name: sink.target, id: sink.id! }, 'promote');
  return (await readRecord(state, sink.id!)).previous?.name;
}

/** Taken for a first promotion, one whose alias has been lost would skip the gate, and drop the way back. */
async function liveCollection({ state }: JobContext, milvus: Milvus, alias: string, candidate: string) {
  const live = await describeCollection(milvus, alias);
  const last = live ? undefined : await lastLive(milvus, state, alias);
  if (last && last.name !== candidate) throw aliasIsMissing(alias, last);
  return live;
}
