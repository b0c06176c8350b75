// The ledger: what a collection holds for each key of a source. docs/architecture.md explains why it survives crashes.

import type { KeyRange, KeySelection } from '../../formats/key-file';
import type { Store } from '../../storage/store';
import { forEachYielding } from '../../util/for-each-yielding';
import type { Entries, LedgerFile, Lines } from './entries';
import { checkEpoch, claim, epochOf, removeEarlier, type Writer } from './epochs';
import { FILES, mergeFiles, mergeSmallFiles, readFiles, writeFile } from './files';
import { listIntents, mergeIntents, readIntents, removeIntents, settledBy, writeIntent } from './intents';
import { addTotals, MANIFESTS, type Manifest, NO_TOTALS, readManifest, type Totals, writeManifest } from './manifest';
import { VERSION_1_FILES } from './version-1';

/** A ledger at one time, as plain JSON. Its files stay until the next commit. */
export interface Snapshot {
  /** The epoch of the writer that took it, which tells a commit that is repeated that it has happened. */
  id?: string;
  files: LedgerFile[];
  totals: Totals;
  intents: string[];
  atMs: number;
}

/** What a run has to add for a range of keys. */
export interface Delta {
  file?: LedgerFile;
  /** What it adds to the totals. */
  totals: Totals;
}

export interface Commit<Checkpoint> {
  next(last: Manifest<Checkpoint>): Pick<Manifest<Checkpoint>, 'checkpoint' | 'attachment'>;
  deltas: Delta[];
  /** The run's own intents whose writes were acknowledged, and are in the deltas. */
  intents: string[];
  /** Set by a run that has not looked at every doubtful key of its snapshot. */
  leavesDoubts?: boolean;
}

export class LedgerReader {
  constructor(
    readonly store: Store,
    readonly snapshot: Snapshot,
  ) {}

  /** The entries of these keys, and the lines of their open intents. */
  async read(selection: KeySelection): Promise<Entries> {
    const entries = await readFiles(this.store, this.snapshot.files, selection);
    for await (const lines of readIntents(this.store, this.snapshot.intents, selection)) entries.add(lines);
    return entries;
  }

  async doubtfulKeys(range: KeyRange): Promise<Set<string>> {
    const keys = new Set<string>();
    for await (const lines of readIntents(this.store, this.snapshot.intents, range))
      await forEachYielding(lines.keys, (key) => keys.add(key));
    return keys;
  }
}

/** For one who does not write. Intents come first, since one that is gone by then is in the manifest. */
export async function readLedger<Checkpoint>(store: Store) {
  const intents = await listIntents(store);
  const manifest = await readManifest<Checkpoint>(store);
  const { files, totals } = manifest ?? { files: [], totals: NO_TOTALS };
  return { manifest, ledger: new LedgerReader(store, { files, totals, intents, atMs: Date.now() }) };
}

/** Has the next run look at these keys again. Anyone may ask that. */
export async function addDoubts(store: Store, lines: Lines): Promise<void> {
  if (lines.length > 0) await writeIntent(store, lines, 0);
}

export class LedgerWriter extends LedgerReader {
  constructor(
    store: Store,
    snapshot: Snapshot,
    private readonly writer: Writer,
    /** The one that the run claimed when it opened the ledger. */
    readonly epoch: string,
  ) {
    super(store, snapshot);
  }

