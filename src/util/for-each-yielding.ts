import { setImmediate } from 'node:timers/promises';

const SLICE_MS = 20;
/** Reading the clock costs more than most visits. */
const ITEMS_PER_CLOCK_READ = 32;

/** Visits every item, letting the event loop run now and then, so that heartbeats get out. */
export async function forEachYielding<Item>(
  items: Iterable<Item>,
  visit: (item: Item, index: number) => unknown,
): Promise<void> {
  let started = performance.now();
  let index = 0;
  for (const item of items) {
    visit(item, index++);
    if (index % ITEMS_PER_CLOCK_READ > 0 || performance.now() - started < SLICE_MS) continue;
    await setImmediate();
    started = performance.now();
  }
}
