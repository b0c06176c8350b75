import type { Milvus } from './client';
import { isFailure } from './status';

/** Makes the alias, or moves it in one step, so that its readers never see it missing. */
export async function pointAlias(milvus: Milvus, alias: string, name: string): Promise<void> {
  const request = { collectionName: name, alias };
  try {
    await milvus.call('CreateAlias', request);
  } catch (error) {
    if (!isFailure(error) || !/alias.*(already|exists)/i.test(error.reason)) throw error;
    await milvus.call('AlterAlias', request);
  }
}
