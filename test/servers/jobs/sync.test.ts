import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { errorOf, exactly, rowsSource, someRows, stored, until, useJobs, vectorOf } from '../../support/jobs';
import { countStored, idField, insertRows, ok, readRows, sdk, vectorField } from '../../support/sdk';
import { diskPath, uniqueName } from '../../support/servers';
import { COLUMNS, hoursOn, shopIn } from '../../support/shop';

const env = useJobs({ keysPerBucket: 30_000 });
const shop = (...args) => shopIn(env, ...args);

async function editShop(sql) {
  await sql("UPDATE ? SET title = CONCAT('new ', title), stamp = UTC_TIMESTAMP(6) WHERE id BETWEEN 0 AND 99");
  await sql('UPDATE ? SET price = 11, stamp = UTC_TIMESTAMP(6) WHERE id BETWEEN 100 AND 199');
  await sql('DELETE FROM ? WHERE id BETWEEN 200 AND 249');
  await sql(
    'INSERT INTO ? VALUES ?',
    Array.from({ length: 50 }, (_, at) => [500_000 + at, `fresh ${at}`, 12, new Date().toISOString().slice(0, 19)]),
  );
}

describe.concurrent('a sync', () => {
  test('of 100,000 rows, on a schedule, embeds 150 texts, writes 250 rows and deletes 50, and then nothing', async () => {
    const sink = env.sink('milvus', { index: { index_type: 'FLAT' } });
    const { job, sql } = await shop(
      100_000,
      { watermark: 'stamp', deletes: true },
      { sink, name: uniqueName('scheduled'), chunkRows: 25_000 },
    );
    await env.jobs.schedule(job, { cron: '0 0 1 1 *' });
    const schedule = await env.jobs.schedule(job, { every: '1000d' });
    env.after(() => schedule.delete());
    async function tick() {
      const { numActionsTaken } = (await schedule.describe()).info;
      await until(async () => (await schedule.describe()).info.runningActions.length === 0);
      await schedule.trigger();
      const { action } = await until(async () => (await schedule.describe()).info.recentActions[numActionsTaken]);
      return env.jobs.get(action.workflow.workflowId).result();
    }

    expect(await schedule.describe()).toMatchObject({
      spec: { intervals: [{ every: 86_400_000_000 }] },
      policies: { overlap: 'SKIP' },
    });
    expect(await tick()).toMatchObject({ written: 100_000, transforms: [{ texts: 100_000 }] });
    await editShop(sql);
    expect(await tick()).toMatchObject({ written: 250, deleted: 50, transforms: [{ texts: 150 }] });
    expect(await tick()).toMatchObject({ written: 0, deleted: 0, transforms: [{ texts: 0 }] });

    expect(await countStored(sdk(), sink.collection)).toBe(100_000);
    const edited = await readRows(sdk(), sink.collection, { filter: 'id in [5, 150, 225]' });
    expect(edited).toMatchObject([{ vec: vectorOf('new product 5') }, { price: 11, vec: vectorOf('product 150') }]);
  }, 480_000);

  test('without a watermark finds the same changes by comparing rows', async () => {
    const { sync, sql, expectInStep } = await shop(600, { deletes: true }, { chunkRows: 250 });
    await sync();
    await editShop(sql);

    const report = await sync();

    expect(report).toMatchObject({ read: 600, written: 250, unchanged: 350, deleted: 50 });
    expect(report.texts).toHaveLength(150);
    await expectInStep();
  });

  test('delivers, once, a row stamped before the mark that commits after it', async () => {
    const { sync, sql, expectInStep } = await shop(20, { watermark: 'stamp', overlap: '10s' });
    await sql("INSERT INTO ? VALUES (100, 'early', 1, '2024-05-01 10:00:02')");
    await sync();
    await sql("INSERT INTO ? VALUES (101, 'late', 1, '2024-05-01 10:00:00')");

    expect(await sync()).toMatchObject({ read: 2, written: 1, texts: ['late'] });
    expect(await sync()).toMatchObject({ written: 0 });
    await expectInStep();
  });

  test.for([
    ['before', undefined],
    ['before', 'stamp'],
    ['after', 'stamp'],
  ])(
    'deletes a row that no longer passes a filter %s the embedding (watermark: %s), and no row of others',
    async ([place, watermark]) => {
      const cheap = { type: 'filter', field: 'price', op: '<', value: 50 };
      const { job, sync, sql } = await shop(30, { watermark, deletes: true }, { [place]: [cheap] });
      await sync();
      await insertRows(sdk('lite'), job.sink.collection, [
        { id: 777, title: 'theirs', price: 1, stamp: '', vec: [1, 1, 1, 1] },
      ]);
      await sql('UPDATE ? SET price = 99, stamp = UTC_TIMESTAMP(6) WHERE id = 4');

      expect(await sync()).toMatchObject({ written: 0, filtered: 1, deleted: 1, texts: [] });
      expect(await sync()).toMatchObject({ written: 0, deleted: 0, texts: [] });
      const ids = (await stored(job.sink)).rows.map(({ id }) => id);
      expect([ids.length, ids.includes(4), ids.includes(777)]).toEqual([30, false, true]);
    },
  );

  test('keeps a row that is rejected, and tries it again though its stamp is old', async () => {
    const { job, sync, sql, expectInStep } = await shop(
      20,
      { watermark: 'stamp', deletes: true, overlap: '1s' },
      { maxBadRows: 1 },
    );
    await sync();
    await sql("UPDATE ? SET title = '', stamp = '2024-01-01' WHERE id = 3");
    await sql("UPDATE ? SET stamp = '2024-06-01' WHERE id = 4");

    expect(await sync()).toMatchObject({ rejected: 1, deleted: 0 });
    expect((await stored(job.sink)).rows[3]).toMatchObject({ title: 'product 3' });
    await sql("UPDATE ? SET title = 'fixed' WHERE id = 3");
    expect(await sync()).toMatchObject({ written: 1, texts: ['fixed'] });
    await expectInStep();
  });

  test('never takes the rows of another unnamed sync for its own', async () => {
    const large = await shop(30, { deletes: true });
    const { source } = await env.table(COLUMNS, [[900, 'of another table', 1, hoursOn(0)]]);
    await large.sync();
    expect(await large.sync({ source })).toMatchObject({ written: 1, deleted: 0 });
    expect(await large.sync()).toMatchObject({ unchanged: 30, deleted: 0 });
  });

  test('leaves a row that has moved to another sync of its collection, which a renamed one does not', async () => {
    const { job, sync, sql, expectInStep } = await shop(10, { deletes: true });
    const share = (name, where) => () =>
      sync({ name: `${job.sink.collection}-${name}`, source: { ...job.source, where } });
    const [cheap, dear] = [share('cheap', 'price < 50'), share('dear', 'price >= 50')];
    await share('formerly', 'price < 50')();
    await cheap();
    await sql('UPDATE ? SET price = 99 WHERE id IN (3, 4, 5)');
    await sql('DELETE FROM ? WHERE id = 6');
    await dear();

    expect(await cheap()).toMatchObject({ deleted: 1 });
    await sql('DELETE FROM ? WHERE id = 3');
    expect(await dear()).toMatchObject({ deleted: 1 });
    await expectInStep();
  });

  test('refuses to wipe the collection when the source is empty, and loses nothing by it', async () => {
    const { job, sync, sql } = await shop(20, { deletes: true });
    await sync();
    const saved = await sql('SELECT id, title, price, CAST(stamp AS CHAR) FROM ?');
    await sql('DELETE FROM ?');

    expect((await errorOf(sync())).message).toMatch(/would delete 20 of its 20 rows.*None was deleted/);
    expect((await stored(job.sink)).count).toBe(20);
    await sql('INSERT INTO ? VALUES ?', saved.map(Object.values));
    expect(await sync()).toMatchObject({ unchanged: 20, texts: [] });
  });

  test('that failed midway misleads no later one, even where the source has changed back', async () => {
    const { job, sync, sql, expectInStep } = await shop(20, { watermark: 'stamp', deletes: true }, { chunkRows: 10 });
    job.sink.schema = { title: { maxLength: 20 } };
    await sync();
    await sql("INSERT INTO ? VALUES (-1, 'short-lived', 1, '2024-01-01')");
    await sql("UPDATE ? SET title = IF(id = 19, REPEAT('x', 50), 'changed'), stamp = '2024-01-01' WHERE id IN (2, 19)");
    const failed = await env.jobs.start({ ...job, chunkRows: 2 });
    await errorOf(failed.result());
    expect((await stored(job.sink)).rows.slice(0, 4)).toMatchObject([{ id: -1 }, {}, {}, { title: 'changed' }]);

    await sql('DELETE FROM ? WHERE id = -1');
    await sql("UPDATE ? SET title = CONCAT('product ', id), stamp = ? + INTERVAL id * 6 MINUTE", hoursOn(0));
    await sync();

    await expectInStep();
    await failed.resume();
    expect((await errorOf(failed.result())).message).toContain('A later run of this sync');
  });

  test('makes a full pass when the job is edited, and embeds only what that changes', async () => {
    const { job, sync, expectInStep } = await shop(20, { watermark: 'stamp' });
    await sync({ source: { ...job.source, where: 'id >= 5' } });
    expect(await sync()).toMatchObject({ read: 20, written: 5, unchanged: 15 });
    await expectInStep();
  });

  test('warns of a new column, and fails on one that is lost or retyped', async () => {
    const { sync, sql } = await shop(5, {});
    await sync();
    await sql('ALTER TABLE ? ADD colour TEXT');
    expect(await sync()).toMatchObject({ unchanged: 5, warnings: [expect.stringContaining('new column, "colour"')] });
    await sql('ALTER TABLE ? MODIFY price TEXT');
    expect((await errorOf(sync())).message).toContain('"price" has changed from Int32 to VarChar');
    await sql('ALTER TABLE ? DROP price');
    expect((await errorOf(sync())).message).toContain('"price" is gone');
  });

  test('replaces on its first run only, learns its model once, and keeps reduced vectors of unchanged texts', async () => {
    const sink = env.sink('lite', { mode: 'replace' });
    const { sync, sql } = await shop(50, {}, { sink, after: [{ type: 'pca', field: 'vec', dim: 2 }] });
    const first = await sync();
    const before = (await stored(sink)).rows;
    await sql("UPDATE ? SET price = 1, title = IF(id = 1, 'product 30', title) WHERE id < 3");

    const second = await sync();

    expect(first.texts.filter((text) => text === 'product 7')).toHaveLength(1);
    expect(second).toMatchObject({ collection: first.collection, written: 3, texts: ['product 30'] });
    expect(second.secondsByPhase.fit).toBeUndefined();
    const after = (await stored(sink)).rows;
    expect(after.slice(0, 3)).toEqual(
      [0, 1, 2].map((id) => ({
        ...before[id],
        price: 1,
        ...(id === 1 && { title: 'product 30', vec: before[30].vec }),
      })),
    );
    expect(
      (await sync({ transforms: [{ type: 'embed', from: 'title', to: 'vec', model: env.model().model }] })).collection,
    ).not.toBe(first.collection);
  });

  test('of a landing folder reads only the files that are new', async () => {
    const path = uniqueName('landing');
    mkdirSync(join(diskPath, path));
    const land = (name, rows) =>
      writeFileSync(join(diskPath, path, name), rows.map((row) => JSON.stringify(row)).join('\n'));
    const withoutText = env.step((batch) => batch.select(['id', 'vec']));
    const job = {
      source: { type: 'files', connection: 'disk', path },
      transforms: [withoutText],
      sink: env.sink(),
      sync: {},
    };
    land('a.jsonl', someRows(10));

    expect(await env.run(job)).toMatchObject({ read: 10, written: 10 });
    expect(await env.run(job)).toMatchObject({ read: 0, written: 0 });
    land('b.jsonl', someRows(5, 9));
    expect(await env.run(job)).toMatchObject({ read: 5, written: 3, unchanged: 2 });
    expect((await stored(job.sink)).count).toBe(13);
  });

  test('from a collection that was rebuilt with another model is refused, unless it may replace', async () => {
    const [from, merged, replaced] = [
      env.sink('lite', { mode: 'replace' }),
      env.sink(),
      env.sink('lite', { mode: 'replace' }),
    ];
    const source = rowsSource([{ id: 1, text: 'tea' }]);
    const rebuild = () =>
      env.run({
        source,
        transforms: [{ type: 'embed', from: 'text', to: 'vec', model: env.model().model }],
        sink: from,
      });
    const follow = (sink) =>
      env.run({ source: { type: 'milvus', connection: 'lite', collection: from.collection }, sink, sync: {} });
    await rebuild();
    const [, first] = await Promise.all([follow(merged), follow(replaced)]);
    expect(await follow(replaced)).toMatchObject({ collection: first.collection, unchanged: 1 });
    await rebuild();

    expect((await errorOf(follow(merged))).message).toContain('`mode: replace`');
    expect((await follow(replaced)).collection).not.toBe(first.collection);
  });

  test('embeds a changed row again where its vector goes into the dynamic field', async () => {
    const after = [
      { type: 'truncate', field: 'vec', dim: 2 },
      { type: 'embed', from: 'title', to: 'loose', model: env.model().model },
    ];
    const { job, sync, sql } = await shop(3, {}, { after });
    const collection_name = job.sink.collection;
    await ok(
      sdk('lite').createCollection({ collection_name, fields: [idField, vectorField(2)], enable_dynamic_field: true }),
    );
    await sync();
    await sql('UPDATE ? SET price = 11 WHERE id = 1');

    expect(await sync()).toMatchObject({ written: 1, warnings: [expect.stringContaining('embedded again')] });
    expect(JSON.stringify((await stored(job.sink)).rows[1])).toContain(JSON.stringify(vectorOf('product 1')));
  });

  test('from another collection compares rows, and counts duplicate keys as superseded', async () => {
    const [from, sink] = [env.sink(), env.sink()];
    const fill = (rows) => env.run({ source: rowsSource(rows), sink: from, sync: { deletes: true } });
    const follow = () =>
      env.run({
        source: { type: 'milvus', connection: 'lite', collection: from.collection },
        sink,
        sync: { deletes: true },
      });
    await fill(someRows(10));
    await follow();
    const edited = [{ ...someRows(1, 2)[0], text: 'edited' }, ...someRows(8, 3)];

    expect(await fill([...someRows(1, 2), ...edited])).toMatchObject({ superseded: 1, written: 1, deleted: 1 });
    expect(await follow()).toMatchObject({ written: 1, unchanged: 8, deleted: 1 });
    expect(await stored(sink)).toEqual(exactly(edited));
  });
});
