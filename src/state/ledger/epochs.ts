// Stores have no compare-and-swap. So a writer records an epoch and then lists them all, and of two that do so at once
// at least one sees the other.

import { JobError, START_AGAIN } from '../../job/errors';
import type { Store } from '../../storage/store';

const FOLDER = 'epochs';
const DIGITS = 10;

/** One attempt of one run at writing a ledger. */
export interface Writer {
  /** Names the run, in letters and digits. */
  run: string;
  /** The latest epoch when the run first read the ledger. */
  basis?: string;
  /** Sorts after that of every earlier attempt of the run. */
  stamp: string;
}

export class Superseded extends JobError {
  constructor() {
    super('Refused', `A later run of this sync has begun since, so this one holds old rows. ${START_AGAIN}`);
  }
}

/** It sorts after the basis whatever the clocks say, and after the names that version 1 gave its files. */
export function epochOf({ run, basis, stamp }: Writer): string {
  const number = Number(basis?.slice(1, 1 + DIGITS) ?? 0) + 1;
  return `e${String(number).padStart(DIGITS, '0')}-${stamp}-${run}`;
}

export function runOf(epoch: string): string {
  return epoch.slice(epoch.lastIndexOf('-') + 1);
}

export async function listNames(store: Store, folder: string): Promise<string[]> {
  const names: string[] = [];
  for await (const { key } of store.folder(folder).list()) names.push(key);
  return names;
}

export async function latestEpoch(store: Store): Promise<string | undefined> {
  return (await listNames(store, FOLDER)).at(-1);
}

/** Throws if another run has claimed the ledger since this one first read it, or a later attempt of this one has. */
export async function checkMayClaim(store: Store, writer: Writer): Promise<void> {
  const own = epochOf(writer);
  const isRival = (epoch: string) => epoch > own || (epoch > (writer.basis ?? '') && runOf(epoch) !== writer.run);
  if ((await listNames(store, FOLDER)).some(isRival)) throw new Superseded();
}

export async function claim(store: Store, writer: Writer): Promise<string> {
  // Without the first look, a run that is refused would also stop its successor.
  await checkMayClaim(store, writer);
  await store.folder(FOLDER).write(epochOf(writer), '');
  await checkMayClaim(store, writer);
  return epochOf(writer);
}

export async function checkEpoch(store: Store, epoch: string): Promise<void> {
  if ((await latestEpoch(store)) !== epoch) throw new Superseded();
}

/** Removes what writers before `epoch` left in a folder whose names begin with their writer's epoch. */
export async function removeEarlier(store: Store, epoch: string, folder = FOLDER, kept = new Set<string>()) {
  const names = await listNames(store, folder);
  await store.folder(folder).remove(...names.filter((name) => name < epoch && !kept.has(name)));
}
