import { describe, expect, test } from 'vitest';
import { withEnvironment } from '../../../src/engine/environment';
import { loadEncoder } from '../../../src/index';
import { rollback } from '../../../src/operations/rollback';
import { searchCollection } from '../../../src/operations/search';
import { errorOf, exactly, linesSource, rowsSource, someRows, stored, useJobs } from '../../support/jobs';
import { countStored, idField, insertRows, ok, readRows, sdk, vectorField } from '../../support/sdk';

const env = useJobs();
const asCopy = { workflow: 'milvusToMilvus' };
const sourceOf = ({ connection, collection }, more = {}) => ({ type: 'milvus', connection, collection, ...more });
const textField = { name: 'text', data_type: 'VarChar', max_length: 77 };
const wave = (row, dim) =>
  Array.from({ length: dim }, (_, at) => Math.fround(Math.sin(row * (at + 1) * 0.37) / (at + 1)));

async function indexesOf({ connection, collection }) {
  const { index_descriptions } = await ok(sdk(connection).describeIndex({ collection_name: collection }));
  const flat = ({ key, value }) =>
    key === 'params' ? Object.entries(JSON.parse(value)).map(([name, each]) => [name, String(each)]) : [[key, value]];
  return Object.fromEntries(
    index_descriptions.map(({ field_name, params }) => [field_name, Object.fromEntries(params.flatMap(flat))]),
  );
}

