import { describe, test } from 'vitest';
import { commandFolder } from '../../support/command';
import { errorOf, exactly, linesSource, someRows, stored, until, useJobs } from '../../support/jobs';
import { idField, indexAndLoad, insertRows, ok, readRows, sdk, vectorField } from '../../support/sdk';
import { servers, uniqueName } from '../../support/servers';
import { shopIn } from '../../support/shop';

const env = useJobs({ keysPerBucket: 16 });
const command = commandFolder({ TEMPORAL_ADDRESS: servers.temporal.address });
const audit = async (job, options?) => (await env.jobs.audit(job, options)).result();
const CLEAN = { missing: 0, different: 0, extra: 0, duplicated: 0 };

/** Changes a collection behind its job's back. */
function vandal({ connection, collection: collection_name }) {
  const client = sdk(connection);
  const rowsWhere = (filter) => readRows(client, collection_name, { filter });
  return {
    remove: (filter) => ok(client.delete({ collection_name, filter })),
    change: async (filter, changes) =>
      ok(client.upsert({ collection_name, data: (await rowsWhere(filter)).map((row) => ({ ...row, ...changes })) })),
    copy: async (filter, changes = {}) =>
      insertRows(
        client,
        collection_name,
        (await rowsWhere(filter)).map((row) => ({ ...row, ...changes })),
      ),
  };
}

