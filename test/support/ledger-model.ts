// A table, a collection and syncs between them, in memory. The syncs use the real ledger in the order of a real run.
import { seededRandom } from '../../chaos/random.mjs';
import { syncStore } from '../../src/engine/sync/checkpoint';
import { handOver, heldBySiblings } from '../../src/engine/sync/siblings';
import { bucketRange, positionOf } from '../../src/formats/key-file';
import { addDoubts, LedgerWriter, readLedger } from '../../src/state/ledger';
import { compare } from '../../src/state/ledger/compare';
import { doubtsAbout, Entries, noLines } from '../../src/state/ledger/entries';
import { latestEpoch, Superseded } from '../../src/state/ledger/epochs';
import { LATE_WRITE_MS } from '../../src/state/ledger/intents';
import { settle } from '../../src/state/ledger/settle';
import { Seen, Sightings, SightingTable } from '../../src/state/ledger/sightings';
import { MissingFile } from '../../src/storage/errors';
import { MemoryStore } from '../../src/storage/memory';

const KEYS = ['a', 'b', 'c', 'd', 'e', 'f'];
const RUNS_A_HISTORY = 6;
const RULES = { deletes: true, ownsRows: false };
const forever = new Promise(() => {});

/** `store`, where each call first awaits `gate`, and `list` leaves out what `isHidden` says. */
class GatedStore {
  constructor(
    private readonly store,
    private readonly gate,
    private readonly isHidden,
  ) {}

  read = this.gated('read');
  stat = this.gated('stat');
  write = this.gated('write');
  remove = this.gated('remove');
  clear = this.gated('clear');

  url(key) {
    return this.store.url(key);
  }

  folder(path) {
    return new GatedStore(this.store.folder(path), this.gate, this.isHidden);
  }

  async *list(prefix) {
    await this.gate();
    for await (const file of this.store.list(prefix)) if (!this.isHidden(this.url(file.key))) yield file;
  }

  private gated(method: string) {
    return async (...args) => {
      await this.gate();
      return this.store[method](...args);
    };
  }
}

export class World {
  now = 1e12;
  /** By key: its value, the syncs whose sources have it, and the version of its last change. */
  readonly table = new Map<string, { value: bigint; syncs: string[]; version: number }>();
  readonly collection = new Map<string, bigint>();
  readonly seen = { crashes: 0, wakes: 0, lateWrites: 0, compactions: 0 };
  private readonly state = new MemoryStore();
  private readonly random;
  private readonly syncs: string[];
  private late: { dueMs: number; arrive(): void }[] = [];
  private readonly stalled: (() => Promise<unknown>)[] = [];
  private version = 0;
  private runs = 0;

  /** `without` takes a safeguard out: `intents` or `epochs`. */
  constructor(
    seed: number,
    private readonly without?: string,
  ) {
    this.random = seededRandom(seed, 'ledger');
    this.syncs = seed % 2 ? ['one'] : ['one', 'other'];
  }

  /** Random changes and troubled runs, and then a quiet one of each sync. */
  async live(): Promise<void> {
    const { random } = this;
    for (let run = 0; run < RUNS_A_HISTORY; run++) {
      this.changeTable();
      await this.start(random.pick(this.syncs), random.pick(['none', 'crash', 'stall', 'stall', 'late write']));
      if (random.below(3) === 0) await this.wake();
      this.pass(random.pick([1, 60_000, LATE_WRITE_MS]));
    }
    while (this.stalled.length > 0) await this.wake();
    this.pass(LATE_WRITE_MS);
    // The second of two syncs may hand a key to the first.
    for (const name of this.syncs.length > 1 ? [...this.syncs, 'one'] : this.syncs) await this.start(name, 'none');
  }

  get source(): Map<string, bigint> {
    return new Map([...this.table].map(([key, { value }]) => [key, value]));
  }

  private changeTable(): void {
    const { random } = this;
    for (let changes = 1 + random.below(3); changes > 0; changes--) {
      const [key, syncs] = [random.pick(KEYS), this.syncs.filter(() => random.below(4))];
      // So few values that rows often change back.
      if (syncs.length > 0)
        this.table.set(key, { value: BigInt(10 + random.below(2)), syncs, version: ++this.version });
      else this.table.delete(key);
    }
  }

  private pass(ms: number): void {
    this.now += ms;
    const due = this.late.filter(({ dueMs }) => dueMs <= this.now || this.random.below(3) === 0);
    this.late = this.late.filter((write) => !due.includes(write));
    for (const { arrive } of due) arrive();
  }

  private async wake(): Promise<void> {
    if (this.stalled.length === 0) return;
    this.seen.wakes++;
    await this.stalled.splice(this.random.below(this.stalled.length), 1)[0]();
  }

