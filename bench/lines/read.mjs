import { assertSame } from '../data.mjs';
import { python } from '../python.mjs';

/** Our side is `readMilvusCollection`, which like the iterator hands its caller every row. */
export async function read(rig) {
  const file = await rig.vectors();
  const collection = await rig.loadedCollection();
  const checked = (readAll) => async () => {
    const result = await readAll();
    assertSame(result, file);
    return result;
  };
  const [byQuery, byBinlog] = [await rig.workers(), await rig.workers()];

  return {
    query: checked(() => byQuery.read({ collection, via: 'query' })),
    binlog: checked(() => byBinlog.read({ collection, via: 'binlog' })),
    pymilvus: checked(() => python('pymilvus', 'pymilvus_read', { ...rig.addresses.milvus, collection })),
  };
}
