import { posix } from 'node:path';
import { MissingFile } from './errors';
import { type Range, RangedStore } from './ranged-store';
import type { ReadOptions, Store, StoredFile, WriteOptions } from './store';

/** A store that lasts as long as one activity, for steps that hand small files to each other within it. */
export class MemoryStore extends RangedStore implements Store {
  constructor(
    private readonly files = new Map<string, Uint8Array>(),
    private readonly root = '/',
  ) {
    super();
  }

  folder(path: string): Store {
    return new MemoryStore(this.files, posix.join(this.root, path, '/'));
  }

  url(key = ''): string {
    return `memory:${this.root}${key}`;
  }

  async stat(key: string): Promise<StoredFile | undefined> {
    const size = this.files.get(this.root + key)?.length;
    return size === undefined ? undefined : { key, size, version: String(size), modifiedMs: 0 };
  }

  async *list(prefix = ''): AsyncIterable<StoredFile> {
    for (const key of this.keys(prefix)) {
      const file = await this.stat(key);
      if (file) yield file;
    }
  }

  async write(key: string, content: Parameters<Store['write']>[1], _options?: WriteOptions): Promise<void> {
    const pieces: Uint8Array[] = [];
    if (typeof content === 'string' || content instanceof Uint8Array) pieces.push(Buffer.from(content));
    else for await (const piece of content) pieces.push(Buffer.from(piece));
    this.files.set(this.root + key, Buffer.concat(pieces));
  }

  copy(from: Store, file: StoredFile, key: string): Promise<void> {
    return this.write(key, from.stream(file.key));
  }

  async remove(...keys: string[]): Promise<void> {
    for (const key of keys) this.files.delete(this.root + key);
  }

  clear(): Promise<void> {
    return this.remove(...this.keys(''));
  }

  protected async readRange(key: string, { start, end }: ReadOptions): Promise<Range> {
    const [file, bytes] = [await this.stat(key), this.files.get(this.root + key)];
    if (!file || !bytes) throw new MissingFile(this.url(key));
    return { file, bytes: new Uint8Array(bytes.subarray(start, end)) };
  }

  private keys(prefix: string): string[] {
    const paths = [...this.files.keys()].filter((path) => path.startsWith(this.root + prefix));
    return paths.map((path) => path.slice(this.root.length)).sort();
  }
}
