// What a sync remembers through failures, with so few keys to a bucket that most runs have several.
import { statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test, vi } from 'vitest';
import { parse } from 'yaml';
import { withEnvironment } from '../../../src/engine/environment';
import { syncStore } from '../../../src/engine/sync/checkpoint';
import { resolveJob } from '../../../src/job/shorthands';
import { RejectRow } from '../../../src/transforms/reject-row';
import { errorOf, filesSource, putFile, stored, until, vectorOf } from '../../support/jobs';
import { ok, sdk } from '../../support/sdk';
import { diskPath, uniqueName } from '../../support/servers';
import { shopIn } from '../../support/shop';
import { useSteps } from '../../support/steps';

// Imports wait for those of other test files.
vi.setConfig({ testTimeout: 480_000 });

const env = useSteps({ keysPerBucket: 16, slots: 12 });
const large = useSteps({ keysPerBucket: 1000, slots: 12 });
const shop = (...args) => shopIn(env, ...args);
const WATERMARK = { watermark: 'stamp', overlap: '1s', deletes: true };
const tooLong = (sql, id) => sql("UPDATE ? SET title = REPEAT('x', 50), stamp = '2024-01-01' WHERE id = ?", id);
const narrowSink = (of, connection = 'lite', more = {}) =>
  of.sink(connection, { schema: { title: { maxLength: 30 } }, ...more });

/** Runs `work` on the folder of a sync's state. */
async function inState(job, work) {
  const { collectionID, properties } = await ok(
    sdk(job.sink.connection).describeCollection({ collection_name: job.sink.collection }),
  );
  const id = properties.find(({ key }) => key === 'temporal_milvus.id')?.value ?? collectionID;
  const spec = resolveJob({ workflow: 'milvusTransfer', input: job });
  return withEnvironment(env.config, (environment) =>
    work(syncStore(environment.state(AbortSignal.timeout(60_000)), spec, id)),
  );
}

async function keysIn(store) {
  const keys = [];
  for await (const { key } of store.list()) keys.push(key);
  return keys;
}

describe.concurrent('a sync that fails', () => {
  test.for([
    ['lite', 'merge'],
    ['milvus', 'replace'],
  ])('twice near the end of 3,000 texts embeds each once (%s, %s)', async ([connection, mode], { expect }) => {
    const sink = narrowSink(large, connection, { mode });
    const { job, sql, texts, expectInStep } = await shopIn(large, 3000, {}, { sink, chunkRows: 700, concurrency: 1 });
    await tooLong(sql, 2990);
    for (const _ of [1, 2]) expect((await large.failure(job)).message).toContain('"2990"');
    await sql("UPDATE ? SET title = 'fixed' WHERE id = 2990");
    await large.run(job);

    expect([texts.length, new Set(texts).size]).toEqual([3000, 3000]);
    await expectInStep();
    const { data } = await sdk(connection).listCollections();
    expect(data.filter(({ name }) => name.startsWith(sink.collection))).toHaveLength(1);
  });

  test('on a blank text has paid for nothing', async ({ expect }) => {
    const { job, sql, texts } = await shop(40, {}, { chunkRows: 10 });
    await sql("UPDATE ? SET title = ' ' WHERE id = 39");
    expect((await env.failure(job)).message).toContain('"39"');
    expect(texts).toEqual([]);
  });

  test('in its first scan cannot be resumed over a later run', async ({ expect }) => {
    const { job, sync, sql, expectInStep } = await shop(20, { deletes: true }, { chunkRows: 10 });
    await sql("UPDATE ? SET title = '' WHERE id = 19");
    const failed = await env.jobs.start(job);
    await errorOf(failed.result());
    await sql("UPDATE ? SET title = CONCAT('later ', id)");
    await sync();

    await failed.resume();

    expect((await errorOf(failed.result())).message).toContain('A later run of this sync');
    await expectInStep();
  });

  test('says so when its staged files are gone', async ({ expect }) => {
    const { job } = await shop(40, {});
    const started = await env.startHooked(job, {
      async planUnits(run) {
        const folder = `${await started.folder()}/changes`;
        await withEnvironment(env.config, (environment) =>
          environment.staging(AbortSignal.timeout(60_000)).folder(folder).clear(),
        );
        return run();
      },
    });
    expect((await errorOf(started.result())).message).toContain('Staged files are gone');
  });
});

