import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { TIMESTAMP } from '../../../../src/milvus/binlog/deletes';
import { Survivors } from '../../../../src/milvus/binlog/survivors';
import { DirectoryStore } from '../../../../src/storage/directory';
import { batchOf, field } from '../../../support/typed-rows';

const dir = mkdtempSync(join(tmpdir(), 'temporal-milvus-survivors-'));
afterAll(() => rmSync(dir, { recursive: true, force: true }));

const time = fc.bigInt(1n, 12n);
const records = fc.array(fc.record({ key: fc.nat(9), at: time }), { maxLength: 25, size: 'max' });
const segment = fc.oneof(
  fc.record({
    levelZero: fc.constant(false),
    partitionId: fc.constantFrom('1', '2'),
    inserts: records,
    deletes: records,
  }),
  fc.record({
    levelZero: fc.constant(true),
    partitionId: fc.constantFrom('1', '-1'),
    inserts: fc.constant([]),
    deletes: records,
  }),
);

/** The rules, spelled out with no thought for speed. */
function deadByModel(segments, { cut, expired }) {
  const reaches = (from, to) => from === to || (from.levelZero && ['-1', to.partitionId].includes(from.partitionId));
  const isDeleted = (row, home) =>
    segments.some(
      (from) => reaches(from, home) && from.deletes.some(({ key, at }) => key === row.key && at > row.at && at <= cut),
    );
  const newest = new Map();
  for (const home of segments) {
    for (const [position, row] of home.inserts.entries()) {
      const counts = row.at > expired && !isDeleted(row, home) && row.at >= (newest.get(row.key)?.at ?? 0n);
      if (counts) newest.set(row.key, { at: row.at, home, position });
    }
  }
  const wins = (home, position) => [...newest.values()].some((row) => row.home === home && row.position === position);
  return segments.map((home) => [...home.inserts.keys()].filter((position) => !wins(home, position)));
}

test.each([
  ['Int64', 'in memory', undefined],
  ['Int64', 'spilled in many buckets', { keysPerBucket: 8, spillBytes: 600 }],
  ['VarChar', 'spilled in many buckets', { keysPerBucket: 8, spillBytes: 600 }],
])(
  'of each %s key, %s, only the newest row that is neither deleted nor expired survives',
  async (type, _how, limits) => {
    const columns = [field('id', type), TIMESTAMP];
    const keyOf = (key) => (type === 'Int64' ? BigInt(key) + 2n ** 60n : '\uFEFF'.repeat(key));
    const batch = (list) =>
      batchOf(
        columns,
        list.map(({ key, at }) => ({ id: keyOf(key), [TIMESTAMP.name]: at })),
      );
    const moments = fc.record({ cut: time, expired: fc.constantFrom(0n, 3n) });

    const property = fc.asyncProperty(fc.array(segment, { maxLength: 5 }), moments, async (made, moment) => {
      const segments = made.map((each) => ({ ...each, rows: each.inserts.length }));
      const survivors = new Survivors(
        columns[0],
        segments,
        new DirectoryStore(dir, new AbortController().signal),
        limits,
      );
      for (const [position, { inserts, deletes }] of segments.entries()) {
        await survivors.addDeletes(position, batch(deletes));
        await survivors.addRows(position, 0, batch(inserts.slice(0, 7)));
        await survivors.addRows(position, 7, batch(inserts.slice(7)));
      }
      await survivors.settle(moment);
      expect(segments.map(({ rows }, position) => survivors.deadRows(position, 0, rows))).toEqual(
        deadByModel(segments, moment),
      );
    });
    await fc.assert(property, { seed: 4, numRuns: limits ? 12 : 100 });
  },
);