describe.concurrent('an audit', () => {
  test('names rows that were deleted, changed, added and doubled, and a repair restores them', async ({ expect }) => {
    const sync = { watermark: 'stamp', deletes: true };
    const shop = await shopIn(env, 50, sync, { sink: env.sink('milvus'), chunkRows: 20 });
    const { job, texts } = shop;
    await shop.sync();
    const { remove, change, copy } = vandal(job.sink);
    await remove('id in [3]');
    await change('id == 5', { price: 99 });
    await change('id == 6', { vec: [1, 2, 3, 4] });
    await copy('id == 7', { id: 700 });
    await copy('id == 8');
    texts.length = 0;

    const found = await audit(job);
    expect(texts).toEqual([]);
    expect(found).toMatchObject({ matching: 46, missing: 1, different: 2, extra: 1, duplicated: 1, repaired: 0 });
    expect({ ...found.examples, different: found.examples.different.sort() }).toEqual({
      missing: ['3'],
      different: ['5', '6'],
      extra: ['700'],
      duplicated: ['8'],
    });

    expect(await audit(job, { repair: true })).toMatchObject({ repaired: 5 });
    expect(texts.sort()).toEqual(['product 3', 'product 6']);
    await shop.expectInStep();
    expect(await audit(job)).toMatchObject({ ...CLEAN, matching: 50, unchecked: 0, warnings: [] });
    expect(await shop.sync()).toMatchObject({ written: 0, deleted: 0 });
  });

  test('sees a text that changed without its watermark', async ({ expect }) => {
    const { job, sync, sql, expectInStep } = await shopIn(env, 10, { watermark: 'stamp', overlap: '1s' });
    await sync();
    await sql("UPDATE ? SET title = 'quietly new' WHERE id = 2");
    expect(await audit(job, { repair: true })).toMatchObject({ different: 1, repaired: 1 });
    await expectInStep();
  });

  test('of a job without `sync` says that it left the vectors unchecked, and repairs the rest', async ({ expect }) => {
    const { job, sync, expectInStep } = await shopIn(env, 10, undefined);
    await sync();
    await vandal(job.sink).remove('id in [1]');

    expect(await audit(job, { repair: true })).toMatchObject({
      matching: 9,
      unchecked: 9,
      missing: 1,
      repaired: 1,
      warnings: [expect.stringMatching(/9 rows, "vec" could not be checked/)],
    });
    await expectInStep();
  });

  test('of files compares vectors and dynamic keys, and deletes nothing without `deletes`', async ({ expect }) => {
    const job = { source: linesSource(someRows(20)), sink: env.sink() };
    const collection_name = job.sink.collection;
    await ok(
      sdk('lite').createCollection({ collection_name, fields: [idField, vectorField(4)], enable_dynamic_field: true }),
    );
    await indexAndLoad(sdk('lite'), collection_name);
    await env.run(job);
    const [first, second, third] = someRows(3);
    const data = [
      { ...first, vec: [9, 9, 9, 9] },
      { ...second, text: 'other' },
      { ...third, theirs: 1 },
      { ...third, id: 99 },
    ];
    await ok(sdk('lite').upsert({ collection_name, data }));

    const report = await audit(job, { repair: true });

    expect(report).toMatchObject({ matching: 18, unchecked: 0, different: 2, extra: 1, repaired: 2 });
    expect(report.warnings).toEqual([expect.stringContaining('`sync: { deletes: true }`')]);
    expect(await audit(job)).toMatchObject({ ...CLEAN, matching: 20, extra: 1 });
  });

  test("takes neither filtered, rejected nor another sync's rows for differences", async ({ expect }) => {
    const before = [{ type: 'filter', field: 'id', op: '!=', value: 1 }];
    const { job, sync, sql } = await shopIn(env, 10, { deletes: true }, { before, maxBadRows: 1 });
    const share = (where) => ({ ...job, name: uniqueName('share'), source: { ...job.source, where } });
    const [low, high] = [share('id < 5'), share('id >= 5')];
    await sync(low);
    await sync(high);
    await sql("UPDATE ? SET title = '' WHERE id = 2");
    expect(await audit(low)).toMatchObject({ ...CLEAN, matching: 3, rejected: 1 });
  });

  test('looks again at a row that changed while it read', async ({ expect }) => {
    const { source, sql } = await env.table('id INT PRIMARY KEY, n INT, vec JSON', [[1, 1, '[0.5, 1]']]);
    let changeBack = () => false;
    const step = env.step(async (batch) => {
      if (batch.getChild('n').get(0) === 2 && changeBack()) await sql('UPDATE ? SET n = 1');
      return batch;
    });
    const job = { source, transforms: [step], sink: env.sink() };
    await env.run(job);
    await sql('UPDATE ? SET n = 2');
    let calls = 0;
    // The first call is for the plan's sample.
    changeBack = () => ++calls === 2;
    expect(await audit(job)).toMatchObject({ ...CLEAN, matching: 1 });
    expect(calls).toBe(2);
  });

  test('will not let a repair delete more than `maxDeleteShare`', async ({ expect }) => {
    const { job, sync } = await shopIn(env, 2, { deletes: true });
    await sync();
    for (const id of [10, 11, 12]) await vandal(job.sink).copy('id == 1', { id });
    expect((await errorOf(audit(job, { repair: true }))).message).toContain('would delete 3 of the 5 rows');
    expect(await sync()).toMatchObject({ deleted: 0 });
    expect((await stored(job.sink)).count).toBe(5);
  });

  test('understands passages', async ({ expect }) => {
    const bodyOf = (id) => [1, 2, 3].map((part) => `Part ${part} of document ${id} is here.`).join('\n\n');
    const { source } = await env.table(
      'id INT PRIMARY KEY, body TEXT',
      Array.from({ length: 10 }, (_, id) => [id, bodyOf(id)]),
    );
    const { model, texts } = env.model();
    const transforms = [
      { type: 'split', from: 'body', size: 40, overlap: 0, unit: 'characters' },
      { type: 'embed', from: 'passage', to: 'vec', model },
    ];
    const job = { source, transforms, sink: env.sink(), sync: { deletes: true } };
    await env.run(job);
    const whole = await stored(job.sink);
    const { remove, change, copy } = vandal(job.sink);
    await remove('id == 1 and passage_no == 0');
    await change('id == 2 and passage_no == 1', { vec: [1, 2, 3, 4] });
    await copy('id == 3 and passage_no == 2', { passage_id: 'foreign' });
    texts.length = 0;

    expect(await audit(job, { repair: true })).toMatchObject({
      matching: 28,
      missing: 1,
      different: 1,
      extra: 1,
      repaired: 3,
    });
    expect(texts).toHaveLength(2);
    expect(await stored(job.sink)).toEqual(whole);
    expect(await audit(job)).toMatchObject({ ...CLEAN, matching: 30 });
  });

  test('of a collection that is not there says so', async ({ expect }) => {
    const job = { source: linesSource(someRows(1)), sink: env.sink() };
    expect((await errorOf(audit(job))).message).toMatch(/cannot be audited: there is no collection/);
  });

  test('can be scheduled', async ({ expect }) => {
    const job = { source: linesSource(someRows(3)), sink: env.sink() };
    await env.run(job);
    await vandal(job.sink).remove('id in [1]');
    const schedule = await env.jobs.schedule(job, { every: '1000d', audit: { repair: true } });
    env.after(() => schedule.delete());
    await schedule.trigger();
    const { action } = await until(async () => (await schedule.describe()).info.recentActions[0]);
    await env.jobs.get(action.workflow.workflowId).result();
    expect(await stored(job.sink)).toEqual(exactly(someRows(3)));
  });

  test('from the command line exits with 1 while a difference remains', async ({ expect }) => {
    const { taskQueue, staging, connections } = env.config;
    command.write('temporal-milvus.yaml', { taskQueue, staging, connections });
    const job = { source: linesSource(someRows(3)), sink: env.sink() };
    const file = command.write('job.json', job);
    await env.run(job);
    await vandal(job.sink).remove('id in [2]');

    expect(await command.run('audit', file)).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/missing +1 +"2"/),
    });
    const id = `${job.sink.collection}-audit`;
    expect((await command.run('rejects', id)).stdout).toContain('is missing from the collection');
    expect((await command.run('status', id)).stdout).toContain('it had 1 difference');
    const repaired = await command.run('audit', file, '--repair', '-o', 'json');
    expect([repaired.code, repaired.json().repaired]).toEqual([0, 1]);
  });
});
