import { Float32, vectorFromArray } from 'apache-arrow';
import { expect, test } from 'vitest';
import { typeName } from '../../../src/data/columns';
import { batchFromRows, columnsFromRows, widenColumns } from '../../../src/data/from-rows';
import { parseJson } from '../../../src/data/json';
import { columnOf } from '../../support/columns';
import { plainRows, throughJson } from '../../support/source-suite';

test.each([
  ['Int64', [null, 1, 2n ** 62n, parseJson('9007199254740993')], [null, 1n, 2n ** 62n, 2n ** 53n + 1n]],
  ['Double', [1, parseJson('2.0')], [1, 2]],
  ['Double', [2n ** 60n, 0.5], [2 ** 60, 0.5]],
  ['VarChar', [1, 2n ** 53n + 1n, 2, 0.5], ['1', '9007199254740993', '2', '0.5']],
  ['VarChar', [0.5, null, parseJson('-9007199254740993')], ['0.5', null, '-9007199254740993']],
  ['Array<Int64>', [[], [1], [2n ** 53n + 1n]], [[], [1n], [2n ** 53n + 1n]]],
  ['JSON', [[1], [2n ** 53n + 1n], [0.5]], ['[1]', '[9007199254740993]', '[0.5]']],
  ['JSON', [[2n ** 53n + 1n, 0.5]], ['[9007199254740993,0.5]']],
  ['Bool', [false, undefined], [false, null]],
  ['VarChar', [2n ** 64n, 1], ['18446744073709551616', '1']],
  ['VarChar', [2.5, 'n/a', true], ['2.5', 'n/a', 'true']],
  ['VarChar', [new Date(0)], ['1970-01-01T00:00:00.000Z']],
  ['VarChar', [null], [null]],
  ['Bytes', [Buffer.of(1, 2)], [[1, 2]]],
  ['Array<Double>', [[], null, [1], [2.5]], [[], null, [1], [2.5]]],
  ['Array<Float>', [Float32Array.of(1.5), vectorFromArray([2.5], new Float32())], [[1.5], [2.5]]],
  ['Array<VarChar>', [['a', null], []], [['a', null], []]],
  ['JSON', [{ n: 2n ** 63n }, 'text', [1]], ['{"n":9223372036854775808}', '"text"', '[1]']],
  ['JSON', [[1, 'a'], [[1]]], ['[1,"a"]', '[[1]]']],
  ['JSON', [[], 5], ['[]', '5']],
])('values that need %s get it, whether seen together or apart (%#)', (type, values, expected) => {
  const rows = values.map((value) => ({ value }));
  const columns = columnsFromRows(rows);
  expect(columns.map(typeName)).toEqual([type]);
  expect(plainRows(batchFromRows(rows, columns), columns).map((row) => row.value)).toEqual(expected);

  const apart = rows.map((row) => throughJson(columnsFromRows([row])));
  expect(apart.reduce(widenColumns, [])).toEqual(columns);
  expect(apart.reduceRight(widenColumns, [])).toEqual(columns);
});

test('a column that some rows lack is nullable, even one named like a property of every object', () => {
  const rows = [{ id: 1 }, { id: 2, constructor: 'red' }];
  const columns = widenColumns(columnsFromRows(rows.slice(0, 1)), columnsFromRows(rows.slice(1)));
  expect(columns).toEqual([
    columnOf('Int64', { name: 'id', nullable: false }),
    columnOf('VarChar', { name: 'constructor' }),
  ]);
  expect(plainRows(batchFromRows(rows, columns), columns).map((row) => row.constructor)).toEqual([null, 'red']);
});

test('a value that its column cannot hold is an error that names the column', () => {
  expect(() => batchFromRows([{ value: 'tea' }], [columnOf('Int64')])).toThrow(
    /"value" is Int64.* text that is not an integer/,
  );
  const long = 2n ** 53n + 1n;
  expect(() => batchFromRows([{ value: long }], [columnOf('Double')])).toThrow('beyond 2^53, which would be rounded');
  expect(() => batchFromRows([{ value: [1, long] }], [columnOf('Array<Float>')])).toThrow('would be rounded');
  const loop = { self: {} };
  loop.self = loop;
  expect(() => batchFromRows([{ value: loop }], [columnOf('JSON')])).toThrow(/nested more than/);
});