  /** Resolves once the run has ended, or has met its fault. */
  private async start(name: string, fault: string): Promise<void> {
    const run = `r${++this.runs}`;
    let callsLeft = fault === 'crash' || fault === 'stall' ? this.random.below(45) : -1;
    let [waiting, stop] = [undefined, () => {}];
    const stopped = new Promise<void>((resolve) => {
      stop = resolve;
    });
    const gate = () => {
      if (callsLeft-- === 0) {
        if (fault === 'crash') this.seen.crashes++;
        waiting =
          fault === 'crash' ? forever : new Promise((wake) => this.stalled.push(() => Promise.all([wake(0), ended])));
        stop();
      }
      return waiting;
    };
    const write = async (arrive: () => void) => {
      if (fault !== 'late write' || this.random.below(2)) return arrive();
      this.seen.lateWrites++;
      this.late.push({ dueMs: this.now + LATE_WRITE_MS, arrive });
      stop();
      await forever;
    };
    const isHidden = (url: string) => this.without === 'epochs' && url.includes('/epochs/') && !url.endsWith(run);
    const ended = this.sync(name, run, new GatedStore(this.state, gate, isHidden), write).catch((error) => {
      // A run that wakes may find that its successor has removed a file.
      const isOvertaken =
        error instanceof Superseded || error instanceof MissingFile || error.name === 'TransientError';
      if (!(fault === 'stall' && isOvertaken)) throw error;
    });
    await Promise.race([ended, stopped]);
  }

  private async sync(name: string, run: string, state, write): Promise<void> {
    const plan = { job: { name }, sink: { id: 'c' } };
    const store = syncStore(state, plan.job, 'c');
    const stamp = run.slice(1).padStart(15, '0');
    const basis = await latestEpoch(syncStore(this.state, plan.job, 'c'));
    const since = this.random.below(3) ? ((await readLedger(store)).manifest?.checkpoint.mark ?? 0) : 0;
    const mark = this.version;
    const rowsNow = () => new Map([...this.table].filter(([, { syncs }]) => syncs.includes(name)));
    const scanned = rowsNow();

    const checkpoint = { fingerprint: name, stamp, firstStamp: stamp };
    const ledger = await LedgerWriter.open(store, { run, basis, stamp }, () => checkpoint);
    const intents = [];
    const intend = async (lines) => this.without === 'intents' || intents.push(await ledger.intend(lines));
    const buckets = this.random.pick([1, 2]);
    const deltas = [];
    for (let bucket = 0; bucket < buckets; bucket++) {
      const range = bucketRange(bucket, buckets);
      const sightings = new Sightings();
      const sight = (rows, keys, isRead) => {
        const table = new SightingTable();
        for (const key of keys) {
          const row = rows.get(key);
          table.note(key, row ? (isRead(row) ? Seen.live : Seen.listed) : Seen.absent, 0, row?.value);
        }
        sightings.add(table, 0);
      };
      const own = [...scanned.keys()].filter((key) => positionOf(key) >= range.start && positionOf(key) < range.end);
      sight(scanned, own, ({ version }) => version > since);
      const readAgain = async (keys) => sight(rowsNow(), keys, () => true);
      const { changes, outcomes: unwritten } = await compare(ledger, range, sightings, {
        ...RULES,
        isComplete: true,
        readAgain,
      });

      const written = noLines();
      for (const key of new Set(changes.get(0)?.keys)) written.add(key, sightings.hash(sightings.find(key)), 5n, 5n);
      if (written.length > 0) await intend(written);
      for (const [line, key] of written.keys.entries())
        await write(() => this.collection.set(key, written.get(line, 'hash')));

      const outcomes = new Entries();
      for (const lines of [unwritten, written]) outcomes.add(lines);
      const { entries, totals, removals, doubts } = await settle(
        outcomes,
        await ledger.read(new Set(outcomes.keys())),
        RULES,
      );
      if (removals.length > 0) {
        const siblings = await heldBySiblings({ state }, plan, removals);
        await intend(removals);
        for (const key of removals.keys) if (!siblings.held.has(key)) await write(() => this.collection.delete(key));
        await handOver({ state }, plan, removals, siblings);
      }
      await addDoubts(store, doubtsAbout(doubts));
      deltas.push({ file: await ledger.writeFile(entries, range), totals });
    }
    await ledger.commit({ deltas, intents, next: (last) => ({ checkpoint: { ...last.checkpoint, stamp, mark } }) });

    if (this.random.below(4)) return;
    const files = [await ledger.compact(bucketRange(0, 2)), await ledger.compact(bucketRange(1, 2))];
    await ledger.commitCompaction(files.filter(Boolean));
    this.seen.compactions++;
  }
}
