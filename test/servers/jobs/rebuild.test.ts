import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { withEnvironment } from '../../../src/engine/environment';
import { loadEncoder } from '../../../src/index';
import { cleanStaging } from '../../../src/operations/clean';
import { removeCandidate } from '../../../src/operations/versions';
import { errorOf, rowsSource, someRows, stored, until, vectorOf } from '../../support/jobs';
import { idField, indexAndLoad, ok, sdk, vectorField } from '../../support/sdk';
import { shopIn } from '../../support/shop';
import { useSteps } from '../../support/steps';

const env = useSteps({ slots: 12 });
const SYNC = { watermark: 'stamp', deletes: true };
const newVectorOf = (text) => vectorOf(`new ${text}`);
const embedWith = (model) => ({ type: 'embed', from: 'title', to: 'vec', model });
const noAlias = (sink, last) => `Milvus has no alias "${sink.collection}", which last led to "${last}".`;
const roles = async (sink) => Object.fromEntries((await env.versions(sink)).map(({ role, name }) => [role, name]));

/** A shop that has been synced once, and the job that changes its model. */
async function liveShop({ rows = 40, connection = 'lite', mode = 'replace', sync = SYNC, ...more } = {}) {
  const shop = await shopIn(env, rows, sync, { sink: env.sink(connection, { mode, via: 'upsert' }), ...more });
  const { collection: first } = await shop.sync();
  const { model, texts } = env.model(newVectorOf);
  const change = (id, title) => shop.sql('REPLACE INTO ? VALUES (?, ?, 11, NOW(6))', id, title);
  return {
    ...shop,
    first,
    change,
    sink: shop.job.sink,
    next: { ...shop.job, transforms: [embedWith(model)] },
    newTexts: texts,
  };
}

/** Repeats `act` until the function that it gives is called. */
function repeatedly(act, gapMs) {
  let isOver = false;
  const running = (async () => {
    for (; !isOver; await sleep(gapMs)) await act();
  })();
  return () => {
    isOver = true;
    return running;
  };
}

test.for([
  ['an alias', 'replace'],
  ['a real collection', 'merge'],
])(
  'under writes, a schedule and searches, %s on Milvus goes through rebuild, promote and rollback',
  { timeout: 400_000 },
  async ([, mode]) => {
    const shop = await liveShop({ rows: 300, connection: 'milvus', mode });
    const { sink, sql } = shop;
    const tick = await env.schedule(shop.job);
    let [seed, searches] = [7, 0];
    const random = (limit) => {
      seed = (seed * 48_271) % 2_147_483_647;
      return seed % limit;
    };
    const write = () =>
      random(4) ? shop.change(random(350), `title ${random(1000)}`) : sql('DELETE FROM ? WHERE id = ?', random(350));
    const errors = [];
    const request = { collection_name: sink.collection, data: [1, 2, 3, 4], limit: 3, output_fields: ['id'] };
    const search = () => ok(sdk().search(request));
    // Milvus cannot rename a collection and make an alias in one step, so an adoption may cost one search a retry.
    let retries = mode === 'merge' ? 1 : 0;
    const stopSearching = repeatedly(async () => {
      searches++;
      await search()
        .catch((error) => (retries-- > 0 ? sleep(200).then(search) : Promise.reject(error)))
        .catch((error) => errors.push(error.message));
    }, 50);

    async function underLoad(step, embed) {
      const stops = [repeatedly(write, 100), repeatedly(tick, 500)];
      const result = await step().finally(() => Promise.all(stops.map((stop) => stop())));
      const { warnings } = await tick();
      await shop.expectInStep('TRUE', embed);
      return { ...result, warnings };
    }

    const candidate = await underLoad(() => env.rebuild(shop.next), vectorOf);
    const promoted = await underLoad(() => env.promote(sink, { adopt: true }), newVectorOf);
    expect(promoted.collection).toBe(candidate.collection);
    expect(promoted.warnings).toEqual([expect.stringMatching(/superseded when `promote` moved the alias/)]);
    const back = await underLoad(() => env.rollback(sink), vectorOf);
    expect(back).toEqual({ from: candidate.collection, to: promoted.previous, warnings: [] });

    await stopSearching();
    expect(searches).toBeGreaterThan(50);
    expect(errors).toEqual([]);
  },
);

