import { setTimeout as sleep } from 'node:timers/promises';
import { makePlan, survey } from '../plan/build';
import { chooseJob } from '../rebuild/choose-job';
import { PATHS } from '../staging/layout';
import { SMALL } from '../sync/plan';
import type { Next, Slice } from './slice';

/** Between small syncs, which run within the slice; and between large ones, each of which is a workflow. */
const WAIT_MS = { least: 1000, small: 10_000, large: 300_000 };
const LOOK_MS = 1000;

/** Runs the job's ordinary sync again and again, waiting twice as long after each that finds nothing. */
export async function followByPolling(slice: Slice): Promise<Next> {
  const { synced, waitMs: last = 0 } = slice.request;
  const longer = (ms: number, most: number) => Math.min(Math.max(2 * ms, WAIT_MS.least), most);
  let waitMs = synced?.changed ? 0 : last;
  for (let hasSynced = synced !== undefined; ; hasSynced = false) {
    const startedAt = Date.now();
    const changed = await pollOnce(slice);
    if (changed === undefined && hasSynced) {
      waitMs = synced!.changed ? WAIT_MS.small : longer(Math.max(waitMs, 3 * WAIT_MS.small), WAIT_MS.large);
      return { waitMs, restMs: waitMs };
    }
    if (changed === undefined)
      return { waitMs, sync: { why: 'there is more to read than one step takes', readsAll: false } };

    slice.report({ by: 'polling', asOfMs: startedAt });
    waitMs = changed ? WAIT_MS.least : longer(waitMs, WAIT_MS.small);
    for (const until = Date.now() + waitMs; Date.now() < until; await sleep(LOOK_MS, null, slice.context)) {
      if (await slice.control.isOver()) return { waitMs };
    }
  }
}

/** Says whether the collection has changed; or nothing, if the run is too large for a slice. */
async function pollOnce(slice: Slice): Promise<boolean | undefined> {
  const run = slice.nextRun();
  const chosen = await chooseJob(run, slice.request);
  const surveyed = await survey(run, chosen);
  const draft = await surveyed.draft();
  if (draft.source.rows > SMALL.rows || !draft.lastSync?.isSameJob) return undefined;
  try {
    const plan = await makePlan(run, chosen.job, {
      draft: async (better) => (better ? surveyed.draft(better) : draft),
    });
    if (plan.chunks === 0 && plan.sync!.scope === 'changes' && draft.lastSync.doubts === 0) return false;
    if (!plan.sync!.ledger!.isSmall) return undefined;
    const { written, deleted } = await slice.reconcile(run, plan);
    return Boolean(written || deleted);
  } finally {
    await run.staging.folder(PATHS.scratch(run.stamp)).clear();
  }
}
