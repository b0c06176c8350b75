import { setImmediate } from 'node:timers/promises';

const ITEMS_A_SLICE = 16_384;

/** Visits the keys of a chunk or a bucket, which may be half a million, letting heartbeats out in between. */
export async function inSlices<Item>(
  items: Iterable<Item>,
  visit: (item: Item, index: number) => unknown,
): Promise<void> {
  let index = 0;
  for (const item of items) {
    if (index % ITEMS_A_SLICE === 0) await setImmediate();
    visit(item, index++);
  }
}
