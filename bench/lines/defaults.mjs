import assert from 'node:assert/strict';
import { python } from '../python.mjs';

/** From a file to a collection that can be searched. Only we verify it. */
export async function defaults(rig) {
  const file = await rig.vectors(20_000);
  const worker = await rig.workers();
  const { uri } = rig.addresses.milvus;

  return {
    ours: () =>
      rig.filling(file, async (collection) => {
        const result = await worker.run({
          source: file.source,
          sink: { type: 'milvus', collection },
          verify: undefined,
        });
        assert.equal(result.verified, 'sample');
        return result;
      }),
    pymilvus: () =>
      rig.filling(file, (collection) =>
        python('pymilvus', 'pymilvus_insert', { ...file, uri, collection, indexes: true }),
      ),
  };
}
