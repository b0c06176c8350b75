// Several syncs may write one collection, and a row may move from the source of one to that of another.

import type { KeyTable } from '../../formats/key-table';
import { TransientError } from '../../job/errors';
import { addDoubts, type LedgerReader, readLedger } from '../../state/ledger';
import { type Lines, noLines } from '../../state/ledger/entries';
import type { Store } from '../../storage/store';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { isLostFrom, listSyncs, syncIdentity, withRemedy } from './checkpoint';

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

export async function siblingsOf({ state }: JobContext, { job, sink }: Plan): Promise<LedgerReader[]> {
  return (await listSyncs(state, sink.id!, syncIdentity(job))).map(({ ledger }) => ledger);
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