test('a price that changes during a rebuild reaches both collections, and the live sync does not wait', async () => {
  const shop = await liveShop();
  let isHeld = true;
  const gate = env.step(async (batch) => {
    if (shop.newTexts.length > 0) await until(() => !isHeld);
    return batch;
  });
  const rebuild = await env.jobs.rebuild({ ...shop.next, transforms: [...shop.next.transforms, gate] });
  await until(() => shop.newTexts.length > 0);
  await shop.sql('UPDATE ? SET price = 99, stamp = NOW(6) WHERE id = 3');
  expect(await shop.sync()).toMatchObject({ written: 1, collection: shop.first });
  await shop.expectInStep();

  isHeld = false;
  await rebuild.result();
  expect((await env.promote(shop.sink)).catchUp.written).toBe(1);
  await shop.expectInStep('TRUE', newVectorOf);
});

test('a second rebuild catches the same candidate up, and an edited job gets a new one that copies its vectors', async () => {
  const shop = await liveShop();
  const { collection } = await env.rebuild(shop.next);
  await shop.change(1, 'changed');
  await shop.sql('DELETE FROM ? WHERE id = 2');
  shop.newTexts.length = 0;
  expect(await env.rebuild(shop.next)).toMatchObject({ collection, written: 1, deleted: 1 });
  await shop.expectInStep('TRUE', newVectorOf, collection);

  const other = await env.rebuild({ ...shop.next, sink: { ...shop.sink, metric: 'L2' } });
  expect(other.warnings).toEqual([expect.stringContaining(`temporal-milvus clean ${collection}`)]);
  expect(shop.newTexts).toEqual(['changed']);
  expect(await roles(shop.sink)).toEqual({
    live: shop.first,
    candidate: other.collection,
    'older candidate': collection,
  });
});

describe('unchanged texts under an unchanged model', () => {
  const pca = { type: 'pca', field: 'vec', dim: 2 };
  const normalize = { type: 'normalize', field: 'vec' };
  const vectorsIn = async (sink, collection) => (await stored({ ...sink, collection })).rows.map(({ vec }) => vec);

  test.for([
    ['a sync', { sync: SYNC }],
    [
      'a sync that does not store the text',
      { sync: SYNC, after: [{ type: 'select', fields: ['id', 'price', 'vec'] }] },
    ],
    ['a job without sync', { sync: undefined }],
    ['a sync that reduces them', { sync: SYNC, after: [pca, normalize] }],
  ])('are not embedded again when %s is rebuilt', async ([, { sync, after }]) => {
    const shop = await shopIn(env, 400, sync, { after, sink: env.sink('lite', { mode: 'replace' }) });
    const { collection: live } = await shop.sync();
    await shop.sql("ALTER TABLE ? ADD colour VARCHAR(10) NOT NULL DEFAULT 'red'");
    await shop.sql("UPDATE ? SET title = 'changed' WHERE id = 0");
    expect((await env.plan(shop.job)).rebuild).toEqual({ texts: 2, tokens: 4, copiesFrom: [live] });

    shop.texts.length = 0;
    const { collection, transforms } = await env.rebuild(shop.job);
    expect([shop.texts, transforms[0].texts]).toEqual([['changed'], 1]);
    const [before, now] = [await vectorsIn(shop.job.sink, live), await vectorsIn(shop.job.sink, collection)];
    expect(now.slice(1)).toEqual(before.slice(1));
    expect(now[0]).not.toEqual(before[0]);
    if (!after) expect((await stored({ ...shop.job.sink, collection })).rows[5].colour).toBe('red');
  });

  test('are not embedded again for a new PCA, which gives what a fresh build gives', async () => {
    const shop = await liveShop({ rows: 100 });
    const job = { ...shop.job, transforms: [...shop.job.transforms, pca] };
    shop.texts.length = 0;
    const copied = await env.rebuild(job);
    expect(shop.texts).toEqual([]);
    const fresh = await env.rebuild(job, { fresh: true });
    expect(new Set(shop.texts).size).toBe(100);
    expect(await vectorsIn(shop.sink, copied.collection)).toEqual(await vectorsIn(shop.sink, fresh.collection));
  });

  test('are embedded again where another writer has replaced the vector', async () => {
    const shop = await liveShop();
    const [row] = (await stored(shop.sink)).rows;
    await ok(sdk('lite').upsert({ collection_name: shop.first, data: [{ ...row, vec: [9, 9, 9, 9] }] }));
    shop.texts.length = 0;
    const { collection } = await env.rebuild(shop.job);
    expect(shop.texts).toEqual([row.title]);
    await shop.expectInStep('TRUE', vectorOf, collection);
  });

  test('are not embedded again as passages, and a document that changes costs only its new ones', async () => {
    const { source, sql } = await env.table('id INT PRIMARY KEY, body TEXT', [
      [1, 'First part.\n\nSecond part.'],
      [2, 'Third part.\n\nFourth part.'],
    ]);
    const { model, texts } = env.model();
    const transforms = [
      { type: 'split', from: 'body', size: 15, unit: 'characters' },
      { type: 'embed', from: 'passage', to: 'vec', model },
    ];
    const job = { source, transforms, sink: env.sink('lite', { mode: 'replace' }), sync: {} };
    await env.run(job);
    await sql("UPDATE ? SET body = 'A new part.\n\nFourth part.' WHERE id = 2");
    texts.length = 0;
    await env.rebuild({ ...job, sink: { ...job.sink, metric: 'L2' } });
    await env.promote(job.sink);
    expect(texts).toEqual(['A new part.']);
    const passages = (await stored(job.sink)).rows.map(({ passage, vec }) => [passage, vec]);
    const expected = ['A new part.', 'First part.', 'Fourth part.', 'Second part.'];
    expect(passages.sort()).toEqual(expected.map((text) => [text, vectorOf(text)]));
  });
});