  /**
   * Takes the ledger over from every earlier writer. One that is new, or of version 1, is first committed with the
   * checkpoint that `initial` makes. A run that is resumed gives the snapshot that it had.
   */
  static async open<Checkpoint>(
    store: Store,
    writer: Writer,
    initial: (old?: Manifest<Checkpoint>) => Checkpoint,
    earlier?: Snapshot,
  ): Promise<LedgerWriter> {
    const epoch = await claim(store, writer);
    if (earlier) return new LedgerWriter(store, earlier, writer, epoch);
    const atMs = Date.now();
    const intents = await mergeIntents(store, await listIntents(store), () => checkEpoch(store, epoch));
    let manifest = await readManifest<Checkpoint>(store);
    if (!manifest || manifest.isVersion1) {
      const checkpoint = initial(manifest);
      manifest = { ...(await convert(store, epoch, manifest)), checkpoint, attachment: manifest?.attachment };
      await writeManifest(store, epoch, manifest);
    }
    return new LedgerWriter(
      store,
      { id: epoch, files: manifest.files, totals: manifest.totals, intents, atMs },
      writer,
      epoch,
    );
  }

  /** Comes before every write to the collection. It throws if a later writer has taken over. */
  async intend(lines: Lines): Promise<string> {
    const name = await writeIntent(this.store, lines, Date.now());
    await checkEpoch(this.store, this.epoch);
    return name;
  }

  /** Nobody reads the file until it is committed. */
  async writeFile(lines: Lines, range: KeyRange): Promise<LedgerFile | undefined> {
    return lines.length > 0 ? writeFile(this.store, epochOf(this.writer), lines, range) : undefined;
  }

  /** Records the outcome of a run. */
  async commit<Checkpoint>({ deltas, intents, next, leavesDoubts }: Commit<Checkpoint>): Promise<Manifest<Checkpoint>> {
    const { store, snapshot } = this;
    const { id } = snapshot;
    const manifest = await this.replaceManifest<Checkpoint>(async (current, epoch) => {
      if (current!.id === id) return current!;
      const { checkpoint, attachment } = next(current!);
      const added = deltas.flatMap(({ file }) => file ?? []);
      const files = await mergeSmallFiles(store, epoch, [...snapshot.files, ...added], added.length);
      return {
        id,
        files,
        totals: deltas.map(({ totals }) => totals).reduce(addTotals, snapshot.totals),
        checkpoint,
        attachment,
      };
    });
    const closed = [...intents, ...(leavesDoubts ? [] : settledBy(snapshot.intents, snapshot.atMs))];
    await removeIntents(store, closed);
    return manifest;
  }

  /** Writes one file with all that the committed ledger says of a range. */
  async compact(range: KeyRange): Promise<LedgerFile | undefined> {
    const { files } = (await readManifest(this.store))!;
    return this.writeFile(await mergeFiles(this.store, files, range, true), range);
  }

  /** Takes what `compact` gave for every range. */
  async commitCompaction(files: LedgerFile[]): Promise<void> {
    await this.replaceManifest(async (current) => ({ ...current!, files }));
  }

  /** Each attempt claims an epoch of its own, so that only the last can remove anything. */
  private async replaceManifest<Checkpoint>(
    next: (current: Manifest<Checkpoint> | undefined, epoch: string) => Promise<Manifest<Checkpoint>>,
  ): Promise<Manifest<Checkpoint>> {
    const { store } = this;
    const epoch = await claim(store, this.writer);
    const manifest = await next(await readManifest(store), epoch);
    await writeManifest(store, epoch, manifest);
    // A successor that claims after this check starts from this manifest.
    await checkEpoch(store, epoch);
    await Promise.all([
      removeEarlier(store, epoch, MANIFESTS),
      removeEarlier(store, epoch, FILES, new Set(manifest.files.map(({ name }) => name))),
      removeEarlier(store, epoch),
      store.folder(VERSION_1_FILES).clear(),
    ]);
    return manifest;
  }
}

async function convert(store: Store, epoch: string, old?: Manifest<unknown>) {
  const files: LedgerFile[] = [];
  const totals = { ...(old?.totals ?? NO_TOTALS), lines: 0 };
  for (const file of old?.files ?? []) {
    const lines = await mergeFiles(store, [file], file, true);
    files.push(await writeFile(store, epoch, lines, file));
    totals.lines += lines.length;
  }
  return { files, totals };
}