describe.concurrent('milvusToMilvus', () => {
  test('reduces a collection that is not loaded from 8 dimensions to 4, through staged Parquet', async () => {
    const [from, sink] = [env.sink('milvus'), env.sink('milvus', { via: 'import' })];
    const fields = [{ ...idField, name: 'pk' }, { name: 'random', data_type: 'Double' }, vectorField(8, 'embeddings')];
    const rows = Array.from({ length: 3000 }, (_, pk) => ({ pk, random: pk / 7, embeddings: wave(pk, 8) }));
    await ok(sdk().createCollection({ collection_name: from.collection, fields }));
    await insertRows(sdk(), from.collection, rows);

    const report = await env.run(
      { source: sourceOf(from), pca: { field: 'embeddings', dim: 4 }, sink, chunkRows: 1000 },
      asCopy,
    );

    expect(report).toMatchObject({ read: 3000, written: 3000, via: 'import', verified: 'sample' });
    expect(report.transforms).toMatchObject([{ type: 'pca', dim: 4, recall: expect.any(Number) }]);
    const copy = await stored(sink);
    expect(copy.count).toBe(3000);
    expect(copy.rows.map(({ pk, random }) => [Number(pk), random])).toEqual(rows.map(({ pk, random }) => [pk, random]));
    const encoder = await loadEncoder(env.config, sink);
    expect([...(await encoder.encode(rows[17].embeddings))]).toEqual(
      copy.rows[17].embeddings.map((value) => expect.closeTo(value, 5)),
    );
    await encoder.close();
  });

  test.for([{}, { sync: {} }])('warns when the source loses rows during the job, and only then: %o', async (more) => {
    const from = env.sink('milvus');
    await env.run({ source: rowsSource(someRows(100)), sink: from });
    const copy = (transforms) =>
      env.run({ source: sourceOf(from), transforms, sink: env.sink(), chunkRows: 10, concurrency: 1, ...more }, asCopy);
    const losses = ({ warnings }) => warnings.filter((warning) => /could be read/.test(warning));
    const loseLast = env.watch(() => ok(sdk().delete({ collection_name: from.collection, filter: 'id > 75' })));

    expect(losses(await copy([{ type: 'filter', field: 'id', op: '>', value: 50 }]))).toEqual([]);
    const report = await copy([loseLast]);

    expect(report).toMatchObject({ read: 75, written: 75 });
    expect(losses(report)).toEqual([expect.stringMatching(/had 100 rows when the job began, and only 75 rows/)]);
  });

  test('puts a text through the embedding and then the reduction, whose dimension `recall` chose', async () => {
    const [from, sink] = [env.sink(), env.sink()];
    const texts = someRows(300).map(({ id, text }) => ({ id, text }));
    await env.run({
      source: rowsSource(texts),
      transforms: [{ type: 'embed', from: 'text', to: 'vec', model: env.model().model }],
      sink: { ...from, metric: 'L2' },
    });

    const report = await env.run({ source: sourceOf(from), pca: { field: 'vec', recall: 0.3 }, sink }, asCopy);

    expect(report.transforms[0].dim).toBeLessThan(4);
    expect(report.transforms[0]).toMatchObject({ metric: 'L2', recall: expect.toSatisfy((recall) => recall >= 0.3) });
    const [hit] = await withEnvironment(env.config, (environment) =>
      searchCollection(environment, 'row 123', { ...sink, mode: 'vector', limit: 1 }),
    );
    expect(hit.row.text).toBe('row 123');
  });

  test.for(['milvus', 'lite'])(
    'keeps schema, partitions, properties and indexes in a copy to %s',
    async (connection) => {
      const [from, sink] = [env.sink('milvus'), env.sink(connection)];
      const collection_name = from.collection;
      const properties = { 'collection.ttl.seconds': '86400' };
      await ok(sdk().createCollection({ collection_name, fields: [idField, textField, vectorField(4)], properties }));
      for (const partition_name of ['red', 'blue', 'empty'])
        await ok(sdk().createPartition({ collection_name, partition_name }));
      await insertRows(sdk(), collection_name, someRows(30), 'red');
      await insertRows(sdk(), collection_name, someRows(20, 31), 'blue');
      await insertRows(sdk(), collection_name, someRows(10, 51));
      await ok(
        sdk().createIndex({
          collection_name,
          field_name: 'vec',
          index_type: 'HNSW',
          metric_type: 'COSINE',
          params: { M: 12, efConstruction: 50 },
        }),
      );
      await ok(sdk().createIndex({ collection_name, field_name: 'text', index_name: 'by_text', index_type: 'Trie' }));
      await ok(sdk().loadCollection({ collection_name }));

      const report = await env.run({ source: sourceOf(from), sink, verify: 'full' }, asCopy);

      expect(report).toMatchObject({ written: 60, verified: 'full' });
      const client = sdk(connection);
      expect(await readRows(client, sink.collection, { partition_names: ['blue'] })).toHaveLength(20);
      expect((await stored(sink)).count).toBe(60);
      const { partition_names } = await client.showPartitions({ collection_name: sink.collection });
      expect(partition_names.sort()).toEqual(['_default', 'blue', 'empty', 'red']);
      const described = await client.describeCollection({ collection_name: sink.collection });
      expect(described.schema.fields[1].type_params).toContainEqual({ key: 'max_length', value: '77' });
      expect(described.properties).toContainEqual({ key: 'collection.ttl.seconds', value: '86400' });
      expect(await indexesOf(sink)).toMatchObject({
        vec: { index_type: 'HNSW', metric_type: 'COSINE', M: '12', efConstruction: '50' },
        text: connection === 'milvus' ? { index_type: 'Trie' } : {},
      });
    },
  );

  test('keeps the keys and the partition key of an auto-id collection, and says that auto-id is off', async () => {
    const [from, sink] = [env.sink('milvus'), env.sink('milvus')];
    const fields = [{ ...idField, autoID: true }, { ...textField, is_partition_key: true }, vectorField(4)];
    await ok(sdk().createCollection({ collection_name: from.collection, fields, num_partitions: 3 }));
    const { IDs } = await ok(
      sdk().insert({ collection_name: from.collection, data: someRows(12).map(({ id: _id, ...row }) => row) }),
    );

    const report = await env.run({ source: sourceOf(from), sink }, asCopy);

    expect(report.warnings.join()).toMatch(/auto-id/i);
    expect((await stored(sink)).rows.map(({ id }) => id)).toEqual(IDs.int_id.data);
    const { schema } = await sdk().describeCollection({ collection_name: sink.collection });
    expect(schema.fields).toMatchObject([{ autoID: false }, { is_partition_key: true }, {}]);
  });

  test('keeps a BM25 function, whose field the server fills', async () => {
    const [from, sink] = [env.sink(), env.sink()];
    const fields = [
      idField,
      { ...textField, enable_analyzer: true },
      vectorField(4),
      { name: 'words', data_type: 'SparseFloatVector', is_function_output: true },
    ];
    const functions = [
      { name: 'bm25', type: 1, input_field_names: ['text'], output_field_names: ['words'], params: {} },
    ];
    await ok(sdk('lite').createCollection({ collection_name: from.collection, fields, functions }));
    await env.run({ source: rowsSource(someRows(20)), sink: from });

    await env.run({ source: sourceOf(from), sink, verify: 'full' }, asCopy);

    const { results } = await ok(
      sdk('lite').search({
        collection_name: sink.collection,
        anns_field: 'words',
        metric_type: 'BM25',
        data: ['17'],
        limit: 1,
        output_fields: ['text'],
      }),
    );
    expect(results).toMatchObject([{ text: 'row 17' }]);
  });
});

