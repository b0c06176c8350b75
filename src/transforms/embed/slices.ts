import { setImmediate } from 'node:timers/promises';

const SLICE_MS = 20;

/** Visits every item, letting the event loop run now and then. */
export async function inSlices<Item>(items: Item[], visit: (item: Item, index: number) => void): Promise<void> {
  let started = performance.now();
  for (let index = 0; index < items.length; index++) {
    visit(items[index]!, index);
    if (index % 32 > 0 || performance.now() - started < SLICE_MS) continue;
    await setImmediate();
    started = performance.now();
  }
}
