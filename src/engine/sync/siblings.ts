// Several syncs may write one collection, and a row may move from the source of one to that of another.

import type { KeyTable } from '../../formats/key-table';
import { TransientError } from '../../job/errors';
import { addDoubts, type LedgerReader, readLedger } from '../../state/ledger';
import { type Lines, noLines } from '../../state/ledger/entries';
import type { Store } from '../../storage/store';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { type Checkpoint, isLostFrom, syncIdentity, syncsOf, withRemedy } from './checkpoint';

export interface Held {
  /** The keys of the rows that another sync holds. */
  held: Set<string>;
  /** Each such sync, with its own lines for them. */
  holders: [Store, Lines][];
}

export async function heldBySiblings(context: JobContext, plan: Plan, rows: KeyTable<string>): Promise<Held> {
  const result: Held = { held: new Set(), holders: [] };
  if (rows.length === 0) return result;
  const wanted = new Set(rows.keys.map((_, line) => rows.rowKey(line)));
  for (const ledger of await siblingsOf(context, plan)) {
    const entries = await readOrRetry(ledger, new Set(rows.keys));
    const { table } = entries;
    const lines = noLines();
    for (let line = 0; line < table.length; line++) {
      if (!entries.isRow(line) || !wanted.has(table.rowKey(line))) continue;
      result.held.add(table.rowKey(line));
      lines.copy(table, line);
    }
    if (lines.length > 0) result.holders.push([ledger.store, lines]);
  }
  return result;
}

/**
 * Such a row may have this sync's values, or have just been deleted by it, so its holder must look at it again. The doubt
 * names the row, since the holder may be forgetting it at this very moment, in the belief that this sync keeps it.
 */
export async function handOver(context: JobContext, plan: Plan, rows: KeyTable<string>, earlier: Held): Promise<void> {
  // Asked again, for a sync that has taken a row while this attempt was stalled.
  const { holders } = await heldBySiblings(context, plan, rows);
  for (const [store, lines] of [...earlier.holders, ...holders]) await addDoubts(store, lines);
}

/** The ledgers of the collection's other syncs, but for those that a sync has left behind under a former name. */
export async function siblingsOf({ state }: JobContext, { job, sink }: Plan): Promise<LedgerReader[]> {
  const syncs = syncsOf(state, sink.id!);
  const own = syncIdentity(job);
  const names = new Set<string>();
  for await (const { key } of syncs.list()) names.add(key.split('/')[0]!);
  if ([...names].every((name) => name === own)) return [];

  const all: { name: string; checkpoint: Checkpoint; ledger: LedgerReader }[] = [];
  for (const name of names) {
    const store = syncs.folder(name);
    const { manifest, ledger } = await readLedger<Checkpoint>(store).catch((error) => {
      throw withRemedy(store, error);
    });
    if (manifest) all.push({ name, checkpoint: manifest.checkpoint, ledger });
  }
  const isRenamed = (former: Checkpoint) => all.some(({ checkpoint }) => continues(checkpoint, former));
  return all.filter(({ name, checkpoint }) => name !== own && !isRenamed(checkpoint)).map(({ ledger }) => ledger);
}

/** Whether a sync began as the same job, after the last run of `former`. */
function continues({ firstStamp, fingerprint, formerFingerprints = [] }: Checkpoint, former: Checkpoint): boolean {
  return former.stamp < firstStamp && [fingerprint, ...formerFingerprints].includes(former.fingerprint);
}

async function readOrRetry(ledger: LedgerReader, keys: Set<string>) {
  try {
    return await ledger.read(keys);
  } catch (error) {
    if (!isLostFrom(ledger.store, error)) throw error;
    const now = await readLedger(ledger.store);
    if (JSON.stringify(now.ledger.snapshot.files) === JSON.stringify(ledger.snapshot.files))
      throw withRemedy(ledger.store, error);
    throw new TransientError('Another sync of the collection has just committed.', { cause: error });
  }
}
