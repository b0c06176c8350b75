// An intent names rows that are about to be written or deleted. Until it is removed, their keys are doubtful.

import { randomUUID } from 'node:crypto';
import { ALL_KEYS, type KeySelection, packKeys, readKeys } from '../../formats/key-file';
import { unlessMissing } from '../../storage/errors';
import type { Store } from '../../storage/store';
import { mapAhead } from '../../util/map-ahead';
import { DOUBTFUL, ENTRY, type Lines, noLines } from './entries';
import { listNames } from './epochs';

const FOLDER = 'intents';
/** A write that follows an intent has arrived within this time, or never will. */
export const LATE_WRITE_MS = 5 * 60_000;
const READS_AT_ONCE = 8;
/** Every bucket opens every intent, so more than this many are merged. */
const MANY = 32;
const LINES_IN_MERGED = 500_000;

/** Names are `<time>-<lines>-<uuid>`. */
const timeOf = (name: string) => Number(name.split('-')[0]);
export const linesOf = (name: string) => Number(name.split('-')[1]);

export function listIntents(store: Store): Promise<string[]> {
  return listNames(store, FOLDER);
}

/** `atMs` is 0 for keys that are only to be looked at again, with no write that could arrive late. */
export async function writeIntent(store: Store, lines: Lines, atMs: number): Promise<string> {
  const doubtful = noLines();
  for (let line = 0; line < lines.length; line++) {
    doubtful.copy(lines, line);
    doubtful.set(line, 'hash', DOUBTFUL);
  }
  const name = `${String(atMs).padStart(15, '0')}-${lines.length}-${randomUUID()}`;
  await store.folder(FOLDER).write(name, await packKeys(doubtful));
  return name;
}

/** One that is gone was removed by a writer that had already recorded its outcome. */
export async function* readIntents(store: Store, names: string[], selection: KeySelection): AsyncIterable<Lines> {
  const read = (name: string) => readKeys(ENTRY, store.folder(FOLDER), name, selection).catch(unlessMissing);
  for await (const tables of mapAhead(names, read, READS_AT_ONCE)) yield* tables ?? [];
}

export function removeIntents(store: Store, names: string[]): Promise<void> {
  return store.folder(FOLDER).remove(...names);
}

/** Those that a run may remove if it has looked at their keys after `atMs`. */
export function settledBy(names: string[], atMs: number): string[] {
  return names.filter((name) => timeOf(name) + LATE_WRITE_MS <= atMs);
}

/** Gives the intents that stand for these. `checkEpoch` keeps a successor from listing only those that are removed. */
export async function mergeIntents(store: Store, names: string[], checkEpoch: () => Promise<void>): Promise<string[]> {
  if (names.length <= MANY) return names;
  const merged: string[] = [];
  for (const group of groupsOf(names)) {
    if (group.length === 1) {
      merged.push(group[0]!);
      continue;
    }
    const all = noLines();
    for await (const lines of readIntents(store, group, ALL_KEYS)) all.copyAll(lines);
    merged.push(await writeIntent(store, all, timeOf(group.at(-1)!)));
    await checkEpoch();
    await removeIntents(store, group);
  }
  return merged;
}

function groupsOf(names: string[]): string[][] {
  const groups: string[][] = [];
  let lines = Number.POSITIVE_INFINITY;
  for (const name of names) {
    if (lines + linesOf(name) > LINES_IN_MERGED) {
      groups.push([]);
      lines = 0;
    }
    groups.at(-1)!.push(name);
    lines += linesOf(name);
  }
  return groups;
}
