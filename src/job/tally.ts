import { plural } from '../util/plural';
import { addFindings, type Findings } from './audit';
import type { Counts } from './report';

/** What one step adds to its job. Sums of tallies stay the same size however many chunks there are. */
export interface Tally extends Partial<Counts> {
  /** The rows that the step was through with, for the progress bar. */
  rows?: number;
  /** Chunks that were written more than once. */
  retried?: number;
  /** Rows whose contents verification has compared. */
  compared?: number;
  /** Imports of which the server gave no row count. */
  uncounted?: number;
  /** Rows that a sync means to remove. */
  leaving?: number;
  /** Keys that a sync must write. */
  changed?: number;
  /** Keys that only the intents of a failed run tell of. */
  unrecorded?: number;
  /** Rejected rows whose older values stay, and those that could be the rows of any key. */
  stale?: number;
  unkeyed?: number;
  /** Rows that stay for another sync, and where the first such sync has its state. */
  kept?: number;
  keptFor?: string;
  audit?: Findings;
  /** By the position of the transform. */
  usage?: Record<number, { texts: number; tokens: number; truncated?: number }>;
  firstReject?: string;
  repeatedKeys?: string[];
  /** Rows that were written, but not as the user may expect, by the warning that they earn. */
  notices?: Record<string, { rows: number; keys: string[] }>;
}

const SUMMED = [
  'read',
  'added',
  'compared',
  'written',
  'filtered',
  'rejected',
  'unchanged',
  'superseded',
  'deleted',
  'rows',
  'retried',
  'leaving',
  'uncounted',
  'changed',
  'unrecorded',
  'stale',
  'unkeyed',
  'kept',
] as const;
export const MAX_EXAMPLES = 5;

export function addTallies(first: Tally, second: Tally): Tally {
  const sum = { ...first };
  for (const name of SUMMED) if (second[name]) sum[name] = (first[name] ?? 0) + second[name];
  for (const [step, { texts, tokens, truncated = 0 }] of Object.entries(second.usage ?? {})) {
    const before = first.usage?.[Number(step)] ?? { texts: 0, tokens: 0 };
    const cut = (before.truncated ?? 0) + truncated;
    const usage = { texts: before.texts + texts, tokens: before.tokens + tokens, ...(cut > 0 && { truncated: cut }) };
    sum.usage = { ...sum.usage, [step]: usage };
  }
  sum.firstReject ??= second.firstReject;
  if (second.audit) sum.audit = addFindings(first.audit ?? {}, second.audit);
  if (second.keptFor) sum.keptFor ??= second.keptFor;
  if (second.repeatedKeys) {
    sum.repeatedKeys = [...(first.repeatedKeys ?? []), ...second.repeatedKeys].slice(0, MAX_EXAMPLES);
  }
  for (const [text, { rows, keys }] of Object.entries(second.notices ?? {})) {
    const before = first.notices?.[text] ?? { rows: 0, keys: [] };
    const both = { rows: before.rows + rows, keys: [...before.keys, ...keys].slice(0, MAX_EXAMPLES) };
    sum.notices = { ...sum.notices, [text]: both };
  }
  return sum;
}

export function countsOf(tally: Tally): Counts {
  const {
    read = 0,
    added = 0,
    written = 0,
    filtered = 0,
    rejected = 0,
    unchanged = 0,
    superseded = 0,
    deleted = 0,
  } = tally;
  return { read, added, written, filtered, rejected, unchanged, superseded, deleted };
}

export function tooManyBadRows({ firstReject }: Tally, maxBadRows: number): string {
  const cause = maxBadRows === 0 ? 'A row is bad.' : `More than ${plural(maxBadRows, 'row')} are bad.`;
  return `${cause} ${firstReject}`;
}

/** A key in a message: quoted, and short enough for a failure that Temporal keeps. */
export function quoteKey(key: string): string {
  return JSON.stringify(key.length > 80 ? `${key.slice(0, 80)}…` : key);
}
