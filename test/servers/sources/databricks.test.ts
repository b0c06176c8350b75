import * as arrow from 'apache-arrow';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { typeName } from '../../../src/data/columns';
import { products, range, suiteTable } from '../../support/products';
import { uniqueName } from '../../support/servers';
import { sourceIn } from '../../support/source-runs';
import { sourceSuite } from '../../support/source-suite';
import { isReal, openWarehouse } from '../../support/warehouse';

const MINUTE = 60_000;
const TEN_O_CLOCK = Date.parse('2024-05-01T10:00:00Z');
const TIMESTAMP = new arrow.TimestampMicrosecond('Etc/UTC');

let warehouse: Awaited<ReturnType<typeof openWarehouse>>;
beforeAll(async () => {
  warehouse = await openWarehouse();
});
afterAll(() => warehouse.close());

const open = (spec) => sourceIn({ lake: warehouse.connection }, { type: 'databricks', ...spec });
const sorted = ({ ids }) => ids.toSorted((a, b) => a - b);

async function tableOf(rows, name = 'products') {
  const table = `${warehouse.schema}.${uniqueName(name)}`;
  await warehouse.write(table, rows);
  return table;
}

sourceSuite('The databricks source', {
  store: async (rows) => ({ type: 'databricks', table: await tableOf(suiteTable(rows)) }),
  connections: () => ({ lake: warehouse.connection }),
  // A real warehouse is filled by a statement, which holds 16 MB at most.
  small: isReal,
});

describe('reading', () => {
  test('the largest BIGINT stays exact, and a DECIMAL of thirty digits becomes exact text', async () => {
    const thirtyOnes = BigInt('1'.repeat(30));
    const shop = new arrow.Struct([
      new arrow.Field('name', new arrow.Utf8(), true),
      new arrow.Field('no', new arrow.Int64(), true),
    ]);
    const table = await tableOf(
      products([1], {
        big: [new arrow.Int64(), () => 9223372036854775807n],
        long: [
          new arrow.Decimal(0, 30, 128),
          () => new Uint32Array(BigInt64Array.of(thirtyOnes, thirtyOnes >> 64n).buffer),
        ],
        at: [TIMESTAMP, () => TEN_O_CLOCK],
        day: [new arrow.DateDay(), () => new Date('2024-02-29')],
        note: [new arrow.Utf8(), () => null],
        shop: [shop, () => ({ name: 'Tea', no: 9007199254740993n })],
      }),
    );

    expect((await open({ table }).run()).lines).toEqual([
      '{"id":1,"title":"product 1","vec":[1.0,0.5,-1.25],"big":9223372036854775807,' +
        `"long":"${thirtyOnes}","at":"2024-05-01T10:00:00.000000Z","day":"2024-02-29","note":null,` +
        '"shop":{"name":"Tea","no":9007199254740993}}',
    ]);
  });

  test('an empty table has the columns that a filled one has', async () => {
    const { description, chunks } = await open({ table: await tableOf(products([])) }).run();
    expect(description.columns.map(typeName)).toEqual(['Int64', 'VarChar', 'Array<Float>']);
    expect(chunks).toEqual([]);
  });

  test('our chunks have the size asked for, whatever the warehouse sends', async () => {
    const source = open({ table: await tableOf(products(range(0, 250))) });
    for (const [chunkRows, sizes] of [
      [100, [100, 100, 50]],
      [40, [40, 40, 40, 40, 40, 40, 10]],
    ]) {
      const run = await source.run({ chunkRows });
      expect(run.chunks.map(({ rows }) => rows)).toEqual(sizes);
      expect(sorted(run)).toEqual(range(0, 250));
    }
  });

  test('rows written after the table was described are not read', async () => {
    const table = await tableOf(products(range(0, 5)));
    const source = open({ table });
    const description = await source.describe();
    await warehouse.write(table, products(range(0, 9)));
    expect(sorted(await source.read(description))).toEqual(range(0, 5));
  });

  test('`columns` and `where` narrow a table or a query, even with odd names and a closing comment', async () => {
    const odd = 'net `price`, EUR';
    const table = await tableOf(products(range(0, 9), { [odd]: [new arrow.Int32(), (id) => id * 2] }), 'odd-name');
    const narrowing = { columns: [odd, 'id'], where: 'id = 1 OR id > 7 -- the ends' };
    const query = `SELECT * FROM ${table.replace(/[^.]+$/, '`$&`')};`;

    for (const from of [{ table }, { table: table.replace(/[^.]+$/, '`$&`') }, { query }]) {
      const { lines, description } = await open({ ...from, ...narrowing }).run();
      expect(lines.sort()).toEqual([`{"${odd}":16,"id":8}`, `{"${odd}":2,"id":1}`]);
      expect(description.rows).toBe(2);
    }
    expect(sorted(await open({ query }).run())).toEqual(range(0, 9));
  });

  test("a missing table or column fails for good, with the warehouse's reason", async () => {
    const table = await tableOf(products([1]));
    const failure = (reason) => ({ name: 'JobError', kind: 'BadInput', message: expect.stringContaining(reason) });
    await expect(open({ table: `${table}; DROP TABLE x` }).describe()).rejects.toMatchObject({ kind: 'BadInput' });
    await expect(open({ table: `${table}s` }).describe()).rejects.toMatchObject(failure('TABLE_OR_VIEW_NOT_FOUND'));
    await expect(open({ table, columns: ['titel'] }).describe()).rejects.toMatchObject(failure('titel'));
    await expect(open({ table: 'a..b' }).describe()).rejects.toMatchObject(failure("not a table's name"));
  });
});