describe('the alias decides which job runs', () => {
  test('a rollback of a replace stands, and the schedule keeps the old collection in step', async () => {
    const shop = await liveShop();
    const { collection: second } = await env.run(shop.next);
    const tick = await env.schedule(shop.next);
    await env.rollback(shop.sink);
    await shop.change(1, 'after the rollback');
    shop.texts.length = 0;

    expect(await tick()).toMatchObject({ collection: shop.first, warnings: [expect.stringContaining('`rollback`')] });
    expect(shop.texts).toEqual(['after the rollback']);
    await shop.expectInStep();
    expect(await roles(shop.sink)).toEqual({ live: shop.first, previous: second });
  });

  test.for([
    ['the new job', (_shop, next) => env.run(next)],
    ['the old job', (shop) => shop.sync()],
    ['an audit', async (_shop, next) => (await env.jobs.audit(next)).result()],
  ])('a rollback stands if it comes while %s is being planned', async ([, run]) => {
    const shop = await liveShop();
    const pending = [];
    // Planning passes a sample through the steps, after it has chosen the job and before it looks at the sink.
    const meanwhile = env.step(async (batch) => {
      await pending.pop()?.();
      return batch;
    });
    const next = { ...shop.next, transforms: [meanwhile, ...shop.next.transforms] };
    await env.rebuild(next);
    const { collection: second } = await env.promote(shop.sink);
    pending.push(() => env.rollback(shop.sink));

    expect(await run(shop, next)).toMatchObject({ collection: shop.first });
    expect(await roles(shop.sink)).toEqual({ live: shop.first, previous: second });
    await shop.expectInStep();
  });

  test('after a replace, a schedule of the old job runs the new one, and the old job by hand goes back', async () => {
    const shop = await liveShop();
    const tick = await env.schedule(shop.job);
    const { collection } = await env.run(shop.next);
    await shop.change(1, 'after the replace');
    expect(await tick()).toMatchObject({ collection, written: 1 });
    await shop.expectInStep('TRUE', newVectorOf);

    expect((await shop.sync()).collection).not.toBe(collection);
    await shop.expectInStep();
  });

  test('an old job and its audit follow two promotions, under the limits of the newest job', async () => {
    const shop = await liveShop();
    await env.rebuild(shop.next);
    await env.promote(shop.sink);
    const newest = (text) => vectorOf(`newest ${text}`);
    await env.rebuild({
      ...shop.job,
      name: 'renamed',
      maxBadRows: 1,
      transforms: [embedWith(env.model(newest).model)],
    });
    await env.promote(shop.sink);

    await shop.change(1, 'later');
    await shop.change(100, null);
    expect(await shop.sync()).toMatchObject({ written: 1, rejected: 1 });
    await shop.expectInStep('id < 100', newest);
    expect(await (await env.jobs.audit(shop.job)).result()).toMatchObject({ matching: 40, different: 0, unchecked: 0 });
  });
});

