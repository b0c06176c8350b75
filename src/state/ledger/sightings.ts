import { KeyTable } from '../../formats/key-table';
import { MAX_EXAMPLES } from '../../job/tally';

/** What a run saw of a key in the source. Where it saw several things, the highest holds, and of equals the last. */
export const Seen = { nothing: 0, listed: 1, absent: 2, filtered: 3, rejected: 4, live: 5 } as const;

/** `place` is what was seen, plus 8 times the row's number in the staged rows of its chunk. */
export const SIGHTING = ['place', 'hash'] as const;
const KINDS = 8;

export class SightingTable extends KeyTable<(typeof SIGHTING)[number]> {
  constructor() {
    super(SIGHTING);
  }

  note(key: string, seen: number, row = 0, hash = 0n): void {
    this.add(key, BigInt(seen + KINDS * row), hash);
  }

  keysSeenAs(seen: number): string[] {
    return this.keys.filter((_, line) => Number(this.get(line, 'place')) % KINDS === seen);
  }
}

/** For each key of a bucket, the sighting that counts. */
export class Sightings {
  /** How many rows gave way to a later one of their key, and the first of those keys. */
  readonly duplicates = { count: 0, keys: [] as string[] };
  private readonly index = new Map<string, number>();
  private readonly table = new KeyTable(SIGHTING);
  private readonly places: number[] = [];
  private readonly chunks: number[] = [];

  /** Chunks must come in their order. */
  add(from: KeyTable<(typeof SIGHTING)[number]>, chunk: number): void {
    for (let line = 0; line < from.length; line++) {
      const key = from.keys[line]!;
      const place = Number(from.get(line, 'place'));
      const earlier = this.seen(this.find(key));
      if (place % KINDS < earlier) continue;
      if (earlier === Seen.live && ++this.duplicates.count <= MAX_EXAMPLES) this.duplicates.keys.push(key);
      this.index.set(key, this.table.length);
      this.table.copy(from, line);
      this.places.push(place);
      this.chunks.push(chunk);
    }
  }

  entries(): Iterable<[key: string, at: number]> {
    return this.index;
  }

  keys(): Iterable<string> {
    return this.index.keys();
  }

  /** What stands for the key in the other methods; or -1. */
  find(key: string): number {
    return this.index.get(key) ?? -1;
  }

  seen(at: number): number {
    return at < 0 ? Seen.nothing : this.places[at]! % KINDS;
  }

  row(at: number): number {
    return Math.floor(this.places[at]! / KINDS);
  }

  chunk(at: number): number {
    return this.chunks[at]!;
  }

  hash(at: number): bigint {
    return this.table.get(at, 'hash');
  }
}
