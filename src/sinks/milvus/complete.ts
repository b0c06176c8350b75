import type { Milvus } from '../../milvus/client';
import type { Collection } from '../../milvus/collections';
import { awaitRefresh, flush, isLoaded, isLoadedOrLoading, load, startRefresh } from '../../milvus/collections';
import { awaitIndexes, createIndex } from '../../milvus/indexes';
import type { Polling, SinkPlan } from '../sink';
import { existingIndex } from './index-plan';
import type { MilvusLayout } from './plan';
import { isIndexed } from './versions';

/** A small collection is ready within this, and then needs no retry. */
const FIRST_HOLD_MS = 3000;

/** Flushes, indexes and loads. `describe` gives the collection as it now is. */
export async function completeCollection(
  milvus: Milvus,
  { target, via, layout }: SinkPlan<MilvusLayout>,
  describe: () => Promise<Collection>,
  { once, isRetry }: Polling,
): Promise<{ readable: boolean }> {
  const holdMs = isRetry ? 0 : FIRST_HOLD_MS;
  const before = await describe();
  const flushed = once('flush', async () => {
    // Milvus limits flushes, and a loaded collection shows new rows without one.
    if (!(await isLoaded(milvus, target))) await flush(milvus, target);
    return isLoadedOrLoading(milvus, target);
  });

  async function indexAndLoad(): Promise<boolean> {
    const missing = layout.indexes.filter((index) => !existingIndex(before, index));
    for (const { field, definition } of missing) await createIndex(milvus, target, field, definition);
    if (!isIndexed(missing.length > 0 ? await describe() : before)) return false;
    if (await isLoaded(milvus, target)) return true;
    await awaitIndexes(milvus, target, holdMs);
    await load(milvus, target, holdMs);
    return true;
  }

  // An index is built on flushed rows. Without one to build, the two waits can overlap.
  const readable = layout.isTiny && via === 'upsert' ? indexAndLoad() : flushed.then(indexAndLoad);
  await Promise.allSettled([flushed, readable]);
  const wasLoaded = await flushed;
  if (!(await readable)) return { readable: false };

  if (wasLoaded && via === 'import') {
    await once('refresh', () => startRefresh(milvus, target));
    await awaitRefresh(milvus, target, holdMs);
  }
  return { readable: true };
}
