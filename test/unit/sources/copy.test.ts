import { setTimeout as sleep } from 'node:timers/promises';
import { tableFromArrays } from 'apache-arrow';
import { expect, test } from 'vitest';
import { readArrow } from '../../../src/formats/arrow-stream';
import { copyToScratch } from '../../../src/sources/copy';
import { MemoryStore } from '../../../src/storage/memory';
import { collect } from '../../support/folders';

async function* batches() {
  for (const ids of [[1, 2, 3], [4], [5, 6, 7]]) yield tableFromArrays({ id: Int32Array.from(ids) }).batches[0];
}

/** Takes a while over each file once it has all of it, and then fails for the one named. */
function slowStore(failing?: string) {
  const store = new MemoryStore();
  const writes = { open: 0, most: 0 };
  async function write(key, content) {
    writes.most = Math.max(writes.most, ++writes.open);
    await store.write(key, content);
    await sleep(5);
    writes.open--;
    if (key === failing) throw new Error(`${key} is refused`);
  }
  return { store, writes, scratch: { write } };
}

test('two chunks at most are stored at once, and all are whole at the end', async () => {
  const { store, writes, scratch } = slowStore();
  const chunks = await copyToScratch(batches(), 2, scratch);
  expect(writes).toEqual({ open: 0, most: 2 });
  const idsOf = async ({ part }) =>
    (await collect(readArrow(store, part))).flatMap((batch) => [...batch.getChild('id')]);
  expect(await Promise.all(chunks.map(idsOf))).toEqual([[1, 2], [3, 4], [5, 6], [7]]);
});

test.each(['0.rows', '2.rows', '3.rows'])('a failure to store %s is thrown, with no write left open', async (key) => {
  const { writes, scratch } = slowStore(key);
  await expect(copyToScratch(batches(), 2, scratch)).rejects.toThrow(`${key} is refused`);
  expect(writes.open).toBe(0);
});
