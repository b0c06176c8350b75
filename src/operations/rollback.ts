import { readOnlyContext } from '../engine/context';
import type { WorkerEnvironment } from '../engine/environment';
import { supersedeJobs } from '../engine/rebuild/superseded-jobs';
import { JobError } from '../job/errors';
import { pointAlias } from '../milvus/aliases';
import { openMilvus } from '../milvus/client';
import { load } from '../milvus/collections';
import { isIndexed, versionsOf } from '../sinks/milvus/versions';
import { updateRecord } from '../state/collection';

/** Points an alias back at the collection before its last promotion or `replace`. A second rollback undoes the first. */
export async function rollback(
  environment: WorkerEnvironment,
  target: { collection: string; connection?: string; database?: string },
): Promise<{ from: string; to: string }> {
  const { signal, state } = readOnlyContext(environment);
  const milvus = openMilvus(environment.connections, target, signal);
  const alias = target.collection;
  const { live, previous } = await versionsOf(milvus, state, alias);
  if (!live || live.name === alias) {
    throw new JobError(
      'BadInput',
      `There is no alias "${alias}". Only \`promote\`, or a job with \`mode: replace\`, can be rolled back.`,
    );
  }
  if (!previous) {
    const dropped = live.record.previous?.name;
    const cause = dropped ? `"${dropped}" has been dropped` : `"${live.name}" replaced nothing`;
    throw new JobError('BadInput', `"${alias}" cannot be rolled back: ${cause}. The alias has not moved.`);
  }

  if (isIndexed(previous)) await load(milvus, previous.name);
  await updateRecord(state, previous.id, { previous: { name: live.name, id: live.id } });
  await supersedeJobs(state, live.id, previous.id, 'rollback');
  await pointAlias(milvus, alias, previous.name);
  await updateRecord(state, previous.id, { wentLive: { at: Date.now(), cause: 'rollback' } });
  return { from: live.name, to: previous.name };
}
