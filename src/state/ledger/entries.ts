import type { KeyRange } from '../../formats/key-file';
import { KeyTable } from '../../formats/key-table';

/**
 * A key's entry has a line for each row that the collection holds for it, or one line that says `NO_ROW`.
 * - `hash`: of the source's row.
 * - `text`: of what was embedded for this row.
 * - `vectors`: of the vectors that were made of that text, as they are stored.
 */
export const ENTRY = ['hash', 'text', 'vectors'] as const;
export type Lines = KeyTable<(typeof ENTRY)[number]>;

/** In place of any hash. An entry with this `hash` and `NO_ROW` removes the key from the ledger. */
export const UNKNOWN = 0n;
/** As `hash`: a write of this row may or may not have arrived, so the key must be looked at again. */
export const DOUBTFUL = 1n;
/** As `hash`: the source has the row, and a step drops it. */
export const FILTERED = 2n;
/** As `vectors`. */
export const NO_ROW = 1n;

/** A file of entries, for a range of keys. */
export interface LedgerFile extends KeyRange {
  name: string;
  lines: number;
  isVersion1?: true;
}

export function noLines(): Lines {
  return new KeyTable(ENTRY);
}

/** Lines that make these keys doubtful, and name no row. */
export function doubtsAbout(keys: Iterable<string>): Lines {
  const lines = noLines();
  for (const key of keys) lines.add(key, DOUBTFUL, UNKNOWN, NO_ROW);
  return lines;
}

/** Lines by key. Those of intents come after a key's entry, so its last line tells whether it is doubtful. */
export class Entries {
  readonly table = noLines();
  private readonly last = new Map<string, number>();
  private readonly previous: number[] = [];

  /** Adds the lines of a table, but for those of keys that had one among the first `hiddenBy`. */
  add(from: KeyTable<string>, hiddenBy = 0): void {
    for (let line = 0; line < from.length; line++) {
      const key = from.keys[line]!;
      const previous = this.last.get(key) ?? -1;
      if (previous >= 0 && previous < hiddenBy) continue;
      this.last.set(key, this.table.length);
      this.previous.push(previous);
      this.table.copy(from, line);
    }
  }

  get size(): number {
    return this.last.size;
  }

  entries(): Iterable<[key: string, at: number]> {
    return this.last;
  }

  keys(): Iterable<string> {
    return this.last.keys();
  }

  /** The key's last line, which stands for it in the other methods; or -1. */
  find(key: string): number {
    return this.last.get(key) ?? -1;
  }

  hash(at: number): bigint {
    return at < 0 ? UNKNOWN : this.table.get(at, 'hash');
  }

  /** Whether the ledger says anything of the key. */
  exists(at: number): boolean {
    return this.hash(at) !== UNKNOWN || this.hasRow(at);
  }

  isDoubtful(at: number): boolean {
    return this.hash(at) === DOUBTFUL;
  }

  /** Whether the collection may hold a row for the key. */
  hasRow(at: number): boolean {
    for (let line = at; line >= 0; line = this.previous[line]!) if (this.isRow(line)) return true;
    return false;
  }

  isRow(line: number): boolean {
    return this.table.get(line, 'vectors') !== NO_ROW;
  }

  /** All of the key's lines, in the order in which they were added. */
  lines(at: number): number[] {
    const lines = [];
    for (let line = at; line >= 0; line = this.previous[line]!) lines.push(line);
    return lines.reverse();
  }

  /** The lines of the rows that the collection may hold for the key. */
  rows(at: number): number[] {
    return this.lines(at).filter((line) => this.isRow(line));
  }

  /** Of those, the ones that are in the key's entry and not just in an intent. */
  recordedRows(at: number): number[] {
    return this.rows(at).filter((line) => !this.isDoubtful(line));
  }
}
