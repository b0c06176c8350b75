/** Maps in order, working on up to `ahead` further items while a result is being used. */
export async function* mapAhead<Item, Result>(
  items: AsyncIterable<Item> | Iterable<Item>,
  map: (item: Item) => Promise<Result>,
  ahead = 1,
): AsyncIterable<Result> {
  const running: Promise<Result>[] = [];
  for await (const item of items) {
    const result = map(item);
    // It may fail before, or without, being awaited.
    result.catch(() => {});
    running.push(result);
    if (running.length > ahead) yield await running.shift()!;
  }
  while (running.length > 0) yield await running.shift()!;
}
