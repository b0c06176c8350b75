import { randomUUID } from 'node:crypto';
import { viewAs } from '../../data/bytes';
import { openBundle, packBundle } from '../../formats/bundle';
import { TransientError } from '../../job/errors';
import { MissingFile } from '../../storage/errors';
import type { Store } from '../../storage/store';
import { mapAhead } from '../../util/map-ahead';
import { addUsage, NO_USAGE, type Usage } from './model';

/** Sections: the texts' digests, one to a line, then their vectors in blocks. Version 1 has a single block. */
const FORMAT = { kind: 'embeddings', version: 2 };
const BLOCK_BYTES = 256 * 1024;
const READS_AHEAD = 7;

interface Meta extends Usage {
  rowsPerBlock?: number;
  /** The files that were merged into this one. Any that remain are ignored. */
  replaces?: string[];
}

interface File {
  name: string;
  keys: string[];
  usage: Usage;
}

/** Gives a view of the place in memory for a key's vector. */
type Slots = Map<string, Float32Array>;

/** The vectors that the attempts at one chunk have paid for. They lie in staging, and only their keys in memory. */
export class PaidVectors {
  private readonly files = new Map<string, File>();
  private readonly fileOf = new Map<string, File>();

  constructor(
    private readonly store: Store,
    private readonly dim: number,
  ) {}

  /** Finds what earlier attempts left, and gives what it cost. */
  async load(): Promise<Usage> {
    const replaced = new Set<string>();
    const found: File[] = [];
    for await (const { key: name } of this.store.list()) {
      const { meta, section } = await openBundle<Meta>(FORMAT, this.store, name).catch(ifMerged);
      const keys = Buffer.from(await section(0).catch(ifMerged))
        .toString()
        .split('\n')
        .slice(0, -1);
      for (const merged of meta.replaces ?? []) replaced.add(merged);
      found.push({ name, keys, usage: meta });
    }
    await this.store.remove(...found.map(({ name }) => name).filter((name) => replaced.has(name)));
    const current = found.filter(({ name }) => !replaced.has(name));
    for (const file of current) this.note(file);
    return current.map(({ usage }) => usage).reduce(addUsage, NO_USAGE);
  }

  has(key: string): boolean {
    return this.fileOf.has(key);
  }

  /** Fills the slots whose keys it has. */
  async read(slots: Slots): Promise<void> {
    const { dim } = this;
    for (const file of new Set([...slots.keys()].flatMap((key) => this.fileOf.get(key) ?? []))) {
      const { meta, section } = await openBundle<Meta>(FORMAT, this.store, file.name).catch(ifMerged);
      const blocks = [...blocksOf(file.keys, meta.rowsPerBlock ?? file.keys.length).entries()];
      const wanted = blocks.filter(([, keys]) => keys.some((key) => slots.has(key)));
      const reads = mapAhead(
        wanted,
        async ([index, keys]) => ({ keys, bytes: await section(1 + index).catch(ifMerged) }),
        READS_AHEAD,
      );
      for await (const { keys, bytes } of reads) {
        const vectors = viewAs(Float32Array, bytes);
        for (const [row, key] of keys.entries()) slots.get(key)?.set(vectors.subarray(row * dim, (row + 1) * dim));
      }
    }
  }

  async write(keys: string[], slots: Slots, usage: Usage, replaces?: string[]): Promise<void> {
    const { dim } = this;
    const rowsPerBlock = Math.ceil(BLOCK_BYTES / (4 * dim));
    const blocks = blocksOf(keys, rowsPerBlock).map((some) => {
      const vectors = new Float32Array(some.length * dim);
      for (const [row, key] of some.entries()) vectors.set(slots.get(key)!, row * dim);
      return vectors;
    });
    const lines = Buffer.from(keys.map((key) => `${key}\n`).join(''));
    // Never a name that another attempt may write, since a file is read in several requests.
    const name = randomUUID();
    await this.store.write(name, packBundle(FORMAT, { ...usage, rowsPerBlock, replaces }, [lines, ...blocks]));
    this.note({ name, keys, usage });
  }

  /** Makes one file of those whose vectors are all in `slots`, so that a job does not leave one for each request. */
  async merge(slots: Slots): Promise<void> {
    const files = [...this.files.values()].filter(({ keys }) => keys.every((key) => slots.has(key)));
    if (files.length < 2) return;
    const names = files.map(({ name }) => name);
    const usage = files.map((file) => file.usage).reduce(addUsage, NO_USAGE);
    await this.write([...new Set(files.flatMap(({ keys }) => keys))], slots, usage, names);
    for (const name of names) this.files.delete(name);
    await this.store.remove(...names);
  }

  private note(file: File): void {
    this.files.set(file.name, file);
    for (const key of file.keys) this.fileOf.set(key, file);
  }
}

function blocksOf(keys: string[], size: number): string[][] {
  return Array.from({ length: Math.ceil(keys.length / size) }, (_, at) => keys.slice(at * size, (at + 1) * size));
}

function ifMerged(error: unknown): never {
  if (!(error instanceof MissingFile)) throw error;
  throw new TransientError('Another attempt at this chunk has moved its staged vectors.', { cause: error });
}
