import { setTimeout } from 'node:timers/promises';
import { Unfinished } from '../job/errors';
import type { Milvus } from './client';
import { Code, hasCode } from './status';

/** How long a rate limit is waited out before the step fails, to be retried. */
const PATIENCE_MS = 120_000;
const STALL_MS = 5 * 60_000;

/** Asks until `isDone`: often at first, so that a small job is quick, and then every two seconds. */
async function waitUntil(milvus: Milvus, isDone: () => Promise<boolean>): Promise<void> {
  const start = Date.now();
  while (!(await isDone())) {
    const pause = Math.min(Math.max((Date.now() - start) / 10, 25), 2000);
    await setTimeout(pause, undefined, { signal: milvus.signal }).catch(() => milvus.signal.throwIfAborted());
  }
}

/**
 * Waits for work on the server, such as "loading", for as long as the measure that `look` gives keeps rising. After
 * `holdMs` it throws `Unfinished`, for a caller that can look again later without holding a worker's slot.
 */
export async function waitForWork(
  milvus: Milvus,
  work: string,
  look: () => Promise<number | 'done'>,
  holdMs = Number.POSITIVE_INFINITY,
): Promise<void> {
  const start = Date.now();
  let [highest, roseAt] = [Number.NaN, 0];
  await waitUntil(milvus, async () => {
    const measure = await look();
    if (measure === 'done') return true;
    if (Date.now() - start >= holdMs) throw new Unfinished(`Milvus is ${work}.`, measure, STALL_MS);
    if (measure > highest) roseAt = Date.now();
    if (!(measure <= highest)) highest = measure;
    if (Date.now() - (roseAt || start) < STALL_MS) return false;
    throw new Unfinished(
      `Milvus has made no progress in ${work} for ${STALL_MS / 60_000} minutes. Check its log.`,
      roseAt,
    );
  });
}

/** As `milvus.call`, but slows down for a rate limit. The limiter refuses before any work is done. */
export async function callPatiently<Reply>(milvus: Milvus, ...call: Parameters<Milvus['call']>): Promise<Reply> {
  const deadline = Date.now() + PATIENCE_MS;
  let reply: Reply | undefined;
  await waitUntil(milvus, async () => {
    try {
      reply = await milvus.call<Reply>(...call);
      return true;
    } catch (error) {
      if (hasCode(error, Code.rateLimit) && Date.now() < deadline) return false;
      throw error;
    }
  });
  return reply!;
}
