import { existsSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { isSameVersion } from '../../../src/storage/versions';
import { collect, folderWith } from '../../support/folders';

test('a file that is rewritten with its old size and modification time has a new version', async () => {
  const { store } = folderWith({ file: 'one' });
  utimesSync(store.url('file'), 1000, 1000);
  const { version } = await store.stat('file');
  // The file system's clock is coarse.
  await sleep(20);
  writeFileSync(store.url('file'), 'two');
  utimesSync(store.url('file'), 1000, 1000);
  expect(isSameVersion(version, (await store.stat('file')).version)).toBe(false);
  await expect(store.read('file', { version })).rejects.toThrow('was replaced');
});

test('a version that the first release stored still tells whether the file has changed', async () => {
  const { store } = folderWith({ file: 'one' });
  const { size, mtimeNs, ino } = statSync(store.url('file'), { bigint: true });
  const version = `${size}-${mtimeNs}-${ino}`;
  expect(isSameVersion(version, (await store.stat('file')).version)).toBe(true);
  expect(String(await store.read('file', { version }))).toBe('one');
  await store.write('file', 'two');
  await expect(store.read('file', { version })).rejects.toThrow('was replaced');
});

test('a listing does not look at what is not wanted, even a link that leaves the connection', async () => {
  const { store } = folderWith({ 'rows.csv': '', '.venv/readme': '' });
  symlinkSync(folderWith().path, store.url('.venv/python'));
  const listed = await collect(store.list('', { wanted: (key) => key !== '.venv' }));
  expect(listed.map(({ key }) => key)).toEqual(['rows.csv']);
});

test('clearing tells how far it is, at any depth', async () => {
  const { store } = folderWith(
    Object.fromEntries(Array.from({ length: 1200 }, (_, index) => [`job/deep/${index}`, ''])),
  );
  const progress = [];
  await store.folder('job').clear((removed) => progress.push(removed));
  expect(progress).toEqual([1000, 1200]);
  expect(existsSync(store.url('job'))).toBe(false);
});
