import { expect, test } from 'vitest';
import { columnsOf, runTransform } from '../../support/run-transform';

const normalize = { type: 'normalize', field: 'vec' };
const truncate = { type: 'truncate', field: 'vec', dim: 2 };
const asRows = (...vectors) => vectors.map((vec) => ({ vec }));

test('normalize scales to length 1, however large or small, and leaves zeros and nulls', async () => {
  const columns = columnsOf({ vec: { type: 'FloatVector', dim: 2, nullable: true } });
  const rows = asRows([3, -4], [3e30, -4e30], [0, 0], null, [3e-30, -4e-30]);
  const result = await runTransform(normalize, columns, rows, { chunkRows: 2 });

  const unit = [expect.closeTo(0.6, 6), expect.closeTo(-0.8, 6)];
  expect(result.values('vec')).toEqual([unit, unit, [0, 0], null, unit]);
  expect(await result.encode(Float32Array.of(6, -8))).toEqual(unit);
  await expect(result.encode('tea')).rejects.toThrow('The query is text');
});

test.each([
  [{ type: 'FloatVector' }, [1, -2, 3]],
  [{ type: 'Float16Vector' }, [1, -2, 3]],
  [{ type: 'Int8Vector' }, [1, -2, 3]],
  [{ type: 'Array', elementType: 'Double' }, [1, -2, 3]],
  [{ type: 'VarChar' }, '[1, -2, 3]'],
])('truncate keeps the leading dimensions of %o, for rows and queries', async (type, vec) => {
  const result = await runTransform(truncate, columnsOf({ vec: { ...type, dim: 3 } }), asRows(vec));

  expect(result.values('vec')).toEqual([[1, -2]]);
  expect(result.output.columns).toEqual([{ name: 'vec', type: 'FloatVector', dim: 2, nullable: false }]);
  expect(await result.encode(Float32Array.of(7, 8, 9))).toEqual([7, 8]);
});

test('a row that is no such vector is rejected, and the others continue', async () => {
  const columns = columnsOf({ vec: { type: 'VarChar', dim: 3 } });
  const result = await runTransform(truncate, columns, asRows('[1,2,3]', '[1,2]', 'tea', '[4,5,6]'));

  expect(result.values('vec').flat()).toEqual([1, 2, 4, 5]);
  expect(result.bad).toMatchObject([{ row: 1, field: 'vec', reason: 'has 2 dimensions, not 3' }, { row: 2 }]);
});

test("a vector changed in place keeps its index, with a quantiser's m fitted to the new dimension", async () => {
  const index = (type, params) => ({ indexes: [{ params: { index_type: type, params: JSON.stringify(params) } }] });
  const traitsAfter = async (milvus) => {
    const columns = columnsOf({ vec: { type: 'FloatVector', dim: 32, milvus } });
    return (await runTransform({ ...truncate, dim: 12 }, columns, [])).column('vec').milvus;
  };
  expect(await traitsAfter(index('HNSW', { M: 16 }))).toEqual(index('HNSW', { M: 16 }));
  expect(await traitsAfter(index('IVF_PQ', { m: 8, nlist: 9 }))).toEqual(index('IVF_PQ', { m: 6, nlist: 9 }));
});

test.each([
  [normalize, { vec: 'Int64' }, 'needs dense vectors, but the column "vec" is Int64'],
  [normalize, { vec: { type: 'BinaryVector', dim: 8 } }, 'is BinaryVector(8)'],
  [{ ...truncate, dim: 4 }, { vec: { type: 'FloatVector', dim: 3 } }, 'has only 3'],
  [{ type: 'pca', field: 'vec', to: 'id', dim: 1 }, { id: 'Int64', vec: { type: 'FloatVector', dim: 3 } }, 'overwrite'],
])('planning refuses %o on %o', async (spec, types, message) => {
  await expect(runTransform(spec, columnsOf(types), [])).rejects.toThrow(message);
});
