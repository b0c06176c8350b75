import { makeData, Utf8 } from 'apache-arrow';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { flatValues } from '../../../src/data/batches';
import { cast, whyNotCastable } from '../../../src/data/cast';
import { arrowType } from '../../../src/data/columns';
import { packSparse } from '../../../src/data/sparse';
import { columnOf, slicedData, valuesOf } from '../../support/columns';

const bytesOf = (view) => new Uint8Array(view.buffer);
const SPARSE = packSparse([
  [70_000, 1],
  [3, 0.5],
]);

function run(from: string, to: string, values: unknown[], limits = {}) {
  const [source, target] = [columnOf(from), columnOf(to, { name: 'field', ...limits })];
  expect(whyNotCastable(source, target)).toBeUndefined();
  const { data, bad } = cast(slicedData(source, values), source, target);
  expect(String(data.type)).toBe(String(arrowType(target)));
  return { values: valuesOf(target, data), bad };
}

test.each([
  ['Int64', 'Int8', -128n, -128],
  ['Int16', 'Int64', -5, -5n],
  ['UInt64', 'Int64', 2n ** 63n - 1n, 2n ** 63n - 1n],
  ['UInt64', 'VarChar', 2n ** 64n - 1n, '18446744073709551615'],
  ['Int8', 'Bool', 1, true],
  ['Bool', 'Int32', true, 1],
  ['Double', 'Int32', 3, 3],
  ['Double', 'Int64', 2 ** 53 - 1, 2n ** 53n - 1n],
  ['JSON', 'Int64', '9007199254740993.0', 2n ** 53n + 1n],
  ['Double', 'Float', 0.1, Math.fround(0.1)],
  ['Float', 'VarChar', 0.1, '0.1'],
  ['VarChar', 'Int64', '9223372036854775807.000', 2n ** 63n - 1n],
  ['VarChar', 'Int32', ' 1.5e3 ', 1500],
  ['VarChar', 'Double', '-12.50', -12.5],
  ['VarChar', 'Bool', 'FALSE', false],
  ['Bytes', 'VarChar', Uint8Array.of(255, 0), '/wA='],
  ['Bytes', 'JSON', Uint8Array.of(255, 0), '"/wA="'],
  ['Int64', 'JSON', 2n ** 63n - 1n, '9223372036854775807'],
  ['VarChar', 'JSON', '{"a": 1}', '{"a": 1}'],
  ['JSON', 'VarChar', '"tea"', 'tea'],
  ['JSON', 'VarChar', '{"a": 1.0}', '{"a": 1.0}'],
  ['JSON', 'Int64', '9007199254740993', 2n ** 53n + 1n],
  ['JSON', 'Double', 'null', null],
  ['JSON', 'Array<Int64>', '[1, 9007199254740993]', [1n, 2n ** 53n + 1n]],
  ['VarChar', 'Array<VarChar>', '["a","b"]', ['a', 'b']],
  ['VarChar', 'Array<Bool>', '[]', []],
  ['Array<Int64>', 'Array<Double>', [1n, 2n], [1, 2]],
  ['Array<Float>', 'Array<VarChar>', [0.1], ['0.1']],
  ['Array<VarChar>', 'JSON', ['a', null], '["a",null]'],
  ['Array<Double>', 'FloatVector(4)', [0.5, -1.25, 3, 0.1], [0.5, -1.25, 3, Math.fround(0.1)]],
  ['Array<Int64>', 'FloatVector(2)', [1n, 2n], [1, 2]],
  ['JSON', 'FloatVector(2)', ' [1, 2.5e0]', [1, 2.5]],
  ['JSON', 'FloatVector(2)', '"[1, 2.5]"', [1, 2.5]],
  ['VarChar', 'FloatVector(3)', '[ 1.  -2.5\n 3e-00]', [1, -2.5, 3]],
  ['Bytes', 'FloatVector(2)', bytesOf(Float32Array.of(1, -2)), [1, -2]],
  ['Bytes', 'Float16Vector(2)', bytesOf(Float32Array.of(1, -2)), [0x3c00, 0xc000]],
  ['Bytes', 'Float16Vector(2)', Uint8Array.of(0, 0x3c, 0, 0xc0), [0x3c00, 0xc000]],
  ['Array<Int16>', 'BFloat16Vector(2)', [0x80, 0x3f, 0, 0xc0], [0x3f80, 0xc000]],
  ['FloatVector(3)', 'Float16Vector(3)', [1, -2, 0.333], [0x3c00, 0xc000, 0x3554]],
  ['Float16Vector(2)', 'BFloat16Vector(2)', [0x3c00, 0xc000], [0x3f80, 0xc000]],
  ['BFloat16Vector(2)', 'Array<Float>', [0x3f80, 0xc000], [1, -2]],
  ['FloatVector(2)', 'Int8Vector(2)', [-128, 127], [-128, 127]],
  ['Int8Vector(2)', 'FloatVector(2)', [-128, 127], [-128, 127]],
  ['FloatVector(2)', 'VarChar', [0.1, 2], '[0.1,2.0]'],
  ['Bytes', 'BinaryVector(16)', Uint8Array.of(255, 1), [255, 1]],
  ['Array<Int64>', 'BinaryVector(16)', [255n, 1n], [255, 1]],
  ['JSON', 'SparseFloatVector', '{"70000": 1, "3": 0.5}', [...SPARSE]],
  ['VarChar', 'SparseFloatVector', '{"indices": [70000, 3], "values": [1, 0.5]}', [...SPARSE]],
  ['Array<Double>', 'SparseFloatVector', [0, 0, 0.5], [...packSparse([[2, 0.5]])]],
  ['SparseFloatVector', 'JSON', SPARSE, '{"3":0.5,"70000":1.0}'],
])('%s becomes %s, and null stays null (%#)', (from, to, value, expected) => {
  expect(run(from, to, [value])).toEqual({ values: [expected], bad: [] });
  expect(run(from, to, [null, value])).toEqual({ values: [null, expected], bad: [] });
});

