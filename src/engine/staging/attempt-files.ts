import { type BundleFormat, type OpenBundle, openBundle, packBundle } from '../../formats/bundle';
import type { Store } from '../../storage/store';
import { mapAhead } from '../../util/map-ahead';

const READS_AT_ONCE = 16;

/**
 * One bundle for each number: a chunk's receipt, say. Each attempt writes under its own stamp and the latest counts,
 * so an attempt that was given up for dead cannot overwrite the work of its retry.
 */
export class AttemptFiles<Meta> {
  constructor(
    private readonly format: BundleFormat,
    private readonly store: Store,
  ) {}

  write(index: number, stamp: string, meta: Meta, sections: Uint8Array[] = []): Promise<void> {
    return this.store.write(`${folderOf(index)}${stamp}`, packBundle(this.format, meta, sections));
  }

  async latest(index: number): Promise<OpenBundle<Meta> | undefined> {
    const key = (await this.keys(folderOf(index))).get(index);
    return key === undefined ? undefined : openBundle(this.format, this.store, key);
  }

  /** What `pick` takes from every record, by rising number. */
  async *each<Value>(
    pick: (record: OpenBundle<Meta>, stamp: string) => Value | Promise<Value>,
  ): AsyncIterable<[index: number, Value]> {
    const read = async ([index, key]: [number, string]): Promise<[number, Value]> => [
      index,
      await pick(await openBundle(this.format, this.store, key), key.slice(folderOf(index).length)),
    ];
    yield* mapAhead(await this.keys(''), read, READS_AT_ONCE);
  }

  /** Removes all but the latest record of this number. */
  async prune(index: number): Promise<void> {
    const keys: string[] = [];
    for await (const { key } of this.store.list(folderOf(index))) keys.push(key);
    await this.store.remove(...keys.slice(0, -1));
  }

  private async keys(prefix: string): Promise<Map<number, string>> {
    const latest = new Map<number, string>();
    for await (const { key } of this.store.list(prefix)) latest.set(Number.parseInt(key, 10), key);
    return latest;
  }
}

function folderOf(index: number): string {
  return `${String(index).padStart(7, '0')}/`;
}