describe.concurrent('`mode: replace`', () => {
  const version = (text, count) => someRows(count).map((row) => ({ ...row, text }));
  const versionsOf = async ({ connection, collection }) =>
    (await sdk(connection).listCollections()).data
      .map(({ name }) => name)
      .filter((name) => name.startsWith(collection))
      .sort();

  test('shows a client that searches through the alias no error and never part of a collection', async () => {
    const sink = env.sink('milvus', { mode: 'replace' });
    await env.run({ source: rowsSource(version('old', 30)), sink });
    const seen = new Set();
    const look = async () => {
      const { results } = await ok(
        sdk().search({ collection_name: sink.collection, data: [[1, 1, 1, 1]], limit: 100, output_fields: ['text'] }),
      );
      seen.add(`${results.length} ${[...new Set(results.map(({ text }) => text))]}`);
    };

    let isDone = false;
    const job = env.run({ source: rowsSource(version('new', 50)), sink, chunkRows: 10 }).finally(() => (isDone = true));
    while (!isDone) await Promise.all([look(), new Promise((resolve) => setTimeout(resolve, 20))]);
    await job;
    await look();

    expect([...seen]).toEqual(['30 old', '50 new']);
  });

  test('keeps the previous collection for a rollback, and drops older ones that it made', async () => {
    const sink = env.sink('lite', { mode: 'replace' });
    const foreign = `${sink.collection}_20200101_000000000`;
    await ok(sdk('lite').createCollection({ collection_name: foreign, fields: [idField, vectorField(4)] }));
    const names = [];
    for (const text of ['one', 'two', 'three'])
      names.push((await env.run({ source: rowsSource(version(text, 3)), sink })).collection);
    const rollBack = () => withEnvironment(env.config, (environment) => rollback(environment, sink));

    expect(await versionsOf(sink)).toEqual([foreign, names[1], names[2]]);
    expect(await rollBack()).toEqual({ from: names[2], to: names[1] });
    expect(await stored(sink)).toEqual(exactly(version('two', 3)));
    await rollBack();
    expect(await stored(sink)).toEqual(exactly(version('three', 3)));
  });

  test('leaves the alias alone when verification fails, or no row is left', async () => {
    const sink = env.sink('lite', { mode: 'replace' });
    await env.run({ source: rowsSource(version('old', 3)), sink });
    const sabotage = env.watch(
      async (id) =>
        id > 1 && ok(sdk('lite').delete({ collection_name: (await versionsOf(sink)).at(-1), filter: 'id in [2]' })),
    );

    const error = await env.failure({
      source: rowsSource(version('new', 8)),
      transforms: [sabotage],
      sink,
      chunkRows: 4,
    });

    const dropsAll = { type: 'filter', field: 'id', op: '<', value: 0 };
    const empty = await env.failure({ source: rowsSource(someRows(2)), transforms: [dropsAll], sink });

    expect(empty.message).toContain('will not replace anything with nothing');
    expect(error.message).toMatch(/not there: "2".*where readers do not see them/s);
    expect(await stored(sink)).toEqual(exactly(version('old', 3)));
    expect(
      (await errorOf(withEnvironment(env.config, (environment) => rollback(environment, sink)))).message,
    ).toContain('replaced nothing');
  });

  test('never drops a real collection of that name, and says what to do', async () => {
    const sink = env.sink();
    await env.run({ source: rowsSource(someRows(2)), sink });
    const error = await env.failure({ source: rowsSource(someRows(5)), sink: { ...sink, mode: 'replace' } });
    expect(error.message).toMatch(/is a collection, which this job will not drop.*`promote` with `--adopt`/);
    expect(await countStored(sdk('lite'), sink.collection)).toBe(2);
  });
});

