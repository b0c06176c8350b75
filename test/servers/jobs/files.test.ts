import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { errorOf, exactly, filesSource, linesSource, rowsSource, someRows, stored, useJobs } from '../../support/jobs';
import { idField, ok, sdk, vectorField } from '../../support/sdk';
import { diskPath, uniqueName } from '../../support/servers';

const env = useJobs();
const folder = (connection, more = {}) => ({ type: 'files', connection, path: uniqueName('folder'), ...more });
const listing = ({ path }) => readdirSync(join(diskPath, path)).sort();
const asBulk = { workflow: 'milvusBulkInsert' };

describe.concurrent('the files sink', () => {
  test.for([
    ['parquet', 'bucket'],
    ['mjson', 'disk'],
    ['jsonl', 'bucket'],
  ])('writes %s on %s, which reads back whole', async ([format, connection]) => {
    const files = folder(connection, { format });
    const dropsFirstChunk = { type: 'filter', field: 'id', op: '>', value: 10 };
    const sink = env.sink();

    const report = await env.run({
      source: rowsSource(someRows(35)),
      transforms: [dropsFirstChunk],
      sink: files,
      chunkRows: 10,
    });
    await env.run({ source: { ...files, format: undefined }, sink });

    expect(report).toMatchObject({ read: 35, written: 25, filtered: 10, via: 'files', verified: 'count' });
    expect(await stored(sink)).toEqual(exactly(someRows(25, 11)));
  });

  test('keeps the old files until the new ones are complete, and refuses a used folder without `replace`', async () => {
    const sink = folder('disk', { format: 'jsonl' });
    const job = { source: rowsSource(someRows(4)), sink, chunkRows: 2, concurrency: 1 };
    expect((await env.run(job)).secondsByPhase).not.toHaveProperty('index');
    const old = listing(sink);
    const replacing = { ...job, sink: { ...sink, mode: 'replace' } };

    expect((await env.failure(job)).message).toMatch(/already holds.*`mode: replace`/);
    await env.failure({ ...replacing, transforms: [env.watch((id) => id > 1 && Promise.reject(new Error('broken')))] });
    expect(listing(sink)).toEqual(old);
    await env.run({ ...replacing, source: rowsSource(someRows(1, 9)) });

    const [success, ...parts] = listing(sink);
    expect(success).toBe('_SUCCESS');
    expect(parts.map((name) => JSON.parse(readFileSync(join(diskPath, sink.path, name), 'utf8')))).toEqual(
      someRows(1, 9),
    );
  });

  test('is not resumed into a folder that another job has filled meanwhile', async () => {
    const spec = { source: rowsSource(someRows(4)), sink: folder('disk'), chunkRows: 2, concurrency: 1 };
    const job = await env.jobs.start({
      ...spec,
      transforms: [env.watch((id) => id > 1 && Promise.reject(new Error('broken')))],
    });
    await errorOf(job.result());
    await env.run(spec);
    await job.resume();
    expect((await errorOf(job.result())).message).toContain('already holds');
  });

  test('cannot leave its connection', async () => {
    const error = await env.failure({ source: rowsSource(someRows(1)), sink: folder('disk', { path: '../outside' }) });
    expect(error.message).toContain('leads outside');
  });
});

