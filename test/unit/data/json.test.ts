import fc from 'fast-check';
import { expect, test } from 'vitest';
import { batchFromRows } from '../../../src/data/from-rows';
import { canonicalJson, jsonWriter, parseJson, previewRow, stringifyJson } from '../../../src/data/json';
import { columnOf, slicedData } from '../../support/columns';

test.each([
  ['Float', 0.1, '0.1'],
  ['Float', 16_777_216, '16777216.0'],
  ['Float', 3.4028234e38, '3.4028235e+38'],
  ['Float', 7.038531e-26, '7.0385313e-26'],
  ['Double', 1e21, '1e+21'],
  ['Double', Number.NaN, '"NaN"'],
  ['Int64', -(2n ** 63n), '-9223372036854775808'],
  ['VarChar', '\ufeff"a"\n', '"\ufeff\\"a\\"\\n"'],
  ['JSON', '{\r\n"a": 1.0}', '{  "a": 1.0}'],
  ['Array<Bool>', [true, null, false], '[true,null,false]'],
  ['Float16Vector(2)', [0x3c00, 0x3554], '[1.0,0.3330078]'],
  ['Int8Vector(2)', [-1, 2], '[-1,2]'],
  ['BinaryVector(16)', [255, 1], '[255,1]'],
])('a %s is written as exact JSON on one line (%#)', (type, value, text) => {
  const column = columnOf(type);
  expect([0, 1].map(jsonWriter(column, slicedData(column, [value, null])))).toEqual([text, 'null']);
});

test('numbers keep their spelling through parsing and writing', () => {
  const text = '{"__proto__":[9007199254740993,1.0,0.10,1e400,2.5,-0]}';
  expect(stringifyJson(parseJson(text))).toBe(text);
  expect(parseJson('{"a":1,"a":2.5}')).toEqual({ a: 2.5 });
});

test('canonical JSON has the same value, whatever the spacing, the order of keys and the parser', () => {
  const reversed = (_key, value) =>
    value?.constructor === Object ? Object.fromEntries(Object.entries(value).reverse()) : value;
  const isCanonical = fc.property(fc.json({ stringUnit: 'binary' }), (text) => {
    const canonical = canonicalJson(text);
    expect(JSON.parse(canonical)).toEqual(JSON.parse(JSON.stringify(JSON.parse(text))));
    expect(canonicalJson(JSON.stringify(JSON.parse(text), reversed, 2))).toBe(canonical);
    expect(canonicalJson(`[${text}, 9007199254740993]`)).toBe(`[${canonical},9007199254740993]`);
  });
  fc.assert(isCanonical, { seed: 1, numRuns: 200 });
});

test('a preview is short, exact and survives JSON', () => {
  const types = { id: 'Int64', small: 'Int64', text: 'VarChar', vec: 'FloatVector(10)', meta: 'JSON', none: 'Bool' };
  const columns = Object.entries(types).map(([name, type]) => columnOf(type, { name }));
  const row = {
    id: 2n ** 63n - 1n,
    small: 7,
    text: 'x'.repeat(999),
    vec: [Number.NaN, ...Array(9).fill(0.1)],
    meta: { a: 1 },
  };
  expect(JSON.parse(JSON.stringify(previewRow(batchFromRows([row], columns), columns, 0)))).toEqual({
    id: '9223372036854775807',
    small: 7,
    text: `${'x'.repeat(200)}…`,
    vec: ['NaN', ...Array(7).fill(0.1), '… 2 more'],
    meta: { a: 1 },
    none: null,
  });
});
