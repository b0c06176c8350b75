import assert from 'node:assert/strict';
import { meanSquare, readParquet } from '../data.mjs';
import { python } from '../python.mjs';
import { recallAt10, vectorsOf } from '../recall.mjs';

const DIM = 128;
/** The data's variance along its nth axis is 1/n, and only the best axes keep this much of it. */
const BEST_VARIANCE = Array.from({ length: DIM }, (_, axis) => 1 / (axis + 1)).reduce((sum, each) => sum + each);

export async function pca(rig) {
  const { rows, path } = await rig.vectors();
  const source = await rig.loadedCollection();
  const worker = await rig.workers();

  const isSearched = (id) => id % 20 === 0;
  const originals = await vectorsOf(rig.rowsOf(source), isSearched);

  async function checked(result, batches) {
    const kept = (await meanSquare(batches, rows, DIM)) / BEST_VARIANCE;
    assert.ok(Math.abs(kept - 1) < 0.005 + 1 / Math.sqrt(rows), `It kept ${kept} of the variance that PCA keeps.`);
    return { ...result, rows };
  }
  const intoMilvus = (reduce) => async () => {
    const collection = rig.newName();
    const result = await reduce(collection);
    const recall = recallAt10(originals, await vectorsOf(rig.rowsOf(collection), isSearched));
    return checked({ ...result, recall }, rig.rowsOf(collection)).finally(() => rig.drop(collection));
  };

  const reduce = (more) =>
    intoMilvus((collection) =>
      worker.run({
        source: { type: 'milvus', collection: source },
        transforms: [{ type: 'pca', field: 'vec', dim: DIM, ...more }],
        sink: { type: 'milvus', collection, via: 'upsert', index: 'none' },
      }),
    );

  return {
    ours: reduce({}),
    sampled: reduce({ sample: 20_000 }),
    sklearn: intoMilvus((collection) =>
      python('pymilvus', 'sklearn_pca', { ...rig.addresses.milvus, source, collection, dim: DIM }),
    ),
    async spark() {
      const out = rig.newName();
      const result = await python('pyspark', 'spark_pca', { path, out: rig.onDisk(out), dim: DIM });
      return checked(result, readParquet(rig.store('disk'), `${out}/`));
    },
  };
}
