import { describe, expect, test } from 'vitest';
import { errorOf, exactly, linesSource, rowsSource, someRows, stored, useJobs } from '../../support/jobs';
import { insertRows, ok, sdk } from '../../support/sdk';

const env = useJobs();
const sum = (report) => report.written + report.filtered + report.rejected + report.unchanged + report.superseded;

/** A job of two chunks, between which `tamper` gets at the collection. */
function tampered(verify, tamper, options = {}) {
  const sink = env.sink('milvus', { via: 'upsert', ...options });
  const step = env.watch((id) => id > 1 && tamper(sink.collection));
  return { source: rowsSource(someRows(40)), transforms: [step], sink, chunkRows: 20, concurrency: 1, verify };
}
const remove = (collection_name) => ok(sdk().delete({ collection_name, filter: 'id in [7]' }));
const double = (collection_name) => insertRows(sdk(), collection_name, someRows(1, 9));
const change = (collection_name) =>
  ok(sdk().upsert({ collection_name, data: [{ ...someRows(1, 5)[0], vec: [1, 2, 3, 4] }] }));

describe.concurrent('verification', () => {
  test.for([
    ['a deleted row', 'count', remove, 'are not there: "7".'],
    ['a doubled row', 'count', double, 'more than once: "9".'],
    [
      'a deleted row that a doubled one hides from the count',
      'count',
      (name) => remove(name).then(() => double(name)),
      'are not there: "7".',
    ],
    ['a changed row', 'sample', change, 'other values than were written: "5".'],
    ['a changed row', 'full', change, 'other values than were written: "5".'],
  ])('catches %s at the level %s', async ([_what, level, tamper, finding]) => {
    const error = await env.failure(tampered(level, tamper));
    expect(error).toMatchObject({ kind: 'VerificationFailed', message: expect.stringContaining(finding) });
  });

  test('catches a doubled row by the total, where there is no index', async () => {
    const error = await env.failure(tampered('count', double, { index: 'none' }));
    expect(error.message).toContain('It has gained 41 rows, and the job wrote 40.');
  });

  test('reads back in full rows so long that the server refuses a page of them', async () => {
    const long = env.step((batch) => batch.toArray().map((row) => ({ ...row, text: row.text.padEnd(60_000) })));
    const sink = env.sink('milvus', { via: 'upsert' });
    const job = { source: rowsSource(someRows(2000)), transforms: [long], sink, chunkRows: 2000, verify: 'full' };
    expect(await env.run(job)).toMatchObject({ written: 2000, verified: 'full' });
  });

  test('is not confused by rows that were there before, even doubled ones', async () => {
    const sink = env.sink('milvus');
    await env.run({ source: rowsSource(someRows(10)), sink });
    await double(sink.collection);
    expect(await env.run({ source: rowsSource(someRows(10, 100)), sink, verify: 'full' })).toMatchObject({
      verified: 'full',
    });
  });
});