describe('sync', () => {
  const stamped = (times, type = TIMESTAMP) => products(range(0, times.length), { updated: [type, (id) => times[id]] });

  test('an unchanged table gives nothing and keeps its vector hints; a changed one gives all', async () => {
    const table = await tableOf(products(range(0, 5)));
    const source = open({ table });
    const first = await source.run({ sync: { deletes: true } });
    const second = await source.run({ sync: { deletes: true, since: first.mark } });
    await warehouse.write(table, products(range(1, 7)));
    const third = await source.run({ sync: { deletes: true, since: second.mark } });

    expect(first.scope).toBe('all');
    expect(second).toMatchObject({ scope: 'changes', chunks: [] });
    expect(second.mark).toEqual(first.mark);
    expect(second.description.columns[2]).toMatchObject({ name: 'vec', dim: 3 });
    expect([third.scope, sorted(third)]).toEqual(['all', range(1, 7)]);
  });

  test('the same version is read again for a new table, a condition on the time, or deletes turned on', async () => {
    const table = await tableOf(stamped([TEN_O_CLOCK]));
    const { mark: since } = await open({ table }).run({ sync: {} });
    expect((await open({ table }).run({ sync: { since, deletes: true } })).scope).toBe('all');
    expect((await open({ table, where: 'updated < current_timestamp()' }).run({ sync: { since } })).scope).toBe('all');

    await warehouse.drop(table);
    await warehouse.write(table, products([7]));
    expect(await open({ table }).run({ sync: { since } })).toMatchObject({ scope: 'all', ids: [7] });
  });

  test.each([
    ['TIMESTAMP', TIMESTAMP],
    ['TIMESTAMP_NTZ', new arrow.TimestampMicrosecond()],
  ])('a %s watermark delivers newer rows, late commits and rows without a stamp', async (_, type) => {
    const before = [TEN_O_CLOCK - 6 * MINUTE, TEN_O_CLOCK + 2000];
    const table = await tableOf(stamped(before, type));
    const source = open({ table, columns: ['id'] });
    const { mark: since } = await source.run({ sync: { watermark: 'updated' } });
    await warehouse.write(table, stamped([...before, TEN_O_CLOCK, TEN_O_CLOCK + MINUTE, null], type));

    const next = await source.run({ sync: { watermark: 'updated', since } });
    expect([next.scope, sorted(next), next.description.rows]).toEqual(['changes', [1, 2, 3, 4], 4]);
    const withDeletes = await source.run({ sync: { watermark: 'updated', since, deletes: true } });
    expect([withDeletes.scope, sorted(withDeletes)]).toEqual(['all', range(0, 5)]);
  });

  test('a row dated in the future hides no later change', async () => {
    const future = Date.parse('2200-01-01');
    const table = await tableOf(stamped([TEN_O_CLOCK, future]));
    const { mark: since } = await open({ table }).run({ sync: { watermark: 'updated' } });
    await warehouse.write(table, stamped([TEN_O_CLOCK, future, Date.now()]));
    expect(sorted(await open({ table }).run({ sync: { watermark: 'updated', since } }))).toEqual([1, 2]);
  });

  test('a query is narrowed by an integer watermark, exactly beyond 2^53', async () => {
    const counters = (count) =>
      stamped(
        range(0, count).map((step) => 2n ** 60n + BigInt(step)),
        new arrow.Int64(),
      );
    const table = await tableOf(counters(5));
    const source = open({ query: `SELECT id, updated FROM ${table}` });
    const { mark: since } = await source.run({ sync: { watermark: 'updated' } });
    await warehouse.write(table, counters(7));
    expect(sorted(await source.run({ sync: { watermark: 'updated', overlap: 1, since } }))).toEqual([3, 4, 5, 6]);
  });

  test('a date watermark reads the last day again', async () => {
    const days = (...list) =>
      stamped(
        list.map((day) => new Date(`2024-05-0${day}`)),
        new arrow.DateDay(),
      );
    const table = await tableOf(days(1, 3));
    const { mark: since } = await open({ table }).run({ sync: { watermark: 'updated' } });
    await warehouse.write(table, days(1, 3, 3, 4));
    expect(sorted(await open({ table }).run({ sync: { watermark: 'updated', since } }))).toEqual([1, 2, 3]);
  });

  test('a watermark or overlap of the wrong type is refused on the first run', async () => {
    const source = open({ table: await tableOf(stamped([TEN_O_CLOCK])) });
    await expect(source.describe({ watermark: 'title' })).rejects.toThrow('"title" is STRING');
    await expect(source.describe({ watermark: 'id', overlap: '5m' })).rejects.toThrow('must be a count');
    await expect(source.describe({ watermark: 'updated', overlap: 5 })).rejects.toThrow('must be a duration');
  });
});
