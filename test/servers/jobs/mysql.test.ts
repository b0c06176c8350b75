import { describe, expect, test } from 'vitest';
import { loadGlosses } from '../../../examples/glosses.mjs';
import { withEnvironment } from '../../../src/engine/environment';
import { loadEncoder } from '../../../src/index';
import { searchCollection } from '../../../src/operations/search';
import { exactly, stored, useJobs, vectorOf } from '../../support/jobs';
import { servers } from '../../support/servers';

const withPassword = (password) => servers.mysql.url.replace(/:[^:@]+@/, `:${password}@`);
const env = useJobs({ connections: () => ({ locked: { type: 'mysql', url: withPassword('not-the-password') } }) });
const glosses = loadGlosses().slice(0, 3000);
const glossTable = (rows) =>
  env.table(
    'id BIGINT PRIMARY KEY, text TEXT NOT NULL',
    rows.map(({ id, text }) => [id, text]),
  );
const embed = { from: 'text', to: 'vec', model: { type: 'word2vec', dim: 32 } };

describe.concurrent('mysqlToMilvus', () => {
  test.for([
    ['import', 'parquet'],
    ['import', 'mjson'],
    ['upsert', 'parquet'],
  ])('embeds a table with Word2Vec and loads it by %s (%s)', async ([via, format]) => {
    const { source } = await glossTable(glosses);
    const sink = env.sink('milvus', { via, format });

    const report = await env.run(
      { source, embed, sink, chunkRows: 1000, verify: 'full' },
      { workflow: 'mysqlToMilvus' },
    );

    expect(report).toMatchObject({ read: 3000, written: 3000, verified: 'full', via, warnings: [] });
    expect(report.transforms).toMatchObject([{ type: 'embed', texts: 3000 }]);
    const { rows, count } = await stored(sink);
    expect(count).toBe(3000);
    expect(rows.map(({ id, text }) => [id, text])).toEqual(glosses.map(({ id, text }) => [id, text]));

    const encoder = await loadEncoder(env.config, sink);
    expect([...(await encoder.encode(glosses[1234].text))]).toEqual(rows[1234].vec);
    await encoder.close();
    const [hit] = await withEnvironment(env.config, (environment) =>
      searchCollection(environment, glosses[77].text, { ...sink, mode: 'vector', limit: 1 }),
    );
    expect(hit.row.text).toBe(glosses[77].text);
  });

  test('a later job into the collection reuses its model, and one with another model is refused', async () => {
    const sink = env.sink();
    await env.run(
      { source: (await glossTable(glosses.slice(0, 500))).source, embed, sink },
      { workflow: 'mysqlToMilvus' },
    );
    const { source } = await glossTable([{ id: 9000, text: glosses[5].text }]);

    const report = await env.run({ source, embed, sink }, { workflow: 'mysqlToMilvus' });
    const other = { ...embed, model: { ...embed.model, minCount: 2 } };
    const error = await env.failure({ source, embed: other, sink }, { workflow: 'mysqlToMilvus' });

    const { rows } = await stored(sink);
    expect(report.secondsByPhase.fit).toBeUndefined();
    expect(rows.at(-1).vec).toEqual(rows[5].vec);
    expect(error.message).toMatch(/made by word2vec.*`mode: replace`.*\nNothing was written/);
  });

  test('a job run twice, with a title changed between, leaves one row for each key and the new title', async () => {
    const rows = Array.from({ length: 200 }, (_, id) => ({ id, text: `title ${id}` }));
    const { source, sql } = await glossTable(rows);
    const job = {
      source,
      transforms: [{ type: 'embed', from: 'text', to: 'vec', model: env.model().model }],
      sink: env.sink('milvus'),
    };

    const first = await env.run({ ...job, sink: { ...job.sink, via: 'import' } });
    await sql("UPDATE ? SET text = 'new title' WHERE id = 7");
    const second = await env.run(job);

    rows[7].text = 'new title';
    expect([first.via, second.via]).toEqual(['import', 'upsert']);
    expect(await stored(job.sink)).toEqual(exactly(rows.map((row) => ({ ...row, vec: vectorOf(row.text) }))));
  });

  test('vectors kept as JSON text or as packed floats become the vector field', async () => {
    const packed = (...values) => Buffer.from(Float32Array.from(values).buffer);
    for (const [type, values] of [
      ['JSON', ['[0.5, -1.25]', '[3, 0.25]']],
      ['BLOB', [packed(0.5, -1.25), packed(3, 0.25)]],
    ]) {
      const { source } = await env.table(
        `id INT UNSIGNED PRIMARY KEY, vec ${type}`,
        values.map((value, id) => [id, value]),
      );
      const sink = env.sink();
      await env.run({ source, sink });
      expect((await stored(sink)).rows.map(({ vec }) => vec)).toEqual([
        [0.5, -1.25],
        [3, 0.25],
      ]);
    }
  });

  test.for([
    ['a wrong password', { connection: 'locked', table: 'any' }, /password/i],
    ['a missing table', { connection: 'mysql', table: 'no_such_table' }, /no_such_table/],
    [
      'an unknown connection',
      { connection: 'mysq', table: 'any' },
      /no mysql connection named "mysq". Did you mean "mysql"/,
    ],
    ['a misspelt key', { connection: 'mysql', tabel: 'any' }, /unknown key "tabel". Did you mean "table"/],
  ])('%s fails at once, with the cause and no stack', async ([_name, source, cause]) => {
    const workflowId = env.sink().collection;
    const args = [{ source, embed, sink: env.sink() }];
    await env.client.workflow.start('mysqlToMilvus', { workflowId, taskQueue: env.taskQueue, args });

    const { cause: failure } = await env.client.workflow.result(workflowId).catch((error) => error);

    expect(failure).toMatchObject({ type: 'BadInput', message: expect.stringMatching(cause) });
    expect(failure.message).toMatch(/Nothing was written\.$/);
    expect(failure.failure.stackTrace).toBeFalsy();
    const { events } = await env.client.workflow.getHandle(workflowId).fetchHistory();
    expect(events.filter((event) => event.activityTaskStartedEventAttributes?.attempt > 1)).toEqual([]);
  });
});

test('an INVISIBLE column is read once it is named', async () => {
  const { source, sql } = await env.table('id INT PRIMARY KEY, vec JSON, note VARCHAR(9) INVISIBLE');
  await sql("INSERT INTO ? (id, vec, note) VALUES (1, '[1.5, 2]', 'hidden')");
  const sink = env.sink();

  await env.run({ source: { ...source, columns: ['id', 'vec', 'note'] }, sink });

  expect(await stored(sink)).toEqual(exactly([{ id: 1, vec: [1.5, 2], note: 'hidden' }]));
});
