import { packBundle, readBundle } from '../../formats/bundle';
import { MissingFile } from '../../storage/errors';
import type { Store } from '../../storage/store';
import type { LedgerFile } from './entries';
import { listNames } from './epochs';
import { type Version1, version1Files } from './version-1';

/** Where version 1 kept its state, so that a worker of that time finds version 2 and refuses it. */
export const MANIFESTS = 'state/0000000';
const FORMAT = { kind: 'sync', version: 2 };

export interface Totals {
  lines: number;
  /** Keys that have rows. */
  keys: number;
  rows: number;
}

/** What a commit leaves. It is written last, and the one of the highest epoch holds. */
export interface Manifest<Checkpoint> {
  /** The oldest first. */
  files: LedgerFile[];
  totals: Totals;
  /** Tells a commit that is repeated that it has happened. */
  id?: string;
  /** Whatever the ledger's user must remember with it. In version 1, all of the state. */
  checkpoint: Checkpoint;
  attachment?: Uint8Array;
  isVersion1?: true;
}

export async function readManifest<Checkpoint>(store: Store): Promise<Manifest<Checkpoint> | undefined> {
  let name = (await listNames(store, MANIFESTS)).at(-1);
  while (name !== undefined) {
    try {
      return await openManifest(store, name);
    } catch (error) {
      // A commit may have replaced it since it was listed.
      const latest = error instanceof MissingFile ? (await listNames(store, MANIFESTS)).at(-1) : name;
      if (latest === name) throw error;
      name = latest;
    }
  }
  return undefined;
}

async function openManifest<Checkpoint>(store: Store, name: string): Promise<Manifest<Checkpoint>> {
  type Meta = Manifest<Checkpoint> | (Checkpoint & Version1);
  const { meta, sections } = await readBundle<Meta & object>(FORMAT, store.folder(MANIFESTS), name);
  const [attachment] = sections;
  if (!('ledger' in meta)) return { ...meta, attachment };
  const totals = { lines: meta.rows, keys: meta.rows, rows: meta.rows };
  return { files: await version1Files(store, meta), totals, checkpoint: meta, attachment, isVersion1: true };
}

export function writeManifest(store: Store, name: string, { attachment, ...meta }: Manifest<unknown>): Promise<void> {
  return store.folder(MANIFESTS).write(name, packBundle(FORMAT, meta, attachment ? [attachment] : []));
}

export const NO_TOTALS: Totals = { lines: 0, keys: 0, rows: 0 };

export function addTotals(one: Totals, other: Totals): Totals {
  return { lines: one.lines + other.lines, keys: one.keys + other.keys, rows: one.rows + other.rows };
}
