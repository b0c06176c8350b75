import { expect, test } from 'vitest';
import { plainRows } from './source-suite';

interface Database {
  /** Runs `setUp` in a place of the test's own, and gives `sql` and `plan` for it. */
  open(setUp: string): Promise<{ sql; plan }>;
  /** A time without a zone, an instant, and the widest integer. */
  types: { datetime: string; timestamp: string; integer: string };
  /** What stands for no time. */
  blankTime: string;
  /** Near the top of the widest integer. */
  hugeInteger: string;
}

const ALL = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10];

/** What a sync relies on in every SQL database. */
export function watermarkSuite({ open, types, blankTime, hugeInteger }: Database) {
  /** Ten rows stamped an hour apart, the last at 10:00:02. */
  async function stamped(type = types.datetime, keys = ', PRIMARY KEY (id)') {
    const database = await open(`CREATE TABLE t (id INT NOT NULL, at ${type} NULL, version ${types.integer} ${keys});
    INSERT INTO t VALUES ${ALL.map((id) => `(${id}, '2024-05-01 ${id}:00:02', ${id})`)}`);
    let since: unknown;
    /** One successful run. */
    async function run(sync: object, spec: object = { table: 't' }) {
      const source = await database.plan(spec, { chunkRows: 4, sync: { deletes: false, since, ...sync } });
      const { mark, scope } = source.description.sync;
      since = mark;
      const keys = [];
      for (const { part } of source.chunks.filter((chunk) => chunk.keysOnly)) {
        for await (const batch of source.open().readKeys(source.description, part, 'id')) {
          expect(batch.numCols).toBe(1);
          keys.push(...plainRows(batch, source.description.columns.slice(0, 1)).map((row) => row.id));
        }
      }
      return { ...source.description, scope, keys, ids: (await source.rows()).map((row) => row.id) };
    }
    return { ...database, run };
  }

  test('without a watermark, every run reads every row', async () => {
    const { run } = await stamped();
    await run({});
    expect(await run({ deletes: true })).toMatchObject({ scope: 'all', ids: ALL, keys: [] });
  });

  test.each([types.datetime, types.timestamp])(
    'a %s row stamped 10:00:00 that commits after 10:00:02 was read comes next time, once',
    async (type) => {
      const { run, sql } = await stamped(type);
      await sql("BEGIN; INSERT INTO t VALUES (11, '2024-05-01 10:00:00', 11)");
      expect(await run({ watermark: 'at' })).toMatchObject({ scope: 'all', ids: ALL });
      await sql('COMMIT');
      const second = await run({ watermark: 'at' });
      expect(second).toMatchObject({ scope: 'changes', ids: [10, 11], rows: 2 });
      expect(second.sample.numRows).toBe(11);
    },
  );

  test('the overlap says how far behind the mark to read', async () => {
    const { run } = await stamped();
    await run({ watermark: 'at' });
    expect((await run({ watermark: 'at', overlap: '2h' })).ids).toEqual([8, 9, 10]);
    expect((await run({ watermark: 'at', overlap: 0 })).ids).toEqual([10]);
  });

  test('a row that changes while a run is reading is read by the next', async () => {
    const { plan, run, sql } = await stamped();
    const first = await plan({ table: 't' }, { sync: { watermark: 'at' } });
    await sql("UPDATE t SET at = '2024-05-02' WHERE id = 1; UPDATE t SET at = '2024-05-03' WHERE id = 2");
    await first.rows();
    expect((await run({ watermark: 'at', since: first.description.sync.mark })).ids).toEqual([1, 2, 10]);
  });

  test('rows whose watermark is NULL or blank are always read, and one dated in the future hides nothing', async () => {
    const { run, sql } = await stamped();
    for (const [index, at] of ['NULL', `'${blankTime}'`, "'2999-01-01'"].entries())
      await sql(`UPDATE t SET at = ${at} WHERE id = ${index + 1}`);
    await run({ watermark: 'at' });
    await sql("UPDATE t SET at = '2024-06-01' WHERE id = 5");
    expect((await run({ watermark: 'at' })).ids).toEqual([1, 2, 3, 5, 10]);
  });

  test('a DATE watermark reads the day before too, for a commit just after midnight', async () => {
    const { run, sql } = await stamped('DATE');
    for (const id of ALL) await sql(`UPDATE t SET at = '2024-05-${id + 10}' WHERE id = ${id}`);
    await run({ watermark: 'at' });
    expect((await run({ watermark: 'at' })).ids).toEqual([9, 10]);
  });

  test('an integer watermark is exact beyond 2^53, and warns unless it has an overlap', async () => {
    const { run, sql } = await stamped();
    await sql(`UPDATE t SET version = ${hugeInteger} + id`);
    expect((await run({ watermark: 'version' })).warnings).toEqual([expect.stringContaining('`overlap`')]);
    expect(await run({ watermark: 'version', overlap: 2 })).toMatchObject({ ids: [8, 9, 10], warnings: [] });
  });

  test('every row is read when the mark has fallen, is of another column, or was taken of an empty table', async () => {
    const { run, sql } = await stamped();
    await run({ watermark: 'at' });
    expect((await run({ watermark: 'version' })).scope).toBe('all');
    await sql('UPDATE t SET version = FLOOR(id / 2)');
    expect(await run({ watermark: 'version' })).toMatchObject({ scope: 'all', ids: ALL });
    await sql('DELETE FROM t');
    await run({ watermark: 'version' });
    await sql('INSERT INTO t VALUES (1, NULL, 1), (2, NULL, 99)');
    expect(await run({ watermark: 'version' })).toMatchObject({ scope: 'all', ids: [1, 2] });
  });

  test.each([{ table: 't' }, { query: 'SELECT * FROM t', key: 'id' }])(
    'with deletes, %j also lists every key that meets `where`',
    async (spec) => {
      const { run, sql } = await stamped();
      const sync = { watermark: 'at', deletes: true };
      expect(await run(sync, { ...spec, where: 'id > 2' })).toMatchObject({ scope: 'all', keys: [] });
      await sql('DELETE FROM t WHERE id = 5');
      expect(await run(sync, { ...spec, where: 'id > 2' })).toMatchObject({
        scope: 'changes and keys',
        ids: [10],
        keys: [3, 4, 6, 7, 8, 9, 10],
      });
    },
  );

  test('a table without a key gives its changes, but all its rows when deletes must be found', async () => {
    const { run } = await stamped(types.datetime, '');
    await run({ watermark: 'at' });
    expect(await run({ watermark: 'at' })).toMatchObject({ scope: 'changes', ids: [10] });
    expect(await run({ watermark: 'at', deletes: true })).toMatchObject({ scope: 'all', ids: ALL });
  });

  test('a watermark or an overlap that cannot work is refused', async () => {
    const { run } = await stamped('VARCHAR(30)');
    await expect(run({ watermark: 'at' })).rejects.toThrow(/Name a TIMESTAMP.*, DATE or integer column/i);
    await expect(run({ watermark: 'versoin' })).rejects.toThrow(/"versoin".*version/);
    await expect(run({ watermark: 'version', overlap: '5m' })).rejects.toThrow(/must be a count/);
  });

  test('rows are read by key under `where`, whatever the watermark and the collation say', async () => {
    const { plan } = await open(`CREATE TABLE t (k VARCHAR(9) PRIMARY KEY, version INT);
    INSERT INTO t VALUES ('a', 1), ('B', 2), ('c', 3), ('d', 9)`);
    const since = { column: 'version', kind: 'integer', value: '9' };
    const source = await plan({ table: 't', where: "k <> 'c'" }, { sync: { watermark: 'version', since } });
    const rows = [];
    for await (const batch of source.open().readByKeys(source.description, 'k', ['a', 'b', 'c', 'x'])) {
      rows.push(...plainRows(batch, source.description.columns));
    }
    expect(rows).toEqual([{ k: 'a', version: 1 }]);
  });
}
