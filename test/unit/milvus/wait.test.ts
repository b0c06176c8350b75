import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers/promises';
import { beforeEach, expect, test, vi } from 'vitest';
import { waitForWork } from '../../../src/milvus/wait';

beforeEach(() => {
  const sleep = vi.spyOn(timers, 'setTimeout').mockResolvedValue(undefined);
  syncBuiltinESMExports();
  return () => {
    sleep.mockRestore();
    syncBuiltinESMExports();
    vi.useRealTimers();
  };
});

/** Waits for work that shows these measures, three minutes apart. */
function waitThrough(...measures) {
  vi.useFakeTimers({ toFake: ['Date'], now: 0 });
  return waitForWork({ signal: new AbortController().signal }, 'indexing "docs"', async () => {
    vi.setSystemTime(Date.now() + 180_000);
    return measures.shift();
  });
}

test('work that keeps making progress is waited for', async () => {
  await expect(waitThrough(0, 10, 'done')).resolves.toBeUndefined();
});

test('work that stalls is a transient error, so that `retryFor` ends the wait', async () => {
  await expect(waitThrough(10, 10, 'done')).rejects.toMatchObject({
    name: 'TransientError',
    message: expect.stringContaining('no progress in indexing "docs"'),
    reached: 0,
  });
});

test('a caller that can look again later is let go, with how far the work is', async () => {
  const waiting = waitForWork({ signal: new AbortController().signal }, 'indexing "docs"', async () => 40, 0);
  await expect(waiting).rejects.toMatchObject({ message: 'Milvus is indexing "docs".', reached: 40 });
});
