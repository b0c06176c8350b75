import { expect, onTestFinished, test, vi } from 'vitest';
import { packBundle } from '../../../src/formats/bundle';
import { JobError } from '../../../src/job/errors';
import { collectionState, readRecord, updateRecord } from '../../../src/state/collection';
import { listNames } from '../../../src/state/ledger/epochs';
import { MemoryStore } from '../../../src/storage/memory';

const EMPTY = { encoders: {}, models: {} };
const previous = { name: 'old', id: '6' };

test('a write that arrives again, late, does not put an older record back', async () => {
  const files = new Map();
  const state = new MemoryStore(files);
  await updateRecord(state, '7', { alias: 'products', candidate: {} });
  const early = [...files];
  await updateRecord(state, '7', { previous, candidate: undefined });
  for (const [key, bytes] of early) files.set(key, bytes);

  expect(await readRecord(state, '7')).toEqual({ ...EMPTY, alias: 'products', previous });
  await updateRecord(state, '7', { inferred: ['id'] });
  expect(await readRecord(state, '7')).toEqual({ ...EMPTY, alias: 'products', previous, inferred: ['id'] });
});

test('an update that changes nothing adds no revision', async () => {
  const state = new MemoryStore();
  for (const _ of [1, 2, 3]) await updateRecord(state, '7', { models: { vec: 'm' }, candidate: undefined });
  expect(await listNames(collectionState(state, '7'), 'revisions')).toHaveLength(1);
});

test('a record of the first release is read, and kept by an update', async () => {
  const state = new MemoryStore();
  await collectionState(state, '7').write(
    'record',
    packBundle({ kind: 'collection', version: 1 }, { ...EMPTY, previous }),
  );
  expect(await readRecord(state, '7')).toEqual({ ...EMPTY, previous });
  await updateRecord(state, '7', { alias: 'products' });
  expect(await readRecord(state, '7')).toEqual({ ...EMPTY, previous, alias: 'products' });
});

test('a reader that may not list files still gets the record', async () => {
  const state = new MemoryStore();
  await updateRecord(state, '7', { previous });
  const list = vi.spyOn(MemoryStore.prototype, 'list').mockImplementation(() => {
    throw new JobError('Refused', 'Access denied.');
  });
  onTestFinished(() => list.mockRestore());
  expect(await readRecord(state, '7')).toEqual({ ...EMPTY, previous });
  await expect(readRecord(state, '8')).rejects.toThrow('Access denied.');
});
