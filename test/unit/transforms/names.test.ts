import { expect, test } from 'vitest';
import { columnsOf, runTransform } from '../../support/run-transform';

const columns = columnsOf({ 'Shop ID': 'Int32', 'Vec ': { type: 'FloatVector', dim: 2 } });
const rows = [1, 2].map((shop) => ({ 'Shop ID': shop, 'Vec ': [0, shop] }));
const source = { type: 'rows', rows: [{ ShopId: 2, city: 'Lima' }] };

test.each([
  [
    { type: 'filter', field: 'shop_id', op: '>', value: 1 },
    { 'Shop ID': 2, 'Vec ': [0, 2] },
  ],
  [{ type: 'select', fields: ['shop_id'] }, { shop_id: 1 }],
  [
    { type: 'join', source, on: 'shop_id' },
    { 'Shop ID': 2, 'Vec ': [0, 2], city: 'Lima' },
  ],
  [
    { type: 'truncate', field: 'vec', dim: 1 },
    { 'Shop ID': 1, 'Vec ': [0] },
  ],
  [
    { type: 'pca', field: 'vec', dim: 1 },
    { 'Shop ID': 1, 'Vec ': [1] },
  ],
])('$type finds a column whose header is in another case or has spaces', async (spec, first) => {
  const { output, values } = await runTransform(spec, columns, rows);
  expect(Object.fromEntries(output.columns.map(({ name }) => [name, values(name)[0]]))).toEqual(first);
});
