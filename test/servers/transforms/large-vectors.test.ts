// Only buffers of a megabyte or more are freed by hand, so these rows are large enough for that.
import { expect, test } from 'vitest';
import { dataOf, flatValues, makeBatch, vectorData } from '../../../src/data/batches';
import { buildData } from '../../../src/data/build';
import { writeParquet } from '../../../src/formats/parquet-write';
import { readMilvusCollection } from '../../../src/index';
import { bytesOf, collect } from '../../support/folders';
import { filesSource, useJobs } from '../../support/jobs';

const [ROWS, DIM] = [12_000, 256];
const kept = [];
const env = useJobs({ sources: { kept: { partitions: () => ['all'], read: () => kept } } });

const floatsOf = (batches) =>
  Buffer.concat(batches.map((batch) => new Uint8Array(flatValues(dataOf(batch, 'vec')).slice().buffer)));
const batchesIn = ({ connection, collection }) => collect(readMilvusCollection(env.config, { connection, collection }));

test("vectors outlive their use, from a file, from Milvus, from the worker's disk and from a user's source", async () => {
  const values = new Float32Array(ROWS * DIM).map((_, at) => Math.sin(at * at));
  const ids = Array.from({ length: ROWS }, (_, id) => BigInt(id));
  const batch = makeBatch([
    ['id', buildData({ type: 'Int64' }, ids)],
    ['vec', vectorData({ type: 'FloatVector', dim: DIM }, values)],
  ]);
  const expected = floatsOf([batch]);
  async function copy(source, transforms = []) {
    const sink = env.sink('milvus', { primaryKey: 'id', index: { index_type: 'FLAT', metric_type: 'L2' } });
    expect(await env.run({ source, transforms, sink })).toMatchObject({ written: ROWS });
    const batches = await batchesIn(sink);
    expect(floatsOf(batches).equals(expected)).toBe(true);
    return { sink, batches };
  }

  const { sink, batches } = await copy(
    filesSource({ 'a.parquet': await bytesOf(writeParquet(batch.schema, [batch])) }),
  );
  const source = { type: 'milvus', connection: 'milvus', collection: sink.collection };
  await copy(source, [
    { type: 'pca', field: 'vec', to: 'small', dim: 2 },
    { type: 'select', fields: { id: 'id', vec: 'vec' } },
  ]);

  kept.push(...batches);
  await copy({ type: 'custom', name: 'kept' });
  expect(floatsOf(kept).equals(expected)).toBe(true);
});
