// Decides what to do about each key of a bucket, from what the source showed and what the ledger knows.

import type { KeyRange } from '../../formats/key-file';
import { KeyTable } from '../../formats/key-table';
import { forEachYielding } from '../../util/for-each-yielding';
import { DOUBTFUL, ENTRY, FILTERED, type Lines, NO_ROW, noLines, UNKNOWN } from './entries';
import type { LedgerReader } from './index';
import { Seen, type Sightings } from './sightings';

/** A changed key's lines in the ledger, or one that says `NO_ROW`; with the number of its row in its chunk. */
export const CHANGE = [...ENTRY, 'row'] as const;
export type Changes = KeyTable<(typeof CHANGE)[number]>;

export interface CompareRules {
  /** Whether every key of the source was seen, so that one which was not has left it. */
  isComplete: boolean;
  deletes: boolean;
  /** Leaves every key alone that is not doubtful. */
  onlyDoubts?: boolean;
  /** Leaves every key alone that was not seen, even if it is doubtful. */
  leavesDoubts?: boolean;
  /** Adds sightings of these keys, `absent` too. Undefined where the source cannot be read by key. */
  readAgain?(keys: string[]): Promise<void>;
}

export interface Comparison {
  /** By chunk, the rows to write. */
  changes: Map<number, Changes>;
  /** The outcomes of the keys that have no row to write, as `settle` takes them. */
  outcomes: Lines;
  counts: {
    changed: number;
    unchanged: number;
    filtered: number;
    /** Keys whose rows are to be deleted. */
    leaving: number;
    /** Keys that may have rows, which only intents tell of. */
    unrecorded: number;
    /** Rejected rows whose older values the collection keeps. */
    stale: number;
  };
}

export async function compare(
  ledger: LedgerReader,
  range: KeyRange,
  sightings: Sightings,
  { isComplete, deletes, onlyDoubts, leavesDoubts, readAgain }: CompareRules,
): Promise<Comparison> {
  const doubtful = leavesDoubts ? new Set<string>() : await ledger.doubtfulKeys(range);
  const known = await ledger.read(
    onlyDoubts ? doubtful : isComplete ? range : new Set([...sightings.keys(), ...doubtful]),
  );

  const result: Comparison = {
    changes: new Map(),
    outcomes: noLines(),
    counts: { changed: 0, unchanged: 0, filtered: 0, leaving: 0, unrecorded: 0, stale: 0 },
  };
  const { changes, outcomes, counts } = result;
  const unread: string[] = [];

  function change(key: string, at: number, now: number): void {
    const chunk = sightings.chunk(now);
    if (!changes.has(chunk)) changes.set(chunk, new KeyTable(CHANGE));
    const table = changes.get(chunk)!;
    const row = BigInt(sightings.row(now));
    counts.changed++;
    if (at < 0) table.add(key, UNKNOWN, UNKNOWN, NO_ROW, row);
    for (const line of known.lines(at)) {
      table.copy(known.table, line);
      table.set(table.length - 1, 'row', row);
    }
  }

  function leave(key: string, at: number, hash: bigint): void {
    const isRecorded = known.hash(at) === hash && !known.hasRow(at);
    if (known.isDoubtful(at) || (deletes && !isRecorded)) outcomes.add(key, hash, UNKNOWN, NO_ROW);
    if (deletes && known.hasRow(at)) counts.leaving++;
  }

  function decide(key: string, at: number, now: number, isFinal: boolean): void {
    const seen = sightings.seen(now);
    if (onlyDoubts && !known.isDoubtful(at)) {
      if (seen === Seen.live) counts.unchanged++;
    } else if (seen === Seen.live) {
      if (sightings.hash(now) !== known.hash(at)) change(key, at, now);
      else counts[known.hasRow(at) ? 'unchanged' : 'filtered']++;
    } else if (seen === Seen.rejected) {
      outcomes.add(key, DOUBTFUL, UNKNOWN, NO_ROW);
      if (known.hasRow(at)) counts.stale++;
    } else if (seen === Seen.filtered) leave(key, at, FILTERED);
    else if (seen === Seen.absent || (seen === Seen.nothing && isComplete)) leave(key, at, UNKNOWN);
    else if (known.isDoubtful(at) || (seen === Seen.listed && !known.exists(at))) {
      if (isFinal) outcomes.add(key, DOUBTFUL, UNKNOWN, NO_ROW);
      else unread.push(key);
    }
  }

  const isSighted = new Uint8Array(known.table.length);
  await forEachYielding(sightings.entries(), ([key, now]) => {
    const at = known.find(key);
    if (at >= 0) isSighted[at] = 1;
    decide(key, at, now, false);
  });
  await forEachYielding(known.entries(), ([key, at]) => isSighted[at] || decide(key, at, -1, false));
  if (unread.length > 0) await readAgain?.(unread);
  await forEachYielding(unread, (key) => decide(key, known.find(key), sightings.find(key), true));
  await forEachYielding(doubtful, (key) => {
    const at = known.find(key);
    if (known.hasRow(at) && known.recordedRows(at).length === 0) counts.unrecorded++;
  });
  return result;
}
