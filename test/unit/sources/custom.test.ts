import { describe, expect, test } from 'vitest';
import { typeName } from '../../../src/data/columns';
import { TransientError } from '../../../src/job/errors';
import { openSource, sourceIdentity } from '../../../src/sources';
import { DirectoryStore } from '../../../src/storage/directory';
import { testFolder } from '../../support/source-runs';
import { planSource, sourceSuite, suiteBatch } from '../../support/source-suite';

const SPEC = { type: 'custom', name: 'mine' };
const plan = (mine, { options = undefined, ...more } = {}) =>
  planSource({ ...SPEC, options }, {}, { sources: { mine }, ...more });
const ofPages = (...pages) => ({ partitions: () => pages.keys(), read: (page) => pages[page] });
const idsOf = async (source) => (await source.rows()).map(({ id }) => Number(id));

for (const [form, give] of Object.entries({ rows: (rows) => rows, 'Arrow batches': suiteBatch })) {
  let stored = [];
  const mine = {
    partitions: () => [0, 1, 2],
    async *read(third) {
      const rows = stored.filter((_, index) => index % 3 === third);
      for (let at = 0; at < rows.length; at += 100) yield give(rows.slice(at, at + 100));
    },
  };
  sourceSuite(`A custom source of ${form}`, {
    sources: { mine },
    store(rows) {
      stored = rows;
      return SPEC;
    },
  });
}

