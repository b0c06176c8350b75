import { setTimeout as sleep } from 'node:timers/promises';
import type { Milvus } from './client';
import { isFailure } from './status';

const CACHE_SETTLE_MS = 500;

/** Makes the alias, or moves it in one step, so that its readers never see it missing. */
export async function pointAlias(milvus: Milvus, alias: string, name: string): Promise<void> {
  const request = { collectionName: name, alias };
  try {
    await milvus.call('CreateAlias', request);
  } catch (error) {
    if (!isFailure(error) || !/alias.*(already|exists)/i.test(error.reason)) throw error;
    await milvus.call('AlterAlias', request);
    // Milvus 2.3 clears its proxies' caches before it moves the alias, so a search in between caches the old collection
    // for good. Moving it again clears them once more, when any such search has ended.
    await sleep(CACHE_SETTLE_MS, undefined, { signal: milvus.signal });
    await milvus.call('AlterAlias', request);
  }
}

/**
 * Renames the collection `name`, and makes that name an alias of `target`. Milvus cannot do both in one step, and
 * readers find nothing in between. So the alias is asked for again and again while the renaming is under way.
 */
export async function turnIntoAlias(milvus: Milvus, name: string, newName: string, target: string): Promise<void> {
  let hasEnded = false;
  const renaming = milvus.call('RenameCollection', { oldName: name, newName }).finally(() => {
    hasEnded = true;
  });
  async function makeAlias(): Promise<void> {
    const attempt = () => milvus.call('CreateAlias', { collectionName: target, alias: name });
    for (let isMade = false; !isMade && !hasEnded; ) isMade = await attempt().then(Boolean, () => false);
  }
  await Promise.all([renaming, makeAlias()]);
}
