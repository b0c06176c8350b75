import assert from 'node:assert/strict';
import { FLAT } from '../rig.mjs';

const NARROW = 32;

/** Jobs with every default but the index, each size on a worker of its own. */
export async function memory(rig) {
  async function load(file) {
    const worker = await rig.workers();
    return () =>
      rig.filling(file, async (collection) => {
        const sink = { type: 'milvus', collection, index: FLAT };
        const result = await worker.run({ source: file.source, sink, verify: undefined });
        assert.equal(result.verified, 'sample');
        const events = await rig.history(result.id);
        return { ...result, events: events.length };
      });
  }
  return {
    wide: await load(await rig.vectors()),
    tenth: await load(await rig.vectors(200_000, NARROW)),
    tenfold: await load(await rig.vectors(2_000_000, NARROW)),
  };
}