describe.concurrent('with a watermark', () => {
  test('a row stamped long ago is written once its key is listed', async ({ expect }) => {
    const { sync, sql, expectInStep } = await shop(40, WATERMARK);
    await sync();
    await sql("INSERT INTO ? VALUES (500, 'old news', 1, '2018-01-01')");
    expect(await sync()).toMatchObject({ written: 1, texts: ['old news'] });
    await expectInStep();
  });

  test('a rejected row is read again by its key, and the others are not', async ({ expect }) => {
    const { sync, sql } = await shop(40, { ...WATERMARK, deletes: false }, { maxBadRows: 1 });
    await sql("UPDATE ? SET title = '' WHERE id = 3");
    await sync();
    expect(await sync()).toMatchObject({ read: 2, rejected: 1, written: 0 });
  });

  test('a cleared text is said to stay, and the filter that is offered deletes it', async ({ expect }) => {
    const { job, sync, sql, expectInStep } = await shop(20, WATERMARK, { maxBadRows: 5 });
    await sync();
    await sql("UPDATE ? SET title = IF(id = 3, '', NULL), stamp = '2024-01-01' WHERE id IN (3, 4)");
    const warning = (await sync()).warnings.find((each) => each.includes('keeps older values'));
    const filter = parse(/`(\{ type: filter.*?)`/.exec(warning)[1]);
    expect(await sync({ transforms: [filter, ...job.transforms] })).toMatchObject({
      deleted: 2,
      rejected: 0,
      texts: [],
    });
    await expectInStep('id NOT IN (3, 4)');
  });

  test('a join earns a warning, and `fullEvery` brings its change', async ({ expect }) => {
    const { job, sql } = await shop(5, {});
    const shelves = await env.table('price INT PRIMARY KEY, shelf VARCHAR(20)', [[10, 'low']]);
    const query = `SELECT id, title, stamp, shelf FROM ${job.source.table} LEFT JOIN ${shelves.source.table} USING (price)`;
    const joined = {
      ...job,
      source: { type: 'mysql', connection: 'mysql', query },
      sync: { watermark: 'stamp', overlap: '1s' },
    };
    const warning = expect.stringContaining('`sync.fullEvery`');
    expect((await env.plan(joined)).warnings).toContainEqual(warning);
    expect((await env.run(joined)).warnings).toContainEqual(warning);
    await shelves.sql("UPDATE ? SET shelf = 'high'");
    await sql('UPDATE ? SET price = 10');

    expect(await env.run({ ...joined, sync: { ...joined.sync, fullEvery: '1h' } })).toMatchObject({ written: 1 });
    expect(await env.run({ ...joined, sync: { ...joined.sync, fullEvery: '1s' } })).toMatchObject({ written: 4 });
  });

  test('listing the keys obeys a pause', async ({ expect }) => {
    const { job, sync } = await shop(40, WATERMARK);
    await sync();
    const started = await env.jobs.start({ ...job, rowsPerSecond: 2 });
    await until(async () => (await started.progress()).chunksDone > 0);
    await started.pause();
    await until(async () => (await env.pendingSteps(started)).length === 0);
    const { phase, chunksDone, chunks } = await started.progress();
    expect([phase, chunksDone < chunks]).toEqual(['compare', true]);
    await started.throttle(0);
    await started.resume();
    await started.result();
  });
});

describe.concurrent('a sync never deletes', () => {
  test('a key that a sync which has not run since holds', async ({ expect }) => {
    const { job, sync, sql, expectInStep } = await shop(10, { deletes: true });
    const named = (name, where) => sync({ name: `${job.sink.collection}-${name}`, source: { ...job.source, where } });
    await named('nightly', 'id >= 0');
    await named('cheap', 'price < 50');
    await sql('UPDATE ? SET price = 99 WHERE id = 3');

    expect(await named('cheap', 'price < 50')).toMatchObject({
      deleted: 0,
      warnings: [expect.stringContaining('another sync')],
    });
    await named('nightly', 'id >= 0');
    await expectInStep();
  });

  test('a row that is rejected before the step that makes its key', async ({ expect }) => {
    const rekey = env.step((batch) =>
      batch.toArray().map(({ id, title, price }, row) => {
        if (price < 0) throw new RejectRow('is negative', { row });
        return { id: id + 1000n, title };
      }),
    );
    const { job, sync, sql } = await shop(10, { deletes: true }, { before: [rekey], maxBadRows: 1 });
    await sync();
    await sql('UPDATE ? SET price = -1 WHERE id = 3');
    expect(await sync()).toMatchObject({ rejected: 1, deleted: 0 });
    expect((await stored(job.sink)).count).toBe(10);
  });
});

describe.concurrent('a sync warns', () => {
  test('when the collection holds fewer rows than its ledger', async ({ expect }) => {
    const { job, sync } = await shop(20, {}, { verify: 'full' });
    await sync();
    await ok(sdk('lite').delete({ collection_name: job.sink.collection, filter: 'id < 15' }));
    expect(await sync()).toMatchObject({ compared: 0, warnings: [expect.stringMatching(/holds 5 rows.*audit/)] });
  });

  test('when rows will expire', async ({ expect }) => {
    const { job } = await shop(1, {}, { sink: env.sink('milvus', { properties: { 'collection.ttl.seconds': 60 } }) });
    expect((await env.plan(job)).warnings).toEqual([expect.stringMatching(/expire|ttl/i)]);
  });

  test('when its state has been deleted', async ({ expect }) => {
    const { job, sync } = await shop(5, { deletes: true });
    await sync();
    await inState(job, (store) => store.folder('state').clear());
    expect((await sync()).warnings).toEqual([expect.stringContaining('state of this sync is gone')]);
  });
});

