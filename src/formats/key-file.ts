// A table of keys in blocks by hash, so that a bucket of keys is one ranged read, and so is a single key.

import type { Store } from '../storage/store';
import { forEachYielding } from '../util/for-each-yielding';
import { mapAhead } from '../util/map-ahead';
import { openBlocks, packBlocks } from './block-file';
import { hashKey, KeyTable } from './key-table';

/** The keys whose `positionOf` is at least `start` and below `end`. */
export interface KeyRange {
  start: number;
  end: number;
}

export const ALL_KEYS: KeyRange = { start: 0, end: 2 ** 32 };

const FORMAT = { kind: 'keys', version: 1 };
const LINES_A_BLOCK = 256;
/** The index of this many comes with the first read. */
const MAX_BLOCKS = 1024;
/** Blocks this close are cheaper to read along than to ask for apart. */
const MAX_GAP = 4;
const READS_AT_ONCE = 8;

/** The key's hash with its bits reversed, which makes each bucket of `bucketOf` one range. */
export function positionOf(key: string): number {
  return reverseBits(hashKey(key));
}

export function reverseBits(word: number): number {
  word = ((word & 0x55555555) << 1) | ((word >>> 1) & 0x55555555);
  word = ((word & 0x33333333) << 2) | ((word >>> 2) & 0x33333333);
  word = ((word & 0x0f0f0f0f) << 4) | ((word >>> 4) & 0x0f0f0f0f);
  return ((word << 24) | ((word & 0xff00) << 8) | ((word >>> 8) & 0xff00) | (word >>> 24)) >>> 0;
}

export function bucketRange(bucket: number, buckets: number): KeyRange {
  const border = (index: number) => Math.floor((index / buckets) * ALL_KEYS.end);
  return { start: border(bucket), end: border(bucket + 1) };
}

export function overlaps(one: KeyRange, other: KeyRange): boolean {
  return one.start < other.end && other.start < one.end;
}

function contains({ start, end }: KeyRange, position: number): boolean {
  return start <= position && position < end;
}

function blockOf({ start, end }: KeyRange, blocks: number, position: number): number {
  return Math.floor(((position - start) * blocks) / (end - start));
}

/** Every key must lie in `range`. The lines of one key keep their order. */
export async function packKeys(table: KeyTable<string>, range = ALL_KEYS): Promise<Uint8Array> {
  const count = Math.min(MAX_BLOCKS, 2 ** Math.ceil(Math.log2(Math.max(1, table.length / LINES_A_BLOCK))));
  const tables = Array.from({ length: count }, () => new KeyTable(table.names));
  await forEachYielding(table.keys, (key, line) => tables[blockOf(range, count, positionOf(key))]!.copy(table, line));
  const blocks: Uint8Array[] = [];
  await forEachYielding(tables, (block) => blocks.push(block.encode()));
  return packBlocks(FORMAT, { start: range.start, end: range.end }, blocks);
}

/** Which lines to read: those of a range, or of some keys. */
export type KeySelection = KeyRange | ReadonlySet<string>;

/** The selected lines of a file, in several tables. All lines of one key are in the same. */
export async function readKeys<Name extends string>(
  names: readonly Name[],
  store: Store,
  name: string,
  selection: KeySelection,
): Promise<KeyTable<Name>[]> {
  const { meta: range, count, read } = await openBlocks<KeyRange>(FORMAT, store, name);
  const blockAt = (position: number) => blockOf(range, count, position);
  const tables: KeyTable<Name>[] = [];

  if ('start' in selection) {
    if (!overlaps(range, selection)) return [];
    const first = blockAt(Math.max(selection.start, range.start));
    const blocks = await read(first, blockAt(Math.min(selection.end, range.end) - 1) + 1);
    await forEachYielding(blocks, (bytes, at) => {
      const table = KeyTable.decode(names, bytes);
      const isAtBorder = at === 0 || at === blocks.length - 1;
      tables.push(isAtBorder ? linesWhere(table, (key) => contains(selection, positionOf(key))) : table);
    });
    return tables;
  }

  const wanted = new Set<number>();
  await forEachYielding(selection, (key) => {
    const position = positionOf(key);
    if (contains(range, position)) wanted.add(blockAt(position));
  });
  for await (const blocks of mapAhead(runsOf(wanted), ([first, end]) => read(first, end), READS_AT_ONCE)) {
    await forEachYielding(blocks, (bytes) =>
      tables.push(linesWhere(KeyTable.decode(names, bytes), (key) => selection.has(key))),
    );
  }
  return tables;
}

/** The selected lines of several files, in the files' order. */
export async function* readKeyFiles<Name extends string>(
  names: readonly Name[],
  store: Store,
  files: AsyncIterable<string> | Iterable<string>,
  selection: KeySelection,
): AsyncIterable<KeyTable<Name>> {
  for await (const tables of mapAhead(files, (file) => readKeys(names, store, file, selection), READS_AT_ONCE))
    yield* tables;
}

function runsOf(blocks: Set<number>): [first: number, end: number][] {
  const runs: [number, number][] = [];
  for (const block of [...blocks].sort((a, b) => a - b)) {
    const last = runs.at(-1);
    if (last && block - last[1] <= MAX_GAP) last[1] = block + 1;
    else runs.push([block, block + 1]);
  }
  return runs;
}

function linesWhere<Name extends string>(table: KeyTable<Name>, isKept: (key: string) => boolean): KeyTable<Name> {
  const kept = new KeyTable(table.names);
  for (let line = 0; line < table.length; line++) if (isKept(table.keys[line]!)) kept.copy(table, line);
  return kept;
}
