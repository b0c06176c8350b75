import { afterEach, expect, test, vi } from 'vitest';
import * as arrowStream from '../../../src/formats/arrow-stream';
import * as sources from '../../../src/sources';
import { columnsOf, runTransform } from '../../support/run-transform';

const columns = columnsOf({ id: 'Int64', shop: { type: 'Int32', nullable: true } });
const rows = [7, 8, null, 7, 9].map((shop, id) => ({ id, shop }));
const shops = [
  { shop: 9, city: 'Oslo' },
  { shop: null, city: 'Nowhere' },
  { shop: 7, city: 'Lima' },
];
const join = (other, spec = {}) =>
  runTransform({ type: 'join', source: { type: 'rows', rows: other }, on: 'shop', ...spec }, columns, rows, {
    chunkRows: 2,
    key: ['id'],
  });

afterEach(() => vi.restoreAllMocks());

test('an inner join keeps the rows that match, in order, and a null matches nothing', async () => {
  const result = await join(shops);

  expect(result.values('id')).toEqual([0n, 3n, 4n]);
  expect(result.values('city')).toEqual(['Lima', 'Lima', 'Oslo']);
  expect(result.output).toEqual({
    columns: [...columns, { name: 'city', type: 'VarChar', nullable: false }],
    key: ['id'],
    keyIsUnique: true,
  });
});

test('a left join keeps every row, with null where nothing matches', async () => {
  const result = await join(shops, { how: 'left' });
  expect(result.values('city')).toEqual(['Lima', null, null, 'Lima', 'Oslo']);
  expect(result.column('city').nullable).toBe(true);
});

test('an integer meets the same digits as text, and a joined list of floats counts as a vector', async () => {
  const result = await join([{ shop: '8', vec: [0.5, 1.5] }]);
  expect(result.values('vec')).toEqual([[0.5, 1.5]]);
  expect(result.column('vec').dim).toBe(2);
});

test('matches beyond the sample are found, and later steps still get a sample to plan with', async () => {
  const result = await join(Array.from({ length: 1000 }, (_, at) => ({ shop: 1000 - at, city: `city ${1000 - at}` })));
  expect(result.values('city')).toEqual(['city 7', 'city 8', 'city 7', 'city 9']);
  expect(result.sample.numRows).toBeGreaterThan(0);
});

test('chunks share one loaded copy of the other source', async () => {
  const read = vi.spyOn(arrowStream, 'readArrow');
  expect((await join(shops)).batches).toHaveLength(3);
  expect(read).toHaveBeenCalledOnce();
});

test('a source that is far too large is refused at planning', async () => {
  const { openSource } = sources;
  vi.spyOn(sources, 'openSource').mockImplementation((spec, context) => ({
    describe: async () => ({ ...(await openSource(spec, context).describe()), rows: 50_000_000 }),
  }));
  await expect(join(shops)).rejects.toThrow('over the limit of 2,000,000 rows or 256 MiB');
});

test.each([
  [
    'a value repeated late',
    Array.from({ length: 301 }, (_, at) => ({ shop: at % 300 })),
    '"0" is there more than once',
  ],
  ['a name on both sides', [{ shop: 7, id: 1 }], 'finds "id" on both sides'],
  ['a source without the column', [{ shops: 7 }], 'in its `source`, names the column "shop"'],
  ['a column of fractions', [{ shop: 0.5 }], 'cannot match on "shop", which is Double'],
])('%s is refused', async (_, other, message) => {
  await expect(join(other)).rejects.toThrow(message);
});

test('keys that differ by a leading byte-order mark are two keys', async () => {
  const result = await join([
    { shop: '\ufeff8', city: 'Oslo' },
    { shop: '8', city: 'Lima' },
  ]);
  expect(result.values('city')).toEqual(['Lima']);
});
