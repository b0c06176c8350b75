import { isVector } from '../../data/columns';
import { JobError } from '../../job/errors';
import { pointAlias } from '../../milvus/aliases';
import type { Milvus } from '../../milvus/client';
import { type Collection, describeCollection, dropCollection, listCollections, load } from '../../milvus/collections';
import { collectionState, readRecord, updateRecord } from '../../state/collection';
import type { Store } from '../../storage/store';
import { aliasOf } from './names';

/** Points `alias` at `next`, keeps the collection that it leaves, and drops older ones that we made. */
export async function switchAlias(milvus: Milvus, state: Store, alias: string, next: { name: string; id: string }) {
  const current = await describeCollection(milvus, alias);
  if (current?.id !== next.id) {
    if (current) await updateRecord(state, next.id, { previous: { name: current.name, id: current.id } });
    await pointAlias(milvus, alias, next.name);
  }

  for (const name of await listCollections(milvus)) {
    // Later names belong to later jobs, which an attempt that is running late must leave alone.
    if (aliasOf(name) === alias && name < next.name) await dropVersion(milvus, state, name);
  }
}

/** Drops a collection only if a `replace` made it, and neither its alias nor a rollback leads to it. */
export async function dropVersion(milvus: Milvus, state: Store, name: string): Promise<boolean> {
  const collection = await describeCollection(milvus, name, { readOnly: true });
  const alias = collection && (await readRecord(state, collection.id)).alias;
  if (!alias) return false;
  const live = await describeCollection(milvus, alias, { readOnly: true });
  if (live && [live.id, (await readRecord(state, live.id)).previous?.id].includes(collection.id)) return false;
  await dropCollection(milvus, name);
  await collectionState(state, collection.id).clear();
  return true;
}

export async function rollBack(milvus: Milvus, state: Store, alias: string): Promise<{ from: string; to: string }> {
  const current = await describeCollection(milvus, alias);
  if (!current || current.name === alias) {
    throw new JobError(
      'BadInput',
      `There is no alias "${alias}". Only a job with \`mode: replace\` can be rolled back.`,
    );
  }
  const { previous } = await readRecord(state, current.id);
  const earlier = previous && (await describeCollection(milvus, previous.name));
  if (!earlier || earlier.id !== previous.id) {
    const cause = previous ? `"${previous.name}" has been dropped` : `"${current.name}" replaced nothing`;
    throw new JobError('BadInput', `"${alias}" cannot be rolled back: ${cause}. The alias has not moved.`);
  }
  if (isIndexed(earlier)) await load(milvus, earlier.name);
  await updateRecord(state, earlier.id, { previous: { name: current.name, id: current.id } });
  await pointAlias(milvus, alias, earlier.name);
  return { from: current.name, to: earlier.name };
}

/** Milvus loads a collection only when every vector field has an index. */
export function isIndexed({ fields, functions }: Collection): boolean {
  const all = [...fields, ...functions.flatMap(({ outputs }) => outputs)];
  return all.filter(isVector).every((field) => field.milvus?.indexes?.length);
}
