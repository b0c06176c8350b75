import { describe, expect, test } from 'vitest';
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

const refusalOf = (...args: Parameters<typeof kept>) =>
  kept(...args).then(
    (rows) => `kept ${rows}`,
    (error) => error.message,
  );

describe('dates', () => {
  const iso = ['2023-12-31', '2024-11-23'];

  test.each([
    ['>=', '01/06/2024'],
    ['>=', '1.6.2024'],
    ['>=', 'June 1, 2024'],
    ['>=', '2024-6-1'],
    ['>=', '2024/06/01'],
    ['>=', '20240601'],
    ['>=', 20240601],
    ['!=', '31/12/2023'],
  ])('in ISO form are not compared by %s with %j, and the advised form works', async (op, value) => {
    const [, advised] = /as an ISO date in quotes, as in "(.+)"/.exec(await refusalOf('VarChar', iso, op, value));
    expect(await kept('VarChar', iso, '>=', advised)).toEqual(['2024-11-23']);
  });

  test.each([
    ['23/11/2024', '2024-06-01'],
    ['23/11/2024', '01/06/2024'],
    ['11/23/24 5:30 PM', '2024-06-01'],
    ['23-Nov-2024', '2024'],
    ['Sat, 23 Nov 2024 10:00:00 GMT', '2024-06-01'],
    ['2024年11月23日', '2024-06-01'],
    ['20241123', '2024-06-01'],
  ])('such as %s are not ordered against %s, and the refusal quotes no cell', async (cell, value) => {
    const message = await refusalOf('VarChar', [cell], '>=', value);
    expect(message).toContain("Give both the column and the filter's value as ISO dates");
    expect(message).not.toContain(cell);
  });

  test('in another form beyond the sample are bad rows', async () => {
    const rows = [...iso, '23/11/2024'].map((cell) => ({ cell }));
    const spec = { type: 'filter', field: 'cell', op: '>=', value: '2024-06-01' };
    const { bad, values } = await runTransform(spec, columnsOf({ cell: 'VarChar' }), rows, { sampleRows: 2 });
    expect(values('cell')).toEqual(['2024-11-23']);
    expect(bad).toMatchObject([{ row: 2, field: 'cell', reason: expect.stringContaining('ISO dates') }]);
  });

  test('that sort as text, or are only matched, may have any one form', async () => {
    expect(await kept('VarChar', ['2024/05/31', '2024/11/23'], '>=', '2024/06/01')).toEqual(['2024/11/23']);
    expect(await kept('VarChar', ['23/11/2024', '01/06/2024'], '==', '23/11/2024')).toEqual(['23/11/2024']);
    expect(await kept('VarChar', iso, '>=', '2024')).toEqual(['2024-11-23']);
  });

  test.each([
    ['2024-06-01 12:00:00', '2024-06-01T09:00'],
    ['2024-06-01T09:00:00.000001Z', '2024-06-01T09:00:00Z'],
    ['2024-06-01 08:00:00-05', '2024-06-01T12:00:00+02:00'],
  ])('with a time are ordered by it: %s is after %s', async (later, earlier) => {
    expect(await kept('VarChar', [later], '>', earlier)).toEqual([later]);
    expect(await kept('VarChar', [earlier], '>', later)).toEqual([]);
  });
});

describe('amounts', () => {
  test.each([
    [['$5.00', '-$12.00', '$19.99', '$1,299.00']],
    [['5,00 €', '9,99 €', '19,99 €', '1.299,00 €']],
    [['5%', '9.5%', '10%', '100%']],
    [['USD 5', 'USD 9.99', 'USD 19.99', 'USD 1,299']],
    [['5', '9.99', '1,299', '10,000.50']],
  ])('%j are not compared with a bare 10, and the advised value keeps the last two', async (cells) => {
    const [, advised] = /`value: "(.+?)"`/.exec(await refusalOf('VarChar', cells, '>=', 10));
    expect(await kept('VarChar', cells, '>=', advised)).toEqual(cells.slice(2));
  });

  test('are not compared with "10" in quotes either, nor across currencies', async () => {
    expect(await refusalOf('VarChar', ['$19.99'], '>=', '10')).toContain('`value: "$10.00"`');
    expect(await refusalOf('VarChar', ['$19.99', '£5.00'], '>=', '$10')).toContain('is an amount in £');
  });

  test('are matched as they are written', async () => {
    const [, advised] = /as in "(.+)"/.exec(await refusalOf('VarChar', ['$19.99', '$5.00'], '==', 5));
    expect(await kept('VarChar', ['$19.99', '$5.00'], '==', advised)).toEqual(['$5.00']);
  });

  test('in a unit that is not known get no advice to use quotes', async () => {
    expect(await refusalOf('VarChar', ['9 kg', '12 kg'], '>=', 10)).toMatch(/put a custom transform before the filter/);
  });
});
