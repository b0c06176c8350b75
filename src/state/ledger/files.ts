// The entries lie in immutable files, each for a range of keys. A later file's entry hides an earlier one's.

import { randomUUID } from 'node:crypto';
import { sum } from '../../data/numbers';
import { ALL_KEYS, type KeyRange, type KeySelection, overlaps, packKeys, readKeys } from '../../formats/key-file';
import type { Store } from '../../storage/store';
import { forEachYielding } from '../../util/for-each-yielding';
import { mapAhead } from '../../util/map-ahead';
import { ENTRY, Entries, type LedgerFile, type Lines, noLines } from './entries';
import { readVersion1 } from './version-1';

export const FILES = 'files';
const READS_AT_ONCE = 8;
/** Deltas of up to this many lines in all are merged as a run commits. */
const SMALL_LINES = 20_000;
/** Looking a key up takes a read of each file that may have it. */
const MAX_DEPTH = 24;

export async function writeFile(store: Store, epoch: string, lines: Lines, range: KeyRange): Promise<LedgerFile> {
  const name = `${epoch}-${randomUUID()}`;
  await store.folder(FILES).write(name, await packKeys(lines, range));
  return { name, start: range.start, end: range.end, lines: lines.length };
}

export async function readFiles(store: Store, files: LedgerFile[], selection: KeySelection): Promise<Entries> {
  const entries = new Entries();
  const relevant = files.filter((file) => ('start' in selection ? overlaps(file, selection) : selection.size > 0));
  const read = ({ name, isVersion1 }: LedgerFile) =>
    isVersion1 ? readVersion1(store, name, selection) : readKeys(ENTRY, store.folder(FILES), name, selection);
  for await (const tables of mapAhead(relevant.toReversed(), read, READS_AT_ONCE)) {
    const newer = entries.table.length;
    await forEachYielding(tables, (table) => entries.add(table, newer));
  }
  return entries;
}

/** What `files` say of a range. Where they are all that there is, removed keys need no line any more. */
export async function mergeFiles(store: Store, files: LedgerFile[], range: KeyRange, areAll: boolean): Promise<Lines> {
  const entries = await readFiles(store, files, range);
  if (!areAll) return entries.table;
  const merged = noLines();
  await forEachYielding(entries.table.keys, (_, line) => entries.exists(line) && merged.copy(entries.table, line));
  return merged;
}

/** Merges the latest files while they are small and of like size, so that each line is rewritten a few times only. */
export async function mergeSmallFiles(store: Store, epoch: string, files: LedgerFile[], added: number) {
  let [first, lines] = [files.length, 0];
  for (; first > 0; first--) {
    const next = files[first - 1]!.lines;
    const isNew = first > files.length - added;
    if (lines + next > SMALL_LINES || !(isNew || next <= 2 * lines)) break;
    lines += next;
  }
  if (files.length - first < 2) return files;
  const merged = await mergeFiles(store, files.slice(first), ALL_KEYS, first === 0);
  return [...files.slice(0, first), await writeFile(store, epoch, merged, ALL_KEYS)];
}

/** `lines` is how many a single layer of files would have. */
export function needsCompaction(files: LedgerFile[], lines: number): boolean {
  const depth = sum(files.map(({ start, end }) => end - start)) / ALL_KEYS.end;
  return depth > MAX_DEPTH || sum(files.map((file) => file.lines)) > 1.5 * lines + SMALL_LINES;
}
