import type { KeyTable } from '../../formats/key-table';
import { DOUBTFUL, type Entries, UNKNOWN } from '../../state/ledger/entries';
import type { Plan } from '../plan/plan';
import { embeddedFields, isOpaque } from '../sync/hashes';
import { splits } from '../sync/keys';
import { type EXPECTED, OF_SIBLING, type STORED } from './sides';

/** `unchecked` is a match but for the vectors, and `ignored` a row that this job has no say in. */
export type Verdict = 'matching' | 'unchecked' | 'ignored' | 'missing' | 'different' | 'extra';

/** The lines of several tables by key. Of two for one key the later counts, as when they are written. */
export class LastLines<Name extends string> {
  readonly lines = new Map<string, number>();

  constructor(readonly table: KeyTable<Name>) {}

  add(from: KeyTable<Name>, isKept: (line: number) => boolean = () => true): void {
    for (let line = 0; line < from.length; line++) {
      if (!isKept(line)) continue;
      this.lines.set(from.keys[line]!, this.table.length);
      this.table.copy(from, line);
    }
  }
}

/** Says of each key of a bucket whether the collection has it as the source does. */
export class Judge {
  private readonly embeds: boolean;

  constructor(
    private readonly plan: Plan,
    readonly expected: LastLines<(typeof EXPECTED)[number]>,
    readonly stored: LastLines<(typeof STORED)[number]>,
    private readonly recorded: Entries,
  ) {
    this.embeds = embeddedFields(plan).length > 0;
  }

  /** A rejected row never hides a sound one with its key. */
  expect(table: KeyTable<(typeof EXPECTED)[number]>): void {
    this.expected.add(
      table,
      (line) => table.get(line, 'row') !== DOUBTFUL || !this.expected.lines.has(table.keys[line]!),
    );
  }

  verdict(key: string): Verdict {
    const { expected, stored, recorded, plan } = this;
    const [wanted, held] = [expected.lines.get(key), stored.lines.get(key)];
    if (wanted === undefined) return held === undefined || this.isOthers(key) ? 'ignored' : 'extra';
    const row = expected.table.get(wanted, 'row');
    if (row === DOUBTFUL) return 'ignored';
    if (held === undefined) {
      // Without embedding, only the ledger can tell that a step after it drops the row.
      const at = recorded.find(key);
      return isOpaque(plan) && at >= 0 && recorded.hash(at) === row && !recorded.hasRow(at) ? 'ignored' : 'missing';
    }
    if (expected.table.get(wanted, 'values') !== stored.table.get(held, 'values')) return 'different';
    return this.embeds
      ? this.verdictOnVectors(key, expected.table.get(wanted, 'text'), stored.table.get(held, 'vectors'))
      : 'matching';
  }

  /** The key under which the ledger has this row, or would have it. */
  ledgerKey(key: string): string | undefined {
    const wanted = this.expected.lines.get(key);
    if (wanted !== undefined) return this.expected.table.rowKey(wanted);
    if (!splits(this.plan)) return key;
    const [line] = this.ownLines(key);
    return line === undefined ? undefined : this.recorded.table.rowKey(line);
  }

  private verdictOnVectors(key: string, text: bigint, vectors: bigint): Verdict {
    const { table } = this.recorded;
    const lines = this.ownLines(key).filter((line) => table.get(line, 'text') !== UNKNOWN);
    if (lines.length === 0) return 'unchecked';
    const ofText = lines.filter((line) => table.get(line, 'text') === text).map((line) => table.get(line, 'vectors'));
    if (ofText.includes(vectors)) return 'matching';
    // The first release kept no hash of the vectors.
    return ofText.includes(UNKNOWN) ? 'unchecked' : 'different';
  }

  /** A passage may be another sync's, or one that stays while its row is rejected. */
  private isOthers(key: string): boolean {
    const { recorded } = this;
    const isKept = (line: number) => [OF_SIBLING, DOUBTFUL].includes(recorded.hash(line));
    return splits(this.plan) && recorded.rows(recorded.find(key)).some(isKept);
  }

  private ownLines(key: string): number[] {
    return this.recorded.rows(this.recorded.find(key)).filter((line) => this.recorded.hash(line) !== OF_SIBLING);
  }
}
