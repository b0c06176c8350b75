import { isDeepStrictEqual } from 'node:util';
import { expect, test } from 'vitest';
import { World } from '../support/ledger-model';

const HISTORIES = Number(process.env.RUNS ?? 2000);

/** Lives one history, on its own clock. */
async function worldAfter(seed: number, without?: string) {
  const world = new World(seed, without);
  const { now } = Date;
  Date.now = () => world.now;
  try {
    await world.live();
  } finally {
    Date.now = now;
  }
  return world;
}

test('after crashes, stalls, late writes and compactions, quiet runs leave the collection equal to the source', async () => {
  const seen = { crashes: 0, wakes: 0, lateWrites: 0, compactions: 0 };
  for (let seed = 0; seed < HISTORIES; seed++) {
    const world = await worldAfter(seed);
    expect(world.collection, `seed ${seed}`).toEqual(world.source);
    for (const kind in seen) seen[kind] += world.seen[kind];
  }
  expect(Math.min(...Object.values(seen))).toBeGreaterThan(HISTORIES / 4);
});

test.each(['intents', 'epochs'])('without %s, some history ends wrong', async (without) => {
  const endsWrong = (seed) =>
    worldAfter(seed, without).then(
      ({ collection, source }) => !isDeepStrictEqual(collection, source),
      () => false,
    );
  let seed = 0;
  while (seed < HISTORIES && !(await endsWrong(seed))) seed++;
  expect(seed).toBeLessThan(HISTORIES);
});
