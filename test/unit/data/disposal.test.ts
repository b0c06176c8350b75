import { Float32, makeData } from 'apache-arrow';
import { expect, test } from 'vitest';
import { makeBatch, sliceRows, takeRows, vectorData } from '../../../src/data/batches';
import { listData } from '../../../src/data/build';
import { disposable, disposing } from '../../../src/data/disposal';

const DIM = 2 ** 17;
const asVectors = (values) => vectorData({ type: 'FloatVector', dim: DIM }, values);
const asLists = (values, ends = [1, 2, 3, 4]) =>
  listData(
    Int32Array.from([0, ...ends], (end) => end * DIM),
    makeData({ type: new Float32(), length: values.length, data: values }),
  );

/** Whether the values were whole as each batch was given, and then at the end. */
async function wholeness(values, batches) {
  const seen = [];
  for await (const _ of disposing(batches)) seen.push(values.length > 0);
  return [...seen, values.length > 0];
}

test.each([
  ['vectors', asVectors],
  ['lists', asLists],
])('%s are freed after their last row, whatever comes between', async (_, dataOf) => {
  const values = new Float32Array(4 * DIM);
  const batch = makeBatch([['vec', disposable(dataOf(values))]]);
  const batches = [sliceRows(batch, 0, 1), takeRows(batch, [1]), sliceRows(batch, 2, 3), sliceRows(batch, 3, 4)];
  expect(await wholeness(values, batches)).toEqual([true, true, true, true, false]);
});

test('vectors that nobody has called disposable are kept', async () => {
  const values = new Float32Array(4 * DIM);
  expect(await wholeness(values, [makeBatch([['vec', asVectors(values)]])])).toEqual([true, true]);
});

test('a buffer is kept if its last list is empty, since an earlier row ends at the same byte', async () => {
  const values = new Float32Array(4 * DIM);
  const batch = makeBatch([['vec', disposable(asLists(values, [2, 4, 4]))]]);
  expect(await wholeness(values, [sliceRows(batch, 0, 2), sliceRows(batch, 2, 3)])).toEqual([true, true, true]);
});
