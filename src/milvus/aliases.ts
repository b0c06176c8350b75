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
