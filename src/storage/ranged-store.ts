import { StorageOutage } from '../job/outages';
import { ReplacedFile } from './errors';
import type { ReadOptions, StoredFile } from './store';

/** A stream starts small, for readers that want only the head of a file. */
const FIRST_RANGE_BYTES = 256 * 1024;
const LARGEST_RANGE_BYTES = 8 * 1024 * 1024;

export interface Range {
  /** The only user of its buffer, which can therefore be handed to a thread. */
  bytes: Uint8Array;
  file: Pick<StoredFile, 'size' | 'version'>;
}

/** Reading, for both kinds of store. A stream is a series of ranges, so a slow reader holds nothing open. */
export abstract class RangedStore {
  abstract url(key?: string): string;
  protected abstract readRange(key: string, options: ReadOptions): Promise<Range>;

  async read(key: string, options: ReadOptions = {}): Promise<Uint8Array> {
    return (await this.readRange(key, options)).bytes;
  }

  async *stream(key: string, options: ReadOptions = {}): AsyncIterable<Uint8Array> {
    let { start = 0, end = Number.POSITIVE_INFINITY, version } = options;
    try {
      for (let length = FIRST_RANGE_BYTES; start < end; length = Math.min(length * 8, LARGEST_RANGE_BYTES)) {
        const { bytes, file } = await this.readRange(key, { start, end: Math.min(start + length, end), version });
        if (bytes.length === 0) return;
        start += bytes.length;
        end = Math.min(end, file.size);
        version = file.version;
        yield bytes;
      }
    } catch (error) {
      if (!(error instanceof ReplacedFile) || options.version !== undefined) throw error;
      throw new StorageOutage(`${this.url(key)} was replaced while it was being read.`);
    }
  }
}
