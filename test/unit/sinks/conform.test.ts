import { expect, test } from 'vitest';
import { DYNAMIC_COLUMN } from '../../../src/data/columns';
import { batchFromRows } from '../../../src/data/from-rows';
import { conform } from '../../../src/sinks/conform';

function badRows(columns, rows) {
  const plan = { via: 'upsert', mapping: columns.map((field) => ({ field, from: field })) };
  return conform(batchFromRows(rows, columns), plan).bad;
}

test('a row whose values together pass 16 MB is bad', () => {
  const columns = ['a', 'b'].map((name) => ({ name, type: 'VarChar', nullable: false }));
  const nineMegabytes = 'x'.repeat(9 * 2 ** 20);
  const rows = [
    { a: nineMegabytes, b: '' },
    { a: nineMegabytes, b: nineMegabytes },
  ];
  expect(badRows(columns, rows)).toEqual([{ row: 1, field: 'b', reason: expect.stringContaining('16 MB') }]);
});

test('dynamic fields that are no JSON object are bad', () => {
  const columns = [{ name: DYNAMIC_COLUMN, type: 'JSON', nullable: true }];
  const rows = [{ a: 1 }, [], 7, null].map((value) => ({ [DYNAMIC_COLUMN]: value }));
  expect(new Set(badRows(columns, rows).map(({ row }) => row))).toEqual(new Set([1, 2]));
});
