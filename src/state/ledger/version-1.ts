// The first release kept a whole ledger for each run, as a bundle for each bucket. It is read here, and never written.

import { readBundle } from '../../formats/bundle';
import { ALL_KEYS, type KeySelection, positionOf, reverseBits } from '../../formats/key-file';
import { KeyTable } from '../../formats/key-table';
import { MissingFile } from '../../storage/errors';
import type { Store } from '../../storage/store';
import { forEachYielding } from '../../util/for-each-yielding';
import { type LedgerFile, type Lines, NO_ROW, noLines, UNKNOWN } from './entries';
import { listNames } from './epochs';

export const VERSION_1_FILES = 'ledgers';
const FORMAT = { kind: 'ledger', version: 1 };
const COLUMNS = ['hash', 'text', 'stored'] as const;

export interface Version1 {
  ledger: string;
  buckets: number;
  rows: number;
}

export async function version1Files(store: Store, { ledger, buckets, rows }: Version1): Promise<LedgerFile[]> {
  const folder = `${VERSION_1_FILES}/${ledger}`;
  // Of each bucket's attempts the latest counts.
  const latest = new Map((await listNames(store, folder)).map((name) => [Number.parseInt(name, 10), name]));
  return Array.from({ length: buckets }, (_, bucket) => {
    if (!latest.has(bucket)) throw new MissingFile(store.url(`${folder}/${String(bucket).padStart(7, '0')}`));
    const start = reverseBits(bucket);
    const range = { start, end: start + ALL_KEYS.end / buckets };
    return { name: `${folder}/${latest.get(bucket)}`, ...range, lines: Math.ceil(rows / buckets), isVersion1: true };
  });
}

export async function readVersion1(store: Store, name: string, selection: KeySelection): Promise<Lines[]> {
  const table = KeyTable.decode(COLUMNS, (await readBundle(FORMAT, store, name)).sections[0]!);
  const isSelected = (key: string) =>
    'start' in selection ? positionOf(key) >= selection.start && positionOf(key) < selection.end : selection.has(key);
  const lines = noLines();
  await forEachYielding(table.keys, (key, line) => {
    const vectors = table.get(line, 'stored') ? UNKNOWN : NO_ROW;
    if (isSelected(key)) lines.add(key, table.get(line, 'hash'), table.get(line, 'text'), vectors);
  });
  return [lines];
}
