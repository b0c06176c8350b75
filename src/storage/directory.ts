import { randomUUID } from 'node:crypto';
import { type BigIntStats, constants } from 'node:fs';
import * as fs from 'node:fs/promises';
import { dirname, join, resolve, sep } from 'node:path';
import { JobError, messageOf } from '../job/errors';
import { StorageOutage } from '../job/outages';
import { leavesConnection, MissingFile, ReplacedFile } from './errors';
import { cleanPath, compareKeys, keyIn } from './paths';
import { type Range, RangedStore } from './ranged-store';
import type { ListOptions, ReadOptions, Store, StoredFile } from './store';
import { isSameVersion, versionOnDisk } from './versions';

const UNFINISHED = '.temporal-milvus-unfinished-';
const FILES_PER_PAGE = 1000;
const ABSENT = ['ENOENT', 'ENOTDIR'];
const REMEDIES: Record<string, string> = {
  EACCES: "Give the worker's user access to it.",
  EPERM: "Give the worker's user access to it.",
  EROFS: 'Use a folder that can be written.',
  ENAMETOOLONG: 'Use a shorter name.',
  ELOOP: 'Fix the symbolic link.',
  EISDIR: 'A folder is in the way: move it, or use another path.',
  EEXIST: 'A file is in the way: move it, or use another path.',
  ENOTDIR: 'A file is in the way: move it, or use another path.',
};

export class DirectoryStore extends RangedStore implements Store {
  private readonly path: string;

  constructor(
    /** The connection's folder, which no symbolic link may leave. */
    private readonly root: string,
    private readonly signal: AbortSignal,
    path = root,
  ) {
    super();
    this.path = resolve(path);
  }

  folder(path: string): Store {
    return new DirectoryStore(this.root, this.signal, join(this.path, cleanPath(this.path, path)));
  }

  url(key = ''): string {
    return join(this.path, keyIn(this.path, key));
  }

  protected async readRange(key: string, { start = 0, end, version }: ReadOptions): Promise<Range> {
    const path = this.url(key);
    return this.attempt(path, async () => {
      // Without O_NONBLOCK, opening a named pipe would wait for ever.
      const handle = await unlessAbsent(fs.open(await this.confined(path), constants.O_RDONLY | constants.O_NONBLOCK));
      if (!handle) throw new MissingFile(path);
      try {
        const stats = await handle.stat({ bigint: true });
        if (!stats.isFile()) throw new MissingFile(path);
        const file = storedFile(key, stats);
        const bytes = Buffer.allocUnsafeSlow(Math.max(0, Math.min(end ?? file.size, file.size) - start));
        for (let at = 0; at < bytes.length; ) {
          const { bytesRead } = await handle.read(bytes, at, Math.min(bytes.length - at, 2 ** 30), start + at);
          if (bytesRead === 0) throw new ReplacedFile(path);
          at += bytesRead;
        }
        // Checked after reading, since a file can be rewritten in place meanwhile.
        if (version && !isSameVersion(version, versionOnDisk(await handle.stat({ bigint: true })))) {
          throw new ReplacedFile(path);
        }
        return { bytes, file };
      } finally {
        await handle.close();
      }
    });
  }

  async stat(key: string): Promise<StoredFile | undefined> {
    const stats = await this.inspect(this.url(key));
    return stats?.isFile() ? storedFile(keyIn(this.path, key), stats) : undefined;
  }

  async *list(prefix = '', { wanted = () => true }: ListOptions = {}): AsyncIterable<StoredFile> {
    const start = keyIn(this.path, prefix);
    yield* this.walk(start.slice(0, start.lastIndexOf('/') + 1), (key) => key.startsWith(start) && wanted(key), []);
  }

  private async *walk(
    folder: string,
    isWanted: (key: string) => boolean,
    ancestors: string[],
  ): AsyncIterable<StoredFile> {
    const path = join(this.path, folder);
    const real = await this.attempt(path, () => this.confined(path));
    if (ancestors.includes(real)) return;
    const names = (await this.attempt(path, () => unlessAbsent(fs.readdir(real)))) ?? [];
    const wanted = names.filter((name) => !name.startsWith(UNFINISHED) && isWanted(folder + name));
    const entries = await Promise.all(
      wanted.map(async (name) => {
        const stats = await this.inspect(join(path, name));
        return { key: folder + name + (stats?.isDirectory() ? '/' : ''), stats };
      }),
    );
    for (const { key, stats } of entries.sort((a, b) => compareKeys(a.key, b.key))) {
      if (stats?.isDirectory()) yield* this.walk(key, isWanted, [...ancestors, real]);
      else if (stats?.isFile()) yield storedFile(key, stats);
    }
  }