test.each([
  ['Int64', 'Int8', 1n, 128n, 'holds a number that is not in the range of Int8'],
  ['UInt64', 'Int64', 1n, 2n ** 63n, 'not in the range of Int64'],
  ['Int64', 'UInt64', 1n, -1n, 'not in the range of UInt64'],
  ['Double', 'Int64', 1, 1.5, 'not an integer'],
  ['Double', 'Int64', 1, 2 ** 53, 'holds a floating-point number beyond 2^53, which may have been rounded'],
  ['Array<Double>', 'Array<Int64>', [1], [-(2 ** 60)], 'may have been rounded'],
  ['VarChar', 'Int64', '1', '1e999999999', 'not an integer'],
  ['VarChar', 'Double', '1', '', 'not a number'],
  ['VarChar', 'Double', '1', '0x10', 'not a number'],
  ['VarChar', 'Double', '1', '1e999', 'holds Infinity'],
  ['Int8', 'Bool', 0, 2, 'not true, false, 0 or 1'],
  ['Double', 'Float', 1, 1e39, 'not in the range of float32'],
  ['Double', 'Double', 1, Number.NaN, 'holds NaN'],
  ['VarChar', 'VarChar', 'abcdef', '茶茶茶', 'has 9 bytes, over the limit of 6', { maxLength: 6 }],
  ['JSON', 'JSON', '{}', '{"a":', 'is not valid JSON'],
  ['JSON', 'Int64', '1', '{', 'is not valid JSON'],
  ['JSON', 'JSON', `${'['.repeat(100)}${']'.repeat(100)}`, `${'['.repeat(50_000)}${']'.repeat(50_000)}`, '100 levels'],
  ['VarChar', 'Array<Int64>', '[1]', `${'['.repeat(2000)}${']'.repeat(2000)}`, 'not an integer'],
  ['VarChar', 'Array<Int8>', '[1]', '{"a":1}', 'not a list'],
  [
    'VarChar',
    'SparseFloatVector',
    '{}',
    `${'['.repeat(50_000)}${']'.repeat(50_000)}`,
    'holds a list that is not a number',
  ],
  ['Array<Int8>', 'Array<Int8>', [1], [1, null], 'has a null element'],
  ['Array<Int8>', 'Array<Int8>', [1], [1, 2], 'has 2 elements, over the limit of 1', { maxCapacity: 1 }],
  ['Array<VarChar>', 'Array<VarChar>', ['a'], ['ab'], 'has an element that has 2 bytes', { maxLength: 1 }],
  ['Array<Float>', 'FloatVector(2)', [1, 2], [1, 2, 3], 'has 3 dimensions, not 2'],
  ['Array<Float>', 'FloatVector(2)', [1, 2], [1, null], 'holds null'],
  ['Array<Float>', 'FloatVector(2)', [1, 2], [1, Number.NaN], 'NaN or a number too large for float32, at position 1'],
  ['Array<Double>', 'FloatVector(2)', [1, 2], [1e39, 1], 'too large for float32, at position 0'],
  ['JSON', 'FloatVector(2)', '[1,2]', '[1,"two"]', 'not a list of numbers'],
  ['VarChar', 'FloatVector(2)', '[1,2]', '[1,,2]', 'not a list of numbers'],
  ['Bytes', 'FloatVector(2)', new Uint8Array(8), new Uint8Array(7), 'has 7 bytes, not 8'],
  ['FloatVector(2)', 'Float16Vector(2)', [1, 65_504], [1, 65_520], 'too large for float16'],
  ['FloatVector(2)', 'Int8Vector(2)', [1, 2], [1, 0.5], 'not an integer from -128 to 127'],
  ['JSON', 'BinaryVector(16)', '[1,2]', '[1,256]', 'not an integer from 0 to 255'],
  ['JSON', 'SparseFloatVector', '{}', '{"-1":1}', 'not an integer from 0'],
  ['JSON', 'SparseFloatVector', '{}', '{"1":-1}', 'not negative'],
  ['JSON', 'SparseFloatVector', '{}', '{"indices":[1,1],"values":[1,2]}', 'an index twice'],
  ['JSON', 'SparseFloatVector', '{}', '{"indices":[1],"values":[]}', '1 indices but 0 values'],
])('%s to %s rejects only the row that does not fit (%#)', (from, to, good, value, reason, limits = {}) => {
  const { values, bad } = run(from, to, [good, value, good], limits);
  expect(bad).toEqual([{ row: 1, field: 'field', reason: expect.stringContaining(reason) }]);
  expect([values[0], values[2]]).toEqual(run(from, to, [good, good], limits).values);
});