describe('`pca` with `sample`', () => {
  /** Each of eight chunks lies along an axis of its own, so a sample that missed one would lose it. */
  const rows = Array.from({ length: 1600 }, (_, id) => {
    const vec = Array.from({ length: 12 }, (_, axis) => (axis === Math.floor(id / 200) ? 1.5 + (id % 7) : 0));
    return { id, vec };
  });
  const length = (vec) => Math.hypot(...vec);

  test.for([200, 800])(
    'in chunks of %i rows keeps every part of a sorted source, and writes each row once',
    async (chunkRows) => {
      const transforms = [{ type: 'pca', field: 'vec', dim: 8, sample: 160 }];
      const sink = env.sink();
      const job = { source: linesSource(rows), transforms, sink, chunkRows };

      const report = await env.run(job);

      expect(report).toMatchObject({ read: 1600, written: 1600 });
      const copy = await stored(sink);
      expect(copy.rows.map(({ vec }) => length(vec))).toEqual(rows.map(({ vec }) => expect.closeTo(length(vec), 3)));
    },
  );

  test('learns from the sample alone, and embeds no text twice', async () => {
    const { model, texts } = env.model();
    const transforms = [
      { type: 'embed', from: 'text', to: 'vec', model },
      { type: 'pca', field: 'vec', dim: 2, sample: 104 },
    ];
    const source = linesSource(rows.map(({ id }) => ({ id, text: `text ${id}` })));
    const explained = async (steps) =>
      (await env.run({ source, transforms: steps, sink: env.sink(), chunkRows: 200 })).transforms[1].explainedVariance;

    const sampled = await explained(transforms);

    expect(texts.filter((text) => text.startsWith('text '))).toHaveLength(1600);
    const exact = await explained([transforms[0], { ...transforms[1], sample: undefined }]);
    expect(sampled).not.toBe(exact);
    expect(sampled).toBeCloseTo(exact, 0.5);
  });
});

test('PCA over 70 chunks, whose summaries merge as a tree, gives the vectors of PCA over one', async () => {
  const source = linesSource(Array.from({ length: 700 }, (_, id) => ({ id, vec: wave(id + 1, 8) })));
  async function reduce(chunkRows) {
    const sink = env.sink();
    const job = await env.jobs.start({ source, transforms: [{ type: 'pca', field: 'vec', dim: 3 }], sink, chunkRows });
    const [{ recall }] = (await job.result()).transforms;
    const { events } = await env.client.workflow.getHandle(job.id).fetchHistory();
    const steps = events.map((event) => event.activityTaskScheduledEventAttributes?.activityType.name);
    const merges = steps.filter((name) => name === 'milvus.mergeSummaries').length;
    return { recall, merges, values: (await stored(sink)).rows.flatMap(({ vec }) => vec) };
  }

  const [tree, whole] = [await reduce(10), await reduce(700)];

  expect([tree.merges, whole.merges]).toEqual([3, 0]);
  expect(tree.recall).toBeCloseTo(whole.recall, 2);
  expect(tree.values).toEqual(whole.values.map((value) => expect.closeTo(value, 4)));
});
