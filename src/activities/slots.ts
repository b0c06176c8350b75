import type { ActivitySlotInfo, CustomSlotSupplier, SlotPermit, WorkerOptions } from '@temporalio/worker';
import { ACTIVITY_PREFIX } from '../job/run';
import { Semaphore } from '../util/semaphore';

/** Temporal's own defaults. */
const OTHER_SLOTS = { workflow: 40, localActivity: 100, nexus: 100 };

/** Gives a worker this many slots for activities. A slice of a follow mostly waits, and takes none of them. */
export function withSlots(options: WorkerOptions, slots: number): WorkerOptions {
  const {
    maxConcurrentActivityTaskExecutions: _,
    maxConcurrentWorkflowTaskExecutions: workflow = OTHER_SLOTS.workflow,
    maxConcurrentLocalActivityExecutions: localActivity = OTHER_SLOTS.localActivity,
    maxConcurrentNexusTaskExecutions: nexus = OTHER_SLOTS.nexus,
    ...rest
  } = options;
  const fixed = (numSlots: number) => ({ type: 'fixed-size', numSlots }) as const;
  return {
    ...rest,
    tuner: {
      activityTaskSlotSupplier: activitySlots(slots),
      workflowTaskSlotSupplier: fixed(workflow),
      localActivityTaskSlotSupplier: fixed(localActivity),
      nexusTaskSlotSupplier: fixed(nexus),
    },
  };
}

function activitySlots(count: number): CustomSlotSupplier<ActivitySlotInfo> {
  const semaphore = new Semaphore(count);
  const releases = new WeakMap<SlotPermit, () => void>();
  return {
    type: 'custom',
    reserveSlot: (_context, signal) =>
      new Promise((resolve, reject) => {
        const hold = () =>
          new Promise<void>((release) => {
            const permit = {};
            releases.set(permit, release);
            resolve(permit);
          });
        semaphore.take(hold, signal).catch(reject);
      }),
    tryReserveSlot: () => null,
    markSlotUsed({ slotInfo, permit }) {
      if (slotInfo.activityType === `${ACTIVITY_PREFIX}followSlice`) releases.get(permit)?.();
    },
    releaseSlot: ({ permit }) => releases.get(permit)?.(),
  };
}