test('text that is not UTF-8 is a bad row, even where its neighbour completes the character', () => {
  const data = makeData({ type: new Utf8(), valueOffsets: [0, 1, 2, 3], data: Buffer.from('aé') });
  expect(cast(data, columnOf('VarChar'), columnOf('VarChar')).bad.map(({ row }) => row)).toEqual([1, 2]);
});

test('lists of float32 become vectors without a copy', () => {
  const from = columnOf('Array<Float>');
  const lists = slicedData(from, [
    [1, 2],
    [3, 4],
  ]);
  const floats = flatValues(cast(lists, from, columnOf('FloatVector(2)')).data);
  expect([...floats]).toEqual([1, 2, 3, 4]);
  expect(floats.buffer).toBe(lists.children[0].values.buffer);
});

test.each([
  ['Bool', 'FloatVector(2)'],
  ['FloatVector(3)', 'FloatVector(2)'],
  ['BinaryVector(8)', 'FloatVector(8)'],
  ['Array<Int64>', 'Int64'],
  ['Bytes', 'Double'],
  ['SparseFloatVector', 'FloatVector(2)'],
])('%s cannot become %s', (from, to) => {
  expect(whyNotCastable(columnOf(from), columnOf(to))).toBe(`${from} cannot become ${to}`);
});

test.each([
  ['Int64', fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })],
  ['Float', fc.float({ noNaN: true, noDefaultInfinity: true }).map((value) => value + 0)],
  ['Double', fc.double({ noNaN: true, noDefaultInfinity: true }).map((value) => value + 0)],
  ['Array<VarChar>', fc.array(fc.string({ unit: 'binary' }))],
])('any %s survives text and JSON', (type, arbitrary) => {
  const survives = fc.property(fc.array(fc.option(arbitrary), { size: 'medium' }), (values) => {
    for (const text of ['VarChar', 'JSON']) {
      expect(run(text, type, run(type, text, values).values)).toEqual({ values, bad: [] });
    }
  });
  fc.assert(survives, { seed: 1, numRuns: 25 });
});

test('any text cast to any type gives a value or a bad row, never an error', () => {
  const text = fc.oneof(fc.json(), fc.string(), fc.stringMatching(/^[[\]{}",:.e\d -]*$/));
  const types = [
    'Bool',
    'Int8',
    'Float',
    'JSON',
    'Array<Double>',
    'FloatVector(2)',
    'Float16Vector(2)',
    'SparseFloatVector',
  ];
  const copes = fc.property(fc.array(text), fc.constantFrom('JSON', 'VarChar'), (texts, from) => {
    for (const type of types) expect(run(from, type, texts).values).toHaveLength(texts.length);
  });
  fc.assert(copes, { seed: 1, numRuns: 50 });
});