describe.concurrent('milvusBulkInsert', () => {
  async function readyFiles(format, rows, connection = 'bucket') {
    const { type: _type, ...source } = folder(connection, { format });
    await env.run({ source: rowsSource(rows), sink: { type: 'files', ...source }, chunkRows: 20 });
    return source;
  }

  test.for(['parquet', 'mjson'])(
    'imports a folder of %s once each, and leaves the files as they are',
    async (format) => {
      const source = await readyFiles(format, someRows(60), 'disk');
      const before = listing(source);
      const sink = env.sink('milvus');

      const report = await env.run({ source, sink }, asBulk);

      expect(report).toMatchObject({ read: 60, written: 60, via: 'import', verified: 'count' });
      expect(await stored(sink)).toEqual(exactly(someRows(60)));
      expect(listing(source)).toEqual(before);
    },
  );

  test('imports what the files sink exported from a collection', async () => {
    const [from, files, sink] = [env.sink(), folder('bucket'), env.sink('milvus')];
    await env.run({ source: rowsSource(someRows(9)), sink: from });
    await env.run({ source: from, sink: files });
    await env.run({ source: files, sink }, asBulk);
    expect(await stored(sink)).toEqual(exactly(someRows(9)));
  });

  test('refuses a collection that has rows, unless told to append or replace', async () => {
    const sink = env.sink('milvus', { mode: 'replace' });
    const [first, second] = await Promise.all([
      readyFiles('parquet', someRows(20)),
      readyFiles('parquet', someRows(10, 21)),
    ]);
    await env.run({ source: first, sink }, asBulk);

    const error = await env.failure({ source: second, sink: { ...sink, mode: undefined } }, asBulk);
    await env.run({ source: second, sink: { ...sink, mode: 'append' } }, asBulk);
    expect(await stored(sink)).toEqual(exactly(someRows(30)));
    await env.run({ source: second, sink }, asBulk);

    expect(error.message).toMatch(/already has rows.*`mode: append`/);
    expect(await stored(sink)).toEqual(exactly(someRows(10, 21)));
  });

  test("fails with the server's reason and the name of the file", async () => {
    const source = { connection: 'disk', path: uniqueName('ready') };
    mkdirSync(join(diskPath, source.path));
    writeFileSync(join(diskPath, source.path, 'short.json'), JSON.stringify({ rows: [{ id: 1, vec: [0.5, 1] }] }));
    const sink = env.sink('milvus');
    await ok(sdk().createCollection({ collection_name: sink.collection, fields: [idField, vectorField(4)] }));

    const error = await env.failure({ source, sink }, asBulk);

    expect(error.message).toMatch(/Milvus failed import \d+ of .*short\.json: .*dimension/);
  });
});

describe.concurrent('long vectors in CSV', () => {
  const vectorOf = (id) => Array.from({ length: 32 }, (_, at) => Math.sin(id + at) / 3);
  const rows = Array.from({ length: 4000 }, (_, id) => ({ id, vec: vectorOf(id).map(Math.fround) }));
  /** Over 2 MB, so that the last row is in another block than the first. */
  function csvWith(lastCell) {
    const cellOf = (id) => (id === 3999 && lastCell) || `[${vectorOf(id).join(', ')}]`;
    return filesSource({ 'rows.csv': `id,vec\n${rows.map(({ id }) => `${id},"${cellOf(id)}"\n`).join('')}` });
  }

  test.for([
    ['as JSON', undefined],
    ['of which the last is as NumPy prints it', `[${vectorOf(3999).join(' ')}]`],
  ])('%s arrive as the nearest float32', async ([, lastCell]) => {
    const sink = env.sink();
    await env.run({ source: csvWith(lastCell), sink });
    expect(await stored(sink)).toEqual(exactly(rows));
  });

  test.for([
    ['[0.5, oops]', /not a list of numbers/],
    [`[${[...vectorOf(0), 1]}]`, /33 dimensions, not 32/],
    [`[${[1e50, ...vectorOf(0).slice(1)]}]`, /too large for float32/],
  ])('name the row whose cell is bad: %#', async ([lastCell, reason]) => {
    const { message } = await errorOf(env.run({ source: csvWith(lastCell), sink: env.sink() }));
    expect(message).toMatch(reason);
    expect(message).toContain('3999');
  });
});

test('a PCA that passes over its files twice counts each row, and each bad one, once', async () => {
  const rows = Array.from({ length: 60 }, (_, id) => ({ id, vec: id === 41 ? [1] : [id + 0.5, id % 7, id % 3] }));
  const transforms = [{ type: 'pca', field: 'vec', dim: 2 }];
  const sink = env.sink();

  const report = await env.run({ source: linesSource(rows), transforms, sink, chunkRows: 25, maxBadRows: 1 });

  expect(report).toMatchObject({ read: 60, written: 59, rejected: 1 });
  expect((await stored(sink)).count).toBe(59);
});
