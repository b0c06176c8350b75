// Turns what became of each key into its next entry, and finds the rows that must go.

import { forEachYielding } from '../../util/for-each-yielding';
import { DOUBTFUL, type Entries, FILTERED, type Lines, NO_ROW, noLines, UNKNOWN } from './entries';
import { NO_TOTALS, type Totals } from './manifest';

export interface SettleRules {
  deletes: boolean;
  /** Whether a row that was read owns exactly the rows that it now gives, even none, whatever `deletes` says. */
  ownsRows: boolean;
}

export interface Settlement {
  entries: Lines;
  totals: Totals;
  /** Rows to delete. Those that only an intent told of, and may not be there, are `DOUBTFUL`. */
  removals: Lines;
  /** Keys for the next run to look at again. */
  doubts: string[];
}

/**
 * A key's outcome is the rows that were written for it, or a line that says `NO_ROW`. That line's hash is the row's if a
 * late step dropped it, `FILTERED` if an early one did, and `UNKNOWN` if it has left the source. A last line that is
 * `DOUBTFUL` says that the row was rejected, in whole or in part.
 */
export async function settle(outcomes: Entries, known: Entries, rules: SettleRules): Promise<Settlement> {
  const result: Settlement = { entries: noLines(), totals: { ...NO_TOTALS }, removals: noLines(), doubts: [] };
  const { entries, totals, removals } = result;

  function replace(now: number, at: number): void {
    for (const line of outcomes.lines(now)) entries.copy(outcomes.table, line);
    if (at < 0) return;
    const handled = new Set(outcomes.rows(now).map((line) => outcomes.table.rowKey(line)));
    for (const line of known.rows(at)) {
      if (!handled.has(known.table.rowKey(line))) removals.copy(known.table, line);
      handled.add(known.table.rowKey(line));
    }
  }

  /** Every row that may be there stays in the entry, under a hash that no row of the source has. */
  function keepAll(key: string, now: number, at: number): void {
    const kept = new Set<string>();
    const keep = ({ table }: Entries, line: number) => {
      const [rowKey, vectors] = [table.rowKey(line), table.get(line, 'vectors')];
      // With no hash of its vectors, a row cannot show whether a doubtful write has replaced them.
      const text = vectors === UNKNOWN && known.isDoubtful(at) ? UNKNOWN : table.get(line, 'text');
      const identity = `${text} ${vectors} ${rowKey}`;
      if (!kept.has(identity)) entries.addRow(key, rowKey, UNKNOWN, text, vectors);
      kept.add(identity);
    };
    for (const line of known.rows(at)) keep(known, line);
    for (const line of outcomes.rows(now)) keep(outcomes, line);
  }

  /** Adds a key's lines to the totals, or takes them away. */
  function count(table: Lines, lines: number[], sign: number): void {
    const rows = lines.filter((line) => table.get(line, 'vectors') !== NO_ROW);
    const isRemoved = rows.length === 0 && lines.every((line) => table.get(line, 'hash') === UNKNOWN);
    totals.lines += isRemoved ? 0 : sign * lines.length;
    totals.keys += sign * Math.min(1, rows.length);
    totals.rows += sign * (rows.length > 1 ? new Set(rows.map((line) => table.rowKey(line))).size : rows.length);
  }

  await forEachYielding(outcomes.entries(), ([key, now]) => {
    const [at, first] = [known.find(key), entries.length];
    const hash = outcomes.hash(now);
    const mayRemove =
      outcomes.hasRow(now) || rules.deletes || (rules.ownsRows && hash !== UNKNOWN && hash !== FILTERED);
    if (hash === DOUBTFUL) result.doubts.push(key);
    if (hash !== DOUBTFUL && (mayRemove || !known.hasRow(at))) replace(now, at);
    else keepAll(key, now, at);
    if (entries.length === first) return;

    const added = Array.from({ length: entries.length - first }, (_, offset) => first + offset);
    const recorded = known.lines(at).filter((line) => !known.isDoubtful(line));
    count(entries, added, 1);
    count(known.table, recorded, -1);
  });
  return result;
}