test.concurrent.for(['state', 'files'])(
  'damage in %s/ stops a `replace`, and the advice works',
  async (folder, { expect }) => {
    const { job, sync, sql, expectInStep } = await shop(5, {}, { sink: env.sink('lite', { mode: 'replace' }) });
    const { collection } = await sync();
    const edited = { source: { ...job.source, where: 'id >= 0' } };
    await inState(job, async (store) => {
      for (const key of await keysIn(store.folder(folder))) await store.folder(folder).write(key, 'cut');
    });
    await sql("UPDATE ? SET title = 'new' WHERE id = 1");

    const { message } = await errorOf(sync(edited));

    await inState(job, (store) => expect(message).toContain(`delete the folder ${store.url()}`) && store.clear());
    expect((await sync({ ...edited, sink: { ...job.sink, mode: 'merge' } })).collection).toBe(collection);
    await expectInStep();
  },
);

test.concurrent('a run with nothing to do takes few activities, and writes nothing', async ({ expect }) => {
  const { job, sync } = await shopIn(large, 20, WATERMARK);
  await sync();
  const started = await large.jobs.start(job);
  expect(await started.result()).toMatchObject({ written: 0, deleted: 0 });
  const { events } = await large.client.workflow.getHandle(started.id).fetchHistory();
  expect(events.filter((event) => event.activityTaskScheduledEventAttributes)).toHaveLength(7);
});

describe.concurrent('in a landing folder', () => {
  const line = (text) => `{"id":1,"text":"${text}","vec":[0.5,1]}\n`;
  const textIn = async (sink) => (await stored(sink)).rows[0].text;

  test('an older file that is touched does not bring its value back', async ({ expect }) => {
    const job = { source: filesSource({ 'a.jsonl': line('old') }), sink: env.sink(), sync: {} };
    await env.run(job);
    putFile(job.source, 'b.jsonl', line('new'));
    await env.run(job);
    utimesSync(join(diskPath, job.source.path, 'a.jsonl'), new Date(), new Date());
    await env.run(job);
    expect(await textIn(job.sink)).toBe('new');
  });

  test('a file that is rewritten with its size and time is read', async ({ expect }) => {
    const job = { source: filesSource({ 'a.jsonl': line('old') }), sink: env.sink(), sync: {} };
    const path = join(diskPath, job.source.path, 'a.jsonl');
    utimesSync(path, 1e9, 1e9);
    await env.run(job);
    putFile(job.source, 'a.jsonl', line('new'));
    utimesSync(path, 1e9, 1e9);
    expect(statSync(path).mtimeMs).toBe(1e12);
    await env.run(job);
    expect(await textIn(job.sink)).toBe('new');
  });
});

describe.concurrent('passages', () => {
  const paragraph = (name) =>
    `Paragraph ${name} tells of kettles, pots and cups, in enough words to be of a usual length.`;
  const document = (count, name = '') => Array.from({ length: count }, (_, at) => paragraph(name + at)).join('\n\n');

  async function library(rows, sync = {}) {
    const { source, sql } = await env.table('id INT PRIMARY KEY, body MEDIUMTEXT', rows);
    const { model, texts } = env.model();
    const split = { type: 'split', from: 'body', size: 300, overlap: 0, unit: 'characters' };
    const transforms = [split, { type: 'embed', from: 'passage', to: 'vec', model }];
    const job = { name: uniqueName('library'), source, transforms, sink: env.sink(), sync };
    await env.run(job);
    return {
      sql,
      async sync() {
        texts.length = 0;
        return { ...(await env.run(job)), texts: [...texts] };
      },
      async fresh() {
        const sink = env.sink();
        await env.run({ source, transforms, sink });
        return [await stored(job.sink), await stored(sink)];
      },
    };
  }

  test('of which one is inserted at the top of 80 paragraphs cost at most 4 embeddings', async ({ expect }) => {
    const { sql, sync, fresh } = await library([[1, document(80)]]);
    await sql('UPDATE ? SET body = CONCAT(?, body)', `${paragraph('new')}\n\n`);
    const { texts } = await sync();
    expect(texts.length).toBeGreaterThan(0);
    expect(texts.length).toBeLessThanOrEqual(4);
    const [synced, loaded] = await fresh();
    expect(synced).toEqual(loaded);
    expect(synced.rows.every(({ passage, vec }) => `${vec}` === `${vectorOf(passage)}`)).toBe(true);
  });

  test.for([false, true])('go when their document shrinks or is emptied (deletes: %s)', async (deletes, { expect }) => {
    const { sql, sync, fresh } = await library(
      [1, 2, 3, 4, 5].map((id) => [id, document(12, `${id}.`)]),
      { deletes },
    );
    await sql('UPDATE ? SET body = IF(id = 1, LEFT(body, 200), "") WHERE id IN (1, 2)');
    if (deletes) await sql('DELETE FROM ? WHERE id = 3');
    expect((await sync()).deleted).toBeGreaterThan(4);
    const [synced, loaded] = await fresh();
    expect(synced).toEqual(loaded);
    expect(await sync()).toMatchObject({ written: 0, deleted: 0, texts: [] });
  });
});