  async write(key: string, content: Uint8Array | string | AsyncIterable<Uint8Array>): Promise<void> {
    const path = this.url(key);
    const unfinished = join(dirname(path), UNFINISHED + randomUUID());
    const handle = await this.attempt(path, async () => {
      await fs.mkdir(await this.confined(dirname(path)), { recursive: true });
      return fs.open(unfinished, 'wx');
    });
    try {
      const pieces = typeof content === 'string' || content instanceof Uint8Array ? [content] : content;
      for await (const piece of pieces) await this.attempt(path, () => handle.writeFile(piece));
      await this.attempt(path, () => handle.datasync());
      await this.attempt(path, () => fs.rename(unfinished, path));
    } finally {
      await Promise.allSettled([handle.close(), fs.unlink(unfinished)]);
    }
  }

  copy(from: Store, file: StoredFile, key: string): Promise<void> {
    return this.write(key, from.stream(file.key, { version: file.version }));
  }

  async remove(...keys: string[]): Promise<void> {
    for (const path of keys.map((key) => this.url(key))) {
      await this.attempt(path, async () => {
        await this.confined(dirname(path));
        await unlessAbsent(fs.unlink(path));
      });
    }
  }

  clear(onProgress?: (removed: number) => void): Promise<void> {
    return this.attempt(this.path, async () => {
      let removed = 0;
      for await (const _ of removeContents(await this.confined(this.path))) {
        this.signal.throwIfAborted();
        if (++removed % FILES_PER_PAGE === 0) onProgress?.(removed);
      }
      if (removed % FILES_PER_PAGE > 0) onProgress?.(removed);
      // Only tidiness: another writer may have put a file there already.
      if (this.path !== resolve(this.root)) await fs.rmdir(this.path).catch(() => {});
    });
  }

  private inspect(path: string): Promise<BigIntStats | undefined> {
    return this.attempt(path, async () => unlessAbsent(fs.stat(await this.confined(path), { bigint: true })));
  }

  /** Where `path` leads through any symbolic links, which must be inside the connection. */
  private async confined(path: string): Promise<string> {
    const [root, real] = await Promise.all([realPath(resolve(this.root)), realPath(path)]);
    if (!join(real, sep).startsWith(join(root, sep))) throw leavesConnection(path, this.root);
    return real;
  }

  private async attempt<Result>(path: string, action: () => Promise<Result>): Promise<Result> {
    this.signal.throwIfAborted();
    try {
      return await action();
    } catch (error) {
      this.signal.throwIfAborted();
      if (error instanceof JobError) throw error;
      const remedy = REMEDIES[codeOf(error)];
      const message = `${path} cannot be used: ${messageOf(error).split(', ')[0]}.`;
      throw remedy
        ? new JobError('BadInput', `${message} ${remedy}`, { cause: error })
        : new StorageOutage(message, { cause: error });
    }
  }
}

const codeOf = (error: unknown) => (error as NodeJS.ErrnoException).code ?? '';

function storedFile(key: string, stats: BigIntStats): StoredFile {
  return { key, size: Number(stats.size), version: versionOnDisk(stats), modifiedMs: Number(stats.mtimeMs) };
}

/** Empties a folder, and gives the name of each file that it has removed. Symbolic links are not followed. */
async function* removeContents(folder: string): AsyncIterable<string> {
  // Some file systems skip entries of a folder that changes while it is read, so it is read until it is empty.
  for (let isEmpty = false; !isEmpty; ) {
    isEmpty = true;
    for await (const entry of (await unlessAbsent(fs.opendir(folder))) ?? []) {
      const path = join(folder, entry.name);
      isEmpty = false;
      if (entry.isDirectory()) {
        yield* removeContents(path);
        await fs.rm(path, { recursive: true, force: true });
      } else {
        await unlessAbsent(fs.unlink(path));
        yield entry.name;
      }
    }
  }
}

async function unlessAbsent<Result>(action: Promise<Result>): Promise<Result | undefined> {
  try {
    return await action;
  } catch (error) {
    if (!ABSENT.includes(codeOf(error))) throw error;
  }
}

/** Resolves symbolic links in as much of `path` as exists. */
async function realPath(path: string): Promise<string> {
  const parent = dirname(path);
  if (parent === path) return path;
  return (await unlessAbsent(fs.realpath(path))) ?? join(await realPath(parent), path.slice(parent.length));
}