describe.concurrent('bad rows', () => {
  const good = someRows(30).map((row) => ({ ...row, size: 1, doc: '{}' }));
  const bad = [
    [{ id: 101, vec: [1.5, 2, 3] }, 'vec', /3 dimensions/],
    [{ id: 102, vec: [1e39, 0.5, 0, 0] }, 'vec', /finite|float32|range|large/i],
    [{ id: 103, text: '茶'.repeat(7) }, 'text', /21 bytes/],
    [{ id: null }, 'id', /is null/],
    [{ id: 105, size: 128 }, 'size', /Int8/],
    [{ id: 106, doc: '{"a":' }, 'doc', /JSON/],
  ];
  const rows = [...good.slice(0, 15), ...bad.map(([changes]) => ({ ...good[0], ...changes })), ...good.slice(15)];
  const schema = { text: { maxLength: 20 }, size: { type: 'Int8' }, doc: { type: 'JSON' } };

  test.for(['upsert', 'import'])('are set aside with their reasons, and sink no %s', async (via) => {
    const sink = env.sink('milvus', { via, schema });
    const job = await env.jobs.start({ source: rowsSource(rows), sink, maxBadRows: 6, chunkRows: 18 });

    expect(await job.result()).toMatchObject({ read: 36, written: 30, rejected: 6 });
    expect(await env.rejects(job)).toMatchObject(
      bad.map(([{ id }, field, reason]) => ({ key: id && String(id), field, reason: expect.stringMatching(reason) })),
    );
    expect(await stored(sink)).toEqual(exactly(good.map((row) => ({ ...row, doc: {} }))));
  });

  test('fail the job by default, naming key, field and reason', async () => {
    const error = await env.failure({ source: rowsSource(rows), sink: env.sink('lite', { schema }) });
    expect(error).toMatchObject({
      kind: 'BadRows',
      message: expect.stringMatching(/key "101", "vec" has 3 dimensions.*`maxBadRows`/s),
    });
  });

  test('fail the job once all chunks together have too many', async () => {
    const error = await env.failure({
      source: rowsSource(rows),
      sink: env.sink('lite', { schema }),
      maxBadRows: 4,
      chunkRows: 18,
    });
    expect(error.message).toMatch(/More than 4 rows are bad\..*from the start\..*--max-bad-rows 100`\.$/s);
  });

  test('count once however often their chunk is retried', async () => {
    let failures = 2;
    const flaky = env.watch(() => {
      if (failures-- > 0) throw Object.assign(new Error('read ECONNRESET'), { code: 'ECONNRESET' });
    });
    const texts = ['tea', null, '', '  ', 'milk'].map((text, id) => ({ id, text }));
    const embed = { type: 'embed', from: 'text', to: 'vec', model: env.model().model };
    const job = await env.jobs.start({
      source: rowsSource(texts),
      transforms: [embed, flaky],
      sink: env.sink(),
      maxBadRows: 3,
    });

    expect(await job.result()).toMatchObject({ read: 5, written: 2, rejected: 3 });
    expect(failures).toBe(-1);
    expect((await env.rejects(job)).map(({ key, field }) => [key, field])).toEqual([
      ['1', 'text'],
      ['2', 'text'],
      ['3', 'text'],
    ]);
  });

  test('that are fixed in the source leave the list when the job is resumed', async () => {
    const { source, sql } = await env.table('id INT PRIMARY KEY, vec JSON', [
      [1, '[1.5, 2]'],
      [2, '[2.5, 2]'],
      [3, '[3.5]'],
    ]);
    const job = await env.jobs.start({
      source,
      sink: env.sink('lite', { schema: { vec: { type: 'FloatVector', dim: 2 } } }),
    });
    await errorOf(job.result());
    expect(await env.rejects(job)).toHaveLength(1);

    await sql("UPDATE ? SET vec = '[3.5, 2]' WHERE id = 3");
    await job.resume();

    expect(await job.result()).toMatchObject({ written: 3, rejected: 0 });
    expect(await env.rejects(job)).toEqual([]);
  });
});

describe.concurrent('duplicate keys', () => {
  test.for([
    ['milvus', 'upsert'],
    ['milvus', 'import'],
    ['lite', 'upsert'],
  ])('leave the last row in source order, on %s by %s', async ([connection, via]) => {
    const rows = Array.from({ length: 900 }, (_, at) => ({ id: (at * at) % 401, text: `row ${at}`, vec: [at, 0.5] }));
    const last = [...new Map(rows.map((row) => [row.id, row])).values()].sort((a, b) => a.id - b.id);
    const sink = env.sink(connection, { via });

    const report = await env.run({ source: linesSource(rows), sink, chunkRows: 300, verify: 'full' });

    expect(report).toMatchObject({ read: 900, written: last.length, superseded: 900 - last.length });
    expect(sum(report)).toBe(900);
    expect(report.warnings).toEqual([expect.stringMatching(/same "id", such as "\d+".*`primaryKey`/)]);
    expect(await stored(sink)).toEqual(exactly(last));
  });

  test('with quotes, backslashes and a byte-order mark stay data', async () => {
    const keys = ['a"] or id != ["', "it's", 'back\\slash\\', '`tick`', 'two\nlines', '\uFEFFmarked', 'marked', ''];
    const rows = [...keys, ...keys].map((id, at) => ({ id, vec: [at, 0.5] }));
    const sink = env.sink('milvus');

    const report = await env.run({ source: rowsSource(rows), sink, chunkRows: 5, verify: 'full' });

    expect(report).toMatchObject({ written: 8, superseded: 8 });
    expect((await stored(sink)).rows.map(({ vec }) => vec[0]).sort((a, b) => a - b)).toEqual([
      8, 9, 10, 11, 12, 13, 14, 15,
    ]);
  });
});
