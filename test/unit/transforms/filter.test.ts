import { expect, test } from 'vitest';
import { columnsOf, runTransform } from '../../support/run-transform';

async function kept(type, cells, op, value) {
  const columns = columnsOf({ cell: typeof type === 'string' ? { type, nullable: true } : type });
  const rows = cells.map((cell) => ({ cell }));
  return (await runTransform({ type: 'filter', field: 'cell', op, value }, columns, rows, { chunkRows: 3 })).values(
    'cell',
  );
}

test.each([
  ['==', 2, [2]],
  ['!=', 2, [1, 3]],
  ['<', 2.5, [1, 2]],
  ['<=', 2, [1, 2]],
  ['>', 2, [3]],
  ['>=', '2', [2, 3]],
  ['in', [1, 3], [1, 3]],
  ['not in', [1, 3], [2]],
  ['in', [], []],
  ['==', null, [null]],
  ['!=', null, [1, 2, 3]],
  ['in', [1, null], [1, null]],
  ['not in', [1, null], [2, 3]],
])('of 1, 2, 3 and null, %s %j keeps %j', async (op, value, wanted) => {
  expect(await kept('Int32', [1, 2, 3, null], op, value)).toEqual(wanted);
  expect(await kept('Int64', [1, 2, 3, null], op, value)).toEqual(wanted.map((each) => each && BigInt(each)));
});

test('an Int64 is compared to its last digit', async () => {
  const ids = [2n ** 63n - 2n, 2n ** 63n - 1n];
  expect(await kept('Int64', ids, '==', '9223372036854775807')).toEqual([ids[1]]);
  expect(await kept('Int64', ids, '<', '9223372036854775807')).toEqual([ids[0]]);
});

test('a Float equals the decimal that was stored in it, and NaN is in no order', async () => {
  expect(await kept('Float', [0.1, 0.2], '==', 0.1)).toEqual([Math.fround(0.1)]);
  expect(await kept('Double', [Number.NaN, 1], '<=', 5)).toEqual([1]);
});

test('decimals held as text compare as numbers, exactly', async () => {
  const prices = ['9.50', '10.00', '10.000000000000000000001', '-20'];
  expect(await kept('VarChar', prices, '>', 10)).toEqual([prices[2]]);
  expect(await kept('VarChar', prices, '<', '10')).toEqual(['9.50', '-20']);
  expect(await kept('VarChar', prices, 'in', [9.5, 10])).toEqual(['9.50', '10.00']);
});

test('other text is matched as written and ordered by its bytes', async () => {
  expect(await kept('VarChar', ['007', '7', ''], '==', '7')).toEqual(['7']);
  expect(await kept('VarChar', ['0', ''], '==', 0)).toEqual(['0']);
  expect(await kept('VarChar', ['2024-03-31', '2023-12-01'], '>=', '2024-01-01')).toEqual(['2024-03-31']);
  expect(await kept('VarChar', ['😀', 'a'], '>', '\uff5e')).toEqual(['😀']);
});

test('a Bool is tested for true or false, and any column for null', async () => {
  expect(await kept('Bool', [true, false, null, false, true], '==', true)).toEqual([true, true]);
  expect(await kept({ type: 'FloatVector', dim: 2 }, [null, [1, 2]], '!=', null)).toEqual([[1, 2]]);
});

test.each([
  ['Int64', [], '==', 2 ** 60, 'put it in quotes'],
  ['Int64', [], '==', 'tea', 'Give a number'],
  ['Int64', [], 'in', 1, 'needs a list'],
  ['Int64', [], '==', [1], 'needs one value'],
  ['Int64', [], '<', null, 'cannot use `<` with null'],
  ['Bool', [], '==', 'yes', 'Give true or false'],
  ['JSON', [], '==', 'tea', 'only be tested for null'],
  ['VarChar', ['2024-03-31'], '>', 2024, 'that column holds text'],
])('planning refuses %s %j %s %j', async (type, cells, op, value, message) => {
  await expect(kept(type, cells, op, value)).rejects.toThrow(message);
});

test('a byte-order mark at the start of a text is part of it', async () => {
  expect(await kept('VarChar', ['a', '\ufeffa'], '==', 'a')).toHaveLength(1);
  expect(await kept('VarChar', ['a', '\ufeffa'], '==', '\ufeffa')).toHaveLength(1);
});
