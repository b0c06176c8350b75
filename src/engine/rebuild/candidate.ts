// A rebuild is an ordinary sync into a candidate: a collection beside the live one, with a ledger of its own.

import { JobError } from '../../job/errors';
import type { JobSpec } from '../../job/job';
import type { ResolvedJob } from '../../job/shorthands';
import type { SinkSpec } from '../../job/sinks';
import { openMilvus } from '../../milvus/client';
import type { Live } from '../../sinks/milvus/inherit';
import { versionName } from '../../sinks/milvus/names';
import { versionsOf } from '../../sinks/milvus/versions';
import { plural } from '../../util/plural';
import type { JobContext } from '../context';
import type { ChosenJob } from '../plan/plan';
import { fingerprintOf, listSyncs, readHistory } from '../sync/checkpoint';

/** What a job without `sync` gets, so that it can be caught up. */
const BY_COMPARING = { deletes: true, maxDeleteShare: 0.5 };

/** The job as it fills the newest candidate, if that is its own, and otherwise a new one. */
export async function rebuildJob(context: JobContext, given: ResolvedJob, isFresh = false): Promise<ChosenJob> {
  const sink = rebuildableSink(given);
  const job = { ...given, sync: given.sync ?? BY_COMPARING };
  const milvus = openMilvus(context.connections, sink, context.signal);
  const { live, candidates } = await versionsOf(milvus, context.state, sink.collection);

  const [newest] = candidates;
  const last = newest && !isFresh && (await readHistory(context.state, job, newest.id)).last;
  const own = last && last.fingerprint === fingerprintOf(job) ? newest : undefined;
  const older = candidates.filter((each) => each !== own);
  return {
    job: own ? intoCandidate(job, own) : into(job, versionName(sink.collection), isFresh),
    purpose: 'keep',
    warnings: [
      ...older.map(({ name }) => `An older candidate takes up room. To drop it: \`temporal-milvus clean ${name}\`.`),
      ...(await otherSyncsWarning(context, live)),
    ],
  };
}

export function intoCandidate(job: JobSpec, { name, record }: Live): ResolvedJob {
  return into(job, name, record.candidate?.isFresh);
}

function into(job: JobSpec, collection: string, isFresh?: boolean): ResolvedJob {
  const sink = job.sink as SinkSpec<'milvus'>;
  return { ...job, sink: { ...sink, collection }, candidateOf: sink.collection, ...(isFresh && { isFresh }) };
}

export function rebuildableSink({ sink, readyFiles }: ResolvedJob): SinkSpec<'milvus'> {
  const refusal = (cause: string) => new JobError('BadInput', `The job cannot be rebuilt: ${cause}`);
  if (sink.type !== 'milvus') throw refusal('it writes files, and a rebuild makes a collection. Use `run`.');
  if (readyFiles) throw refusal('it imports files without reading their rows. Use a job with a `files` source.');
  if (sink.autoId || sink.mode === 'append')
    throw refusal('Milvus makes its keys, so a candidate could not be caught up. Use `run` with `mode: replace`.');
  if (sink.mode === 'update') throw refusal('with `mode: update` it adds no rows. Leave `mode` out.');
  return sink;
}

export async function otherSyncsWarning({ state }: JobContext, live?: Live): Promise<string[]> {
  const count = live ? (await listSyncs(state, live.id)).length : 0;
  if (count < 2) return [];
  return [
    `${plural(count, 'sync')} write "${live!.name}", and the candidate holds the rows of this one alone. After the ` +
      'promotion, give the others the same transforms and run them.',
  ];
}
