import { expect, test } from 'vitest';
import { makeBatch } from '../../../src/data/batches';
import { asFloatVector, withVectorHints } from '../../../src/data/infer';
import { columnOf, slicedData } from '../../support/columns';

const many = (value, count = 20) => Array(count).fill(value);

test.each([
  ['floats of one length', 'Array<Double>', [[1, 2, 3]], 3],
  ['floats with a few odd rows', 'Array<Float>', [[1], [], null, ...many([1, 2])], 2],
  ['floats, one odd among three', 'Array<Float>', [[1, 2], [1], [1, 2]], 2],
  ['JSON arrays among nulls', 'JSON', [...many(null), '[1, 2.5]', '[3, 4]', '{'], 2],
  ['text arrays', 'VarChar', many('[1,2,3,4]'), 4],
  ['packed floats', 'Bytes', many(new Uint8Array(12)), 3],
  ['floats of many lengths', 'Array<Double>', [...many([1, 2]), ...many([1, 2, 3], 15)], undefined],
  ['single floats', 'Array<Double>', many([1]), undefined],
  ['integers', 'Array<Int32>', many([1, 2]), undefined],
  ['prose with one array', 'VarChar', [...many('tea'), '[1,2]'], undefined],
  ['arrays of strings', 'JSON', many('["1","2"]'), undefined],
  ['bytes of an odd length', 'Bytes', many(new Uint8Array(10)), undefined],
  ['no rows', 'Array<Float>', [], undefined],
])('a sample of %s (%s) gives the dimension that it shows, if any', (_, type, values, dim) => {
  const column = columnOf(type);
  expect(withVectorHints([column], makeBatch([['value', slicedData(column, values)]]))).toEqual([{ ...column, dim }]);
});

test('a hinted or dense column can be taken as a FloatVector, and any other is refused by name', () => {
  for (const type of ['JSON(8)', 'Array<Double>(8)', 'Float16Vector(8)']) {
    expect(asFloatVector(columnOf(type), 'The step')).toEqual(columnOf('FloatVector(8)'));
  }
  for (const type of ['BinaryVector(8)', 'Array<Double>', 'Int64']) {
    expect(() => asFloatVector(columnOf(type), 'The step')).toThrow(
      `The step needs dense vectors, but the column "value" is ${type}`,
    );
  }
});