describe('a custom source', () => {
  test('gets its options, and a partition that it lists twice is read once', async () => {
    const mine = {
      partitions: ({ options }) => [options.id, options.id],
      read: (id, { options }) => [{ id, ...options }],
    };
    expect(await (await plan(mine, { options: { id: 7 } })).rows()).toEqual([{ id: 7n }]);
  });

  test('that gives other rows each time is held to one reading of them', async () => {
    let id = 0;
    const source = await plan({ partitions: () => [1, 2], read: () => [{ id: ++id }] }, { chunkRows: 1 });
    const first = await idsOf(source);
    expect([first.length, await idsOf(source)]).toEqual([2, first]);
  });

  test('has the columns and the widest types of all its rows, and not only of the first', async () => {
    const first = Array.from({ length: 300 }, (_, id) => ({ id, price: 5 }));
    const source = await plan(ofPages(first, [{ id: 300, price: 3.7, note: 'late' }]));
    expect(source.description.columns.map(typeName)).toEqual(['Int64', 'Double', 'VarChar']);
    expect((await source.rows()).slice(-2)).toEqual([
      { id: 299n, price: 5, note: null },
      { id: 300n, price: 3.7, note: 'late' },
    ]);
  });

  test('has the types that it declares, and a row that misfits them is a bad row', async () => {
    const rows = [
      { id: '9007199254740993', vec: [1, 2] },
      { id: '2', vec: [1] },
    ];
    const mine = { ...ofPages(rows), key: 'id', columns: { id: 'Int64', vec: { type: 'FloatVector', dim: 2 } } };
    const rejects = [];
    const source = await plan(mine, { rejects });
    expect(await source.rows()).toEqual([{ id: 9_007_199_254_740_993n, vec: [1, 2] }]);
    expect(rejects).toMatchObject([{ key: '2', field: 'vec' }]);
  });

  test('has a partition read again from its start after a transient error, with no row twice', async () => {
    let reads = 0;
    const mine = {
      partitions: () => [1],
      *read() {
        yield suiteBatch([{ id: 1n, text: '', score: 0, vec: [1, 2, 3, 4] }]);
        if (++reads === 2) throw new TransientError('Busy.', { retryAfterMs: 1 });
      },
    };
    expect([await idsOf(await plan(mine)), reads]).toEqual([[1], 3]);
  });

  test("keeps the partitions that it has copied through a step's retry", async () => {
    const [reads, { signal }] = [[], new AbortController()];
    let isDown = false;
    const read = (id) => {
      if (id === 2 && isDown) throw new TransientError('Down.', { retryAfterMs: 60_000 });
      return reads.push(id) && [{ id }];
    };
    const mine = { partitions: () => [1, 2], read, concurrency: 1 };
    const folder = () => new DirectoryStore(testFolder(), signal);
    const source = openSource(SPEC, { sources: { mine }, signal, staging: folder() });
    const description = await source.describe();
    [isDown, reads.length] = [true, 0];
    await expect(source.split(description, 10, folder())).rejects.toMatchObject({ retryAfterMs: 60_000 });
    isDown = false;
    expect((await source.split(description, 10, folder())).description.rows).toBe(2);
    expect(reads).toEqual([1, 2]);
  });

  test('that hangs is left behind when the attempt is aborted, and its signal says so', async () => {
    const stop = new AbortController();
    let given: AbortSignal;
    const read = (_page, { signal }) =>
      new Promise(() => {
        given = signal;
        stop.abort(new Error('cancelled'));
      });
    const source = openSource(SPEC, { sources: { mine: { partitions: () => [1], read } }, signal: stop.signal });
    await expect(source.describe()).rejects.toThrow(/^cancelled$/);
    expect(given.aborted).toBe(true);
  });

  test.for([
    [{ partitions: () => [1] }, 'must have the methods'],
    [{ partitions: () => 3, read: () => [] }, 'must return an array from `partitions`'],
    [{ partitions: () => [1n], read: () => [] }, 'as JSON values'],
    [ofPages(['text']), 'as plain objects'],
    [ofPages(undefined), 'must return an array from `read`'],
    [{ ...ofPages([{ id: 1 }]), key: 'ib' }, '"ib"'],
    [{ ...ofPages([{ id: 1 }]), columns: { vec: 'FloatVector' } }, 'needs `dim`'],
    [
      { partitions: () => [1], read: () => Promise.reject(new Error('No such page.')) },
      '"mine.read" failed: No such page.',
    ],
  ])('with a mistake is refused: %j', async ([mine, message]) => {
    await expect(plan(mine)).rejects.toMatchObject({ kind: 'BadInput', message: expect.stringContaining(message) });
  });

  test('is known to a sync by its name and its options, in whatever order', () => {
    const identity = (options) => JSON.stringify(sourceIdentity({ ...SPEC, options }));
    expect(identity({ a: 1, b: 2 })).toBe(identity({ b: 2, a: 1 }));
    expect(identity({ a: 1, b: 2 })).not.toBe(identity({ a: 1, b: 3 }));
  });
});

describe('a sync of a custom source with versions', () => {
  async function secondRun(change, sync = {}) {
    const versions = new Map([1, 2, 3].map((id) => [id, 'first']));
    const mine = { partitions: () => versions.keys(), version: (id) => versions.get(id), read: (id) => [{ id }] };
    const since = (await plan(mine, { sync })).description.sync.mark;
    change(versions);
    const source = await plan(mine, { sync: { ...sync, since } });
    return [source.description.sync.scope, await idsOf(source), source.description.columns.length];
  }

  test('reads only the partitions that are new or changed, and still knows the columns', async () => {
    expect(await secondRun(() => {})).toEqual(['changes', [], 1]);
    expect(await secondRun((versions) => versions.set(2, 'second').set(4, 'first'))).toEqual(['changes', [2, 4], 1]);
  });

  test('with `deletes` reads everything whenever a row can have left', async () => {
    const deletes = { deletes: true };
    expect(await secondRun((versions) => versions.set(4, 'first'), deletes)).toEqual(['changes', [4], 1]);
    expect(await secondRun((versions) => versions.set(2, 'second'), deletes)).toEqual(['all', [1, 2, 3], 1]);
    expect(await secondRun((versions) => versions.delete(2), deletes)).toEqual(['all', [1, 3], 1]);
  });
});
