import fc from 'fast-check';
import { expect, test } from 'vitest';
import { dataOf, makeBatch } from '../../../src/data/batches';
import { concatBatches } from '../../../src/data/concat';
import { columnOf, slicedData, valuesOf } from '../../support/columns';

test.each([
  ['Bool', fc.boolean()],
  ['Int64', fc.bigInt(-9n, 9n)],
  ['VarChar', fc.string({ unit: 'binary' })],
  ['Array<Bool>', fc.array(fc.option(fc.boolean()))],
  ['Array<VarChar>', fc.array(fc.string(), { maxLength: 3 })],
  ['FloatVector(2)', fc.tuple(fc.float(), fc.float())],
])('slices of %s join into one batch with the same values', (type, value) => {
  const column = columnOf(type);
  const joins = fc.property(fc.array(fc.array(fc.option(value)), { minLength: 1, maxLength: 4 }), (pieces) => {
    const batch = concatBatches(pieces.map((values) => makeBatch([['value', slicedData(column, values)]])));
    expect(valuesOf(column, dataOf(batch, 'value'))).toEqual(pieces.flat());
  });
  fc.assert(joins, { seed: 1, numRuns: 40 });
});
