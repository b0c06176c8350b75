// The collections behind an alias: the live one, the one to roll back to, and the candidates of rebuilds.

import { isVector } from '../../data/columns';
import { JobError } from '../../job/errors';
import { pointAlias, turnIntoAlias } from '../../milvus/aliases';
import type { Milvus } from '../../milvus/client';
import { type Collection, describeCollection, dropCollection, listCollections } from '../../milvus/collections';
import { collectionState, readRecord, updateRecord } from '../../state/collection';
import type { Store } from '../../storage/store';
import type { Live } from './inherit';
import { aliasOf, versionName } from './names';

type Named = Pick<Collection, 'name' | 'id'>;

export interface Versions {
  /** A real collection of the alias's name counts too. */
  live?: Live;
  previous?: Live;
  /** The newest first. */
  candidates: Live[];
  /** Adopted collections that no rollback leads to any more. We never drop them. */
  retired: Live[];
}

export async function versionsOf(milvus: Milvus, state: Store, alias: string): Promise<Versions> {
  const live = await find(milvus, state, alias);
  const recorded = live?.record.previous;
  const named = recorded && (await find(milvus, state, recorded.name));
  const previous = named?.id === recorded?.id ? named : undefined;
  const others = (await madeFor(milvus, state, alias)).filter(({ id }) => id !== live?.id && id !== previous?.id);
  const candidates = others.filter(({ record }) => record.candidate);
  return { live, previous, candidates, retired: others.filter(({ record }) => !record.alias && !record.candidate) };
}

/**
 * For an alias that Milvus lacks: the collection that it last led to, if that still exists. When Milvus 2.3.5 drops an
 * alias, it forgets at its next restart every alias whose name begins with that one.
 */
export async function lastLive(milvus: Milvus, state: Store, alias: string): Promise<Live | undefined> {
  // The first release noted only the way back.
  const wasLive = ({ record }: Live) => record.wentLive || (record.previous && !record.candidate);
  const since = ({ record }: Live) => record.wentLive?.at ?? 0;
  return (await madeFor(milvus, state, alias)).filter(wasLive).sort((a, b) => since(b) - since(a))[0];
}

export function aliasIsMissing(alias: string, last: Named): JobError {
  return new JobError(
    'Refused',
    `Milvus has no alias "${alias}", which last led to "${last.name}". Create the alias again for that collection. ` +
      'To start afresh instead, drop that collection.',
  );
}

/** The newest first. */
async function madeFor(milvus: Milvus, state: Store, alias: string): Promise<Live[]> {
  const names = (await listCollections(milvus)).filter((name) => name !== alias && aliasOf(name) === alias);
  const found = await Promise.all(
    names
      .sort()
      .reverse()
      .map((name) => find(milvus, state, name)),
  );
  return found.filter((each) => each !== undefined);
}

async function find(milvus: Milvus, state: Store, name: string): Promise<Live | undefined> {
  const collection = await describeCollection(milvus, name, { readOnly: true });
  return collection && { ...collection, record: await readRecord(state, collection.id) };
}

/**
 * Points `alias` at `next`, keeps the collection that it leaves, and drops older ones that we made. A real collection
 * of the alias's name is renamed.
 */
export async function switchAlias(
  milvus: Milvus,
  state: Store,
  alias: string,
  next: Named,
  cause: 'replace' | 'promote',
): Promise<void> {
  const current = (await describeCollection(milvus, alias)) ?? (await lastLive(milvus, state, alias));
  const isReal = current?.name === alias;
  if (current && current.id !== next.id) {
    const previous = { name: isReal ? versionName(alias) : current.name, id: current.id };
    await updateRecord(state, next.id, { previous });
    if (isReal) await turnIntoAlias(milvus, alias, previous.name, next.name);
  }
  // Even if it seems to have moved, since an attempt may have stopped before every proxy knew.
  await pointAlias(milvus, alias, next.name);
  await updateRecord(state, next.id, { candidate: undefined, wentLive: { at: Date.now(), cause } });

  for (const name of await listCollections(milvus)) {
    // Later names belong to later jobs, which an attempt that is running late must leave alone.
    if (aliasOf(name) === alias && name < next.name) await dropVersion(milvus, state, name);
  }
}

/** Drops a collection only if we made it for an alias, it is no candidate, and neither the alias nor a rollback leads to it. */
export async function dropVersion(milvus: Milvus, state: Store, name: string): Promise<boolean> {
  const collection = await describeCollection(milvus, name, { readOnly: true });
  const record = collection && (await readRecord(state, collection.id));
  if (!collection || !record?.alias || record.candidate) return false;
  const live = await describeCollection(milvus, record.alias, { readOnly: true });
  if (live && [live.id, (await readRecord(state, live.id)).previous?.id].includes(collection.id)) return false;
  await dropWithState(milvus, state, collection);
  return true;
}

export async function dropCandidate(milvus: Milvus, state: Store, name: string): Promise<void> {
  const alias = aliasOf(name);
  const { candidates, retired } = await versionsOf(milvus, state, alias);
  const candidate = candidates.find((each) => each.name === name);
  if (candidate) return dropWithState(milvus, state, candidate);
  if (retired.some((each) => each.name === name)) {
    throw new JobError(
      'BadInput',
      `"${name}" was not made by a rebuild, so it was not dropped. To free its memory, drop it with a Milvus client.`,
    );
  }
  const cause = (await find(milvus, state, name)) ? `"${name}" is not a candidate` : `There is no collection "${name}"`;
  const names = candidates.map((each) => each.name).join(', ');
  const others = names && ` The candidates of "${alias}" are: ${names}.`;
  throw new JobError('BadInput', `${cause}, so nothing was dropped.${others}`);
}

async function dropWithState(milvus: Milvus, state: Store, { name, id }: Named): Promise<void> {
  await dropCollection(milvus, name);
  await collectionState(state, id).clear();
}

/** Milvus loads a collection only when every vector field has an index. */
export function isIndexed({ fields, functions }: Collection): boolean {
  const all = [...fields, ...functions.flatMap(({ outputs }) => outputs)];
  return all.filter(isVector).every((field) => field.milvus?.indexes?.length);
}
