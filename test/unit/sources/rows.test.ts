import { expect, test } from 'vitest';
import { typeName } from '../../../src/data/columns';
import { planSource, sourceSuite } from '../../support/source-suite';

sourceSuite('A rows source', {
  store: (rows) => ({ type: 'rows', rows: rows.map((row) => ({ ...row, id: String(row.id) })) }),
  small: true,
});

test.each([
  [[1, '2', null], 'Int64', [1n, 2n, null]],
  [['1', '9223372036854775807'], 'Int64', [1n, 2n ** 63n - 1n]],
  [['1', '2'], 'VarChar', ['1', '2']],
  [[1, '007'], 'VarChar', ['1', '007']],
  [['9223372036854775808'], 'VarChar', ['9223372036854775808']],
  [[1, 2.5], 'Double', [1, 2.5]],
  [[[1, '9007199254740993'], []], 'Array<Int64>', [[1n, 9007199254740993n], []]],
  [[[1], [2, 3]], 'Array<Int64>', [[1n], [2n, 3n]]],
])('the values %j are read as %s', async (values, type, expected) => {
  const source = await planSource({ type: 'rows', rows: values.map((value) => ({ value })) });
  expect(source.description.columns.map(typeName)).toEqual([type]);
  expect((await source.rows()).map((row) => row.value)).toEqual(expected);
});

test('whole numbers of one length are floats, since JSON has made [1.0, 2.0] into [1, 2], unless there are floats', async () => {
  const types = async (row) => (await planSource({ type: 'rows', rows: [row] })).description.columns.map(typeName);
  expect(await types({ vec: [1, 2] })).toEqual(['Array<Double>']);
  expect(await types({ tags: [1, 2], vec: [1, 2.5] })).toEqual(['Array<Int64>', 'Array<Double>']);
});

test('an integer that JSON may have rounded is refused', async () => {
  await expect(planSource({ type: 'rows', rows: [{ id: 1 }, { id: 2 ** 53 + 2 }] })).rejects.toThrow(
    /"id".*Write such integers as strings/,
  );
});
