import { randomUUID } from 'node:crypto';
import { type FileHandle, open, statfs, unlink } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { RecordBatch } from 'apache-arrow';
import { LRUCache } from 'lru-cache';
import { release } from '../../data/bytes';
import { disposable } from '../../data/disposal';
import { sum } from '../../data/numbers';
import { fromIpc, toIpc } from '../../formats/ipc';

const MAX_BYTES = 2 * 1024 ** 3;
const MAX_CHUNKS = 128;
/** Another worker may write the chunk, and then nobody comes for it. */
const LIFE_MS = 30 * 60_000;

interface CachedChunk {
  file: FileHandle;
  /** Of each batch, in bytes. */
  lengths: number[];
}

/**
 * Keeps chunks that will be read again on the worker's own disk. It only saves time: a chunk that it lacks comes from
 * the source. Its files have no names, so they end with the process.
 */
export class ChunkCache {
  private readonly chunks = new LRUCache<string, CachedChunk>({
    max: MAX_CHUNKS,
    maxSize: MAX_BYTES,
    sizeCalculation: ({ lengths }) => Math.max(1, sum(lengths)),
    ttl: LIFE_MS,
    ttlAutopurge: true,
    // Whoever takes a chunk closes its file.
    dispose: ({ file }, _key, reason) => reason !== 'delete' && void discard(file),
  });

  constructor(private readonly folder = tmpdir()) {}

  /** Hands the batches on. They are kept once all have passed, if `isWhole` then says that they are the whole chunk. */
  async *keep(key: string, batches: AsyncIterable<RecordBatch>, isWhole: () => boolean): AsyncIterable<RecordBatch> {
    let file = await this.newFile().catch(() => undefined);
    const lengths: number[] = [];
    try {
      for await (const batch of batches) {
        if (file && !(await append(file, batch, lengths))) file = await discard(file);
        yield batch;
      }
      if (!file || !isWhole()) return;
      this.chunks.set(key, { file, lengths });
      file = undefined;
    } finally {
      await discard(file);
    }
  }

  /** Gives a chunk once, so that a retry reads the source. */
  take(key: string): AsyncIterable<RecordBatch> | undefined {
    const chunk = this.chunks.get(key);
    if (!chunk) return undefined;
    this.chunks.delete(key);
    return readBack(chunk);
  }

  async close(): Promise<void> {
    const chunks = [...this.chunks.values()];
    this.chunks.clear();
    await Promise.all(chunks.map(({ file }) => discard(file)));
  }

  private async newFile(): Promise<FileHandle | undefined> {
    const { bavail, bsize } = await statfs(this.folder);
    if (bavail * bsize < 2 * MAX_BYTES) return undefined;
    const path = join(this.folder, `temporal-milvus-${randomUUID()}`);
    const file = await open(path, 'wx+', 0o600);
    return unlink(path).then(
      () => file,
      () => discard(file),
    );
  }
}

/** False if the batch could not be written. */
async function append(file: FileHandle, batch: RecordBatch, lengths: number[]): Promise<boolean> {
  const ipc = toIpc(batch.schema, [batch]);
  const { length } = ipc;
  const fits = sum(lengths) + length <= MAX_BYTES;
  const written = fits ? await file.write(ipc).catch(() => undefined) : undefined;
  release(ipc);
  lengths.push(length);
  return written?.bytesWritten === length;
}

async function* readBack({ file, lengths }: CachedChunk): AsyncIterable<RecordBatch> {
  try {
    let position = 0;
    for (const length of lengths) {
      const { buffer, bytesRead } = await file.read(Buffer.allocUnsafeSlow(length), 0, length, position);
      if (bytesRead < length) throw new Error("A chunk on the worker's disk is cut short.");
      position += length;
      for (const batch of fromIpc(buffer)) {
        batch.data.children.forEach(disposable);
        yield batch;
      }
    }
  } finally {
    await discard(file);
  }
}

async function discard(file: FileHandle | undefined): Promise<undefined> {
  await file?.close().catch(() => {});
}
