import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { tableFromArrays } from 'apache-arrow';
import { expect, onTestFinished, test } from 'vitest';
import { ChunkCache } from '../../../src/engine/chunk/chunk-cache';

const IDS = [
  [1n, 2n],
  [2n ** 63n - 1n, 4n, 5n],
];

async function* batches() {
  for (const ids of IDS) yield tableFromArrays({ id: BigInt64Array.from(ids) }).batches[0];
}

async function idsOf(rows) {
  const ids = [];
  for await (const batch of rows) ids.push([...batch.getChild('id')]);
  return ids;
}

function cacheIn(subfolder = '') {
  const folder = mkdtempSync(join(tmpdir(), 'chunk-cache-'));
  const cache = new ChunkCache(join(folder, subfolder));
  onTestFinished(() => cache.close().then(() => rmSync(folder, { recursive: true })));
  return { cache, folder };
}

test('a chunk comes back once, as it was, from a file that has no name', async () => {
  const { cache, folder } = cacheIn();
  expect(await idsOf(cache.keep('a', batches(), () => true))).toEqual(IDS);
  expect(readdirSync(folder)).toEqual([]);
  expect(cache.take('b')).toBeUndefined();
  expect(await idsOf(cache.take('a'))).toEqual(IDS);
  expect(cache.take('a')).toBeUndefined();
});

test('a part of a chunk is never kept', async () => {
  const { cache } = cacheIn();
  async function* failing() {
    yield* batches();
    throw new Error('the source went away');
  }
  for await (const _ of cache.keep('stopped', batches(), () => true)) break;
  await expect(idsOf(cache.keep('failed', failing(), () => true))).rejects.toThrow('went away');
  await idsOf(cache.keep('with unparsed rows', batches(), () => false));
  for (const key of ['stopped', 'failed', 'with unparsed rows']) expect(cache.take(key)).toBeUndefined();
});

test('without a disk to write to, the rows pass all the same', async () => {
  const { cache } = cacheIn('missing');
  expect(await idsOf(cache.keep('a', batches(), () => true))).toEqual(IDS);
  expect(cache.take('a')).toBeUndefined();
});
