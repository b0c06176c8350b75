import { runInThread } from '../../kernels/threads';
import type * as tasks from './tasks';

type Tasks = typeof tasks;

export function runTask<Name extends keyof Tasks>(
  name: Name,
  input: Parameters<Tasks[Name]>[0],
  give?: Uint8Array<ArrayBuffer>,
) {
  return runInThread<Tasks[Name]>('formats/parquet/tasks', name, input, { transfer: give && [give.buffer] });
}

/** Maps in order, working on the next item while the last result is being used. */
export async function* mapAhead<Item, Result>(
  items: AsyncIterable<Item>,
  map: (item: Item) => Promise<Result>,
): AsyncIterable<Result> {
  let previous: Promise<Result> | undefined;
  for await (const item of items) {
    const result = map(item);
    // It may fail before, or without, being awaited.
    result.catch(() => {});
    if (previous) yield await previous;
    previous = result;
  }
  if (previous) yield await previous;
}
