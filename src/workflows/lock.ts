import { condition, defineSignal, setHandler, upsertMemo } from '@temporalio/workflow';

/**
 * While this runs, its id keeps other jobs from writing the collection that it names. It is not a child of the job,
 * because children do not outlive a continue-as-new.
 */
export async function milvusCollectionLock(): Promise<void> {
  let released = false;
  setHandler(defineSignal('release'), () => {
    released = true;
  });
  // Only a follow looks whether another job is waiting.
  setHandler(defineSignal('request'), () => upsertMemo({ isWanted: true }));
  await condition(() => released);
}