test("adopting an application's collection keeps its own values, and a rollback to it stops the sync", async () => {
  const sink = env.sink('milvus', { via: 'upsert' });
  const collection_name = sink.collection;
  const fields = [idField, vectorField(4), { name: 'likes', data_type: 'Int64' }];
  await ok(sdk().createCollection({ collection_name, fields }));
  await ok(sdk().insert({ collection_name, data: [1, 2].map((id) => ({ id, vec: [1, 1, 1, 1], likes: id })) }));
  await indexAndLoad(sdk(), collection_name);
  const job = { source: rowsSource(someRows(2)), sink: { ...sink, schema: { likes: { default: 0 } } }, sync: {} };

  await env.rebuild(job);
  await ok(sdk().upsert({ collection_name, data: [{ id: 2, vec: [1, 1, 1, 1], likes: 50 }] }));
  expect((await errorOf(env.promote(sink))).message).toMatch(/Add `--adopt`.*\nThe live collection is as it was\.$/s);
  await env.promote(sink, { adopt: true });
  expect((await stored(sink)).rows).toEqual(someRows(2).map((row, at) => ({ ...row, likes: ['1', '50'][at] })));

  await env.rollback(sink);
  expect((await env.failure(job)).message).toMatch(/no recorded job.*temporal-milvus rollback/s);
  expect((await stored(sink)).rows.map(({ vec }) => vec)).toEqual(Array(2).fill([1, 1, 1, 1]));
  await env.rollback(sink);
  expect((await env.run(job)).rejected).toBe(0);
});

describe('a promotion that does not succeed', () => {
  test.for([
    ['scrambles the texts', newVectorOf],
    ['gives every text one vector', () => [1, 2, 3, 4]],
  ])('fails the gate for a model that %s, and leaves the live collection as it was', async ([, embed]) => {
    const shop = await liveShop({ rows: 200 });
    const { collection } = await env.rebuild({ ...shop.job, transforms: [embedWith(env.model(embed).model)] });
    const failure = await errorOf(env.promote(shop.sink, { queries: ['a', 'b', 'c'], minOverlap: 0.8 }));
    expect(failure).toMatchObject({
      kind: 'GateFailed',
      message: expect.stringMatching(/overlap of 0\.[0-2].*as it was\.$/s),
    });
    expect(await roles(shop.sink)).toEqual({ live: shop.first, candidate: collection });
    expect(await shop.sync()).toMatchObject({ collection: shop.first, warnings: [] });
  });

  test('can be cancelled, which frees the alias, and resumed', async () => {
    const shop = await liveShop();
    await env.rebuild({ ...shop.job, sink: { ...shop.sink, index: { index_type: 'FLAT' } } });
    let isReached = false;
    const id = env.hook({
      async checkCandidate(run) {
        if (!isReached) await promotion.cancel();
        isReached = true;
        return run();
      },
    });
    const promotion = await env.jobs.promote(shop.sink.collection, { id, connection: 'lite', minOverlap: 1 });
    expect((await errorOf(promotion.result())).message).toMatch(
      /as it was\. To try again, run `temporal-milvus resume/,
    );
    expect((await shop.sync()).collection).toBe(shop.first);

    await promotion.resume();
    expect(await promotion.result()).toMatchObject({
      previous: shop.first,
      evaluation: { overlap: 1, isHeldOut: true },
    });
  });

  test('refuses an alias without a candidate, and a candidate without rows', async () => {
    const shop = await liveShop();
    expect((await errorOf(env.promote(shop.sink))).message).toMatch(/has no candidate.*temporal-milvus rebuild/);
    await env.rebuild({ ...shop.next, source: { ...shop.job.source, where: 'id < 0' } });
    expect((await errorOf(env.promote(shop.sink))).message).toMatch(/has no rows/);
    await shop.expectInStep();
  });
});

test('neither clean nor a replace drops a candidate, unless it is named', async () => {
  const shop = await liveShop();
  await shop.change(100, null);
  expect((await errorOf(env.rebuild(shop.next))).kind).toBe('BadRows');
  await shop.sql('DELETE FROM ? WHERE id = 100');
  const { collection } = await env.rebuild(shop.next);
  await withEnvironment(env.config, (environment) => cleanStaging(environment, async () => false));
  for (const metric of ['L2', 'IP']) await shop.sync({ sink: { ...shop.sink, metric } });
  const { candidate, live } = await roles(shop.sink);
  expect(candidate).toBe(collection);

  const drop = (name) =>
    withEnvironment(env.config, (each) => removeCandidate(each, { ...shop.sink, collection: name }));
  expect((await errorOf(drop(live))).message).toContain(
    `is not a candidate, so nothing was dropped. The candidates of`,
  );
  await drop(collection);
  expect((await errorOf(drop(collection))).message).toContain(`There is no collection "${collection}"`);
  expect(await roles(shop.sink)).not.toHaveProperty('candidate');
});

test('after two promotions the adopted collection is still listed, and only the last job is told to roll back', async () => {
  const { source } = await env.table('id INT PRIMARY KEY, vec JSON', [[1, '[3, 4]']]);
  const sink = env.sink('milvus');
  const [first, second, third] = ['COSINE', 'L2', 'IP'].map((metric) => ({
    source,
    sink: { ...sink, metric },
    sync: {},
  }));
  await env.run(first);
  await env.rebuild(second);
  const { previous: adopted } = await env.promote(sink, { adopt: true });
  await env.rebuild(third);
  await env.promote(sink);

  expect(await roles(sink)).toMatchObject({ retired: adopted });
  const drop = withEnvironment(env.config, (each) => removeCandidate(each, { ...sink, collection: adopted }));
  expect((await errorOf(drop)).message).toContain('drop it with a Milvus client');
  expect((await env.run(second)).warnings).toEqual([expect.stringContaining(`rollback ${sink.collection}`)]);
  expect((await env.run(first)).warnings).toEqual([
    expect.stringMatching(/`temporal-milvus rebuild` on it, and then `promote`\.$/),
  ]);
});

test('plan tells what a rebuild would embed for a job that the live collection refuses', async () => {
  const shop = await liveShop({ mode: 'merge' });
  expect((await errorOf(env.plan(shop.next))).message).toMatch(/temporal-milvus rebuild.*would embed about 40 texts/s);
  expect(await env.plan(shop.next, { rebuild: {} })).toMatchObject({
    creates: true,
    rebuild: { texts: 40, copiesFrom: [] },
  });
});

test('an encoder keeps to its collection and model until it is refreshed', async () => {
  const shop = await liveShop();
  const encoder = await loadEncoder(env.config, shop.sink);
  const { collection } = await env.rebuild(shop.next);
  expect(await encoder.refresh()).toBe(false);
  await env.promote(shop.sink);
  expect([encoder.collection, [...(await encoder.encode('a'))]]).toEqual([shop.first, vectorOf('a')]);
  expect(await encoder.refresh()).toBe(true);
  expect([encoder.collection, [...(await encoder.encode('a'))]]).toEqual([collection, newVectorOf('a')]);
  await encoder.close();
});

test('a promotion whose alias has been lost is refused, and succeeds once the alias is back', async () => {
  const { source } = await env.table('id INT PRIMARY KEY, vec JSON', [[1, '[1.5, 2]']]);
  const sink = env.sink('milvus', { mode: 'replace' });
  const job = { source, sink, sync: {} };
  const { collection: first } = await env.run(job);
  await env.rebuild({ ...job, transforms: [{ type: 'normalize', field: 'vec' }] });
  await sdk().dropAlias({ alias: sink.collection });

  expect((await errorOf(env.promote(sink))).message).toContain(noAlias(sink, first));

  await sdk().createAlias({ alias: sink.collection, collection_name: first });
  expect(await env.promote(sink)).toMatchObject({ previous: first });
});

test('a run after a promotion whose alias has been lost is refused, and does not bring the old job back', async () => {
  const { source } = await env.table('id INT PRIMARY KEY, vec JSON', [[1, '[3, 4]']]);
  const sink = env.sink('milvus', { mode: 'replace' });
  const job = { source, sink, sync: {} };
  await env.run(job);
  await env.rebuild({ ...job, transforms: [{ type: 'normalize', field: 'vec' }] });
  const { collection: promoted } = await env.promote(sink);
  await sdk().dropAlias({ alias: sink.collection });

  expect((await errorOf(env.run(job))).message).toContain(noAlias(sink, promoted));

  await sdk().createAlias({ alias: sink.collection, collection_name: promoted });
  expect(await env.run(job)).toMatchObject({ collection: promoted });
});

test('a plain replace whose alias has been lost warns, and keeps the last collection as the way back', async () => {
  const { source } = await env.table('id INT PRIMARY KEY, vec JSON', [[1, '[3, 4]']]);
  const sink = env.sink('milvus', { mode: 'replace' });
  const { collection: first } = await env.run({ source, sink });
  await sdk().dropAlias({ alias: sink.collection });

  const { collection: second, warnings } = await env.run({ source, sink });

  expect(warnings).toContainEqual(expect.stringContaining(noAlias(sink, first)));
  expect(await env.rollback(sink)).toEqual({ from: second, to: first });
});
