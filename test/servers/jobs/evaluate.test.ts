import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { exportEncoder, loadEncoder } from '../../../src/index';
import { commandFolder } from '../../support/command';
import { errorOf, linesSource, stored, useJobs, vectorOf } from '../../support/jobs';
import { withNumpy } from '../../support/numpy';
import { ok, sdk } from '../../support/sdk';
import { diskPath, servers } from '../../support/servers';

const env = useJobs();
const { dir, run, write } = commandFolder({ TEMPORAL_ADDRESS: servers.temporal.address });
const evaluate = async ({ collection, connection }, options) =>
  (await env.jobs.evaluate(collection, { connection, ...options })).result();

let seed = 1;
function random() {
  seed = (seed * 48_271) % 2_147_483_647;
  return seed / 2_147_483_647 - 0.5;
}
const randomVector = () => Array.from({ length: 16 }, (_, at) => Math.fround((random() * 4) / (at + 2)));

const MEASURES = `
def exact(vectors, query):
    vectors, query = np.array(vectors), np.array(query)
    scores = vectors @ query / np.linalg.norm(vectors, axis=1) / np.linalg.norm(query)
    return set(np.argsort(-scores)[:10].tolist())
def side(vectors, queries, found):
    discount = 1 / np.log2(np.arange(10) + 2)
    gains = [np.array([each.get(str(key), 0) for key, _ in hits]) for hits, each in zip(found, given['grades'])]
    ideal = [np.sort(list(each.values()))[::-1] for each in given['grades']]
    return dict(
        indexRecall=np.mean([len(exact(vectors, query) & {key for key, _ in hits}) / 10 for query, hits in zip(queries, found)]),
        topScore=np.mean([hits[0][1] for hits in found]),
        recall=np.mean([np.count_nonzero(got) / len(best) for got, best in zip(gains, ideal)]),
        ndcg=np.mean([got @ discount[:len(got)] / (best @ discount[:len(best)]) for got, best in zip(gains, ideal)]))
one, other = given['sides']
overlap = np.mean([len({key for key, _ in a} & {key for key, _ in b}) / 10 for a, b in zip(one['found'], other['found'])])
answer = dict(overlap=overlap, sides=[side(**each) for each in given['sides']])`;

test('the figures for PCA and a coarse index on Milvus agree with NumPy', async () => {
  const rows = Array.from({ length: 3000 }, (_, id) => ({ id, vec: randomVector() }));
  const job = {
    source: linesSource(rows),
    sink: env.sink('milvus', { mode: 'replace', index: { index_type: 'FLAT' } }),
  };
  const { collection: live } = await env.run(job);
  const index = { index_type: 'IVF_FLAT', params: { nlist: 64 } };
  const transforms = [{ type: 'pca', field: 'vec', dim: 6, center: true }];
  const { collection: candidate } = await env.rebuild({ ...job, transforms, sink: { ...job.sink, index } });

  const queries = rows.slice(0, 30).map(({ id, vec }) => ({
    vector: vec.map((value) => value + random() / 4),
    relevant: { [id]: 3, [id + 1]: 1 },
  }));
  const searchParams = { nprobe: 1 };
  const evaluation = await evaluate(job.sink, { queries, searchParams });

  async function sideOf(collection) {
    const encoder = await loadEncoder(env.config, { ...job.sink, collection });
    const data = [];
    for (const { vector } of queries) data.push([...(await encoder.encode(vector))]);
    await encoder.close();
    const { results } = await ok(sdk().search({ collection_name: collection, data, limit: 10, params: searchParams }));
    const vectors = (await stored({ ...job.sink, collection })).rows.map(({ vec }) => vec);
    return { vectors, queries: data, found: results.map((hits) => hits.map(({ id, score }) => [Number(id), score])) };
  }
  const sides = [await sideOf(live), await sideOf(candidate)];
  const expected = await withNumpy(MEASURES, { sides, grades: queries.map(({ relevant }) => relevant) });
  const [one, other] = expected.sides;
  const near = (value) => expect.closeTo(value, 5);
  const labelled = ({ recall, ndcg }) => ({ recall: near(recall), ndcg: near(ndcg) });
  expect(evaluation).toMatchObject({
    overlap: near(expected.overlap),
    indexRecall: { collection: 1, against: near(other.indexRecall) },
    scoreShift: near(other.topScore - one.topScore),
    labelled: { queries: 30, collection: labelled(one), against: labelled(other) },
  });
  expect(other.indexRecall).toBeLessThan(0.95);
  expect(evaluation.worst[0].overlap).toBeLessThan(expected.overlap);

  const alone = await evaluate({ ...job.sink, collection: candidate }, { searchParams: { nprobe: 64 } });
  expect(alone).toMatchObject({ indexRecall: { collection: 1 }, isHeldOut: true, queries: 100, worst: [] });
  expect(alone.overlap).toBeUndefined();
  expect(alone.warnings).toEqual([expect.stringContaining('Real queries usually score lower')]);
});

test.for(['COSINE', 'L2', 'IP'])('under %s, rows that tie are not counted as misses', async (metric) => {
  const vectors = Array.from({ length: 5 }, randomVector);
  const rows = Array.from({ length: 200 }, (_, id) => ({ id, vec: vectors[id % 5] }));
  const sink = env.sink('lite', { metric });
  const other = env.sink('lite', { metric });
  await env.run({ source: linesSource(rows), sink });
  await env.run({ source: linesSource(rows.slice(100)), sink: other });
  const queries = vectors.map((vector) => ({ vector }));
  expect(await evaluate(sink, { against: other.collection, queries })).toMatchObject({
    overlap: 1,
    indexRecall: { collection: 1, against: 1 },
  });
});

test('labels that name no row count as misses, and a warning says so', async () => {
  const sink = env.sink('lite');
  const rows = [1, 2, 3].map((id) => ({ id, vec: randomVector() }));
  await env.run({ source: linesSource(rows), sink });
  const labelledAs = (relevant) => evaluate(sink, { queries: [{ vector: rows[0].vec, relevant }] });

  expect(await labelledAs([1])).toMatchObject({ labelled: { collection: { recall: 1 } }, warnings: [] });
  expect(await labelledAs([1, 'Moby-Dick', 4, '9999999999999999999'])).toMatchObject({
    labelled: { collection: { recall: 0.25 } },
    warnings: [expect.stringContaining('lacks 3 of the 4 keys in `relevant`, such as "Moby-Dick"')],
  });
});

test('the commands rebuild, evaluate, fail a gate, promote, show the versions and export the encoder', async () => {
  write('temporal-milvus.yaml', env.configFile());
  const words = 'red green copper kettle teapot lamp chair river stone <b>paper</b>'.split(' ');
  const textOf = () => Array.from({ length: 5 }, () => words[Math.floor((random() + 0.5) * 10)]).join(' ');
  const source = linesSource(Array.from({ length: 300 }, (_, id) => ({ id, text: textOf() })));
  const sink = env.sink('lite', { mode: 'replace' });
  const embed = { type: 'embed', from: 'text', to: 'vec', model: { type: 'word2vec', dim: 8 } };
  const { collection: first } = await env.run({ source, transforms: [embed], sink });
  const file = write('job.yaml', { source, transforms: [embed, { type: 'pca', field: 'vec', dim: 2 }], sink });
  const target = [sink.collection, '--connection', 'lite'];
  const asked = [...target, '--queries', write('queries.txt', 'red kettle\n\n<b>paper</b> lamp\nriver stone\n')];

  expect((await run('plan', file, '--rebuild')).stdout).toContain(`about 0 texts (0 tokens), and copy the vectors`);
  const { collection } = (await run('rebuild', file, '-o', 'json')).json();
  expect((await run('status', sink.collection)).stdout).toMatch(
    new RegExp(`live +${first} +lite +300 +word2vec\\ncandidate +${collection} +lite +300 +word2vec → pca`),
  );
  expect((await run('evaluate', ...asked)).stdout).toMatch(
    /^Over 3 queries, [\d.]+% of the top 10 stays.*changed most/s,
  );
  const page = readFileSync(join(dir, `${sink.collection}-evaluation.html`), 'utf8');
  expect(page).toContain('&#60;b&#62;paper');
  expect(page).not.toContain('<b>');

  expect(await run('promote', ...asked, '--min-overlap', '1')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('The gate failed'),
  });
  // Too many to pass through Temporal.
  const many = write('many.txt', `${'red kettle '.repeat(100)}\n`.repeat(300));
  const { stdout } = await run('promote', ...target, '--queries', many);
  expect(stdout).toMatch(new RegExp(`now points at "${collection}".*Over 300 queries`, 's'));
  expect((await run('status', `${sink.collection}-promote`)).stdout).toMatch(new RegExp(`to roll back to +${first}`));

  expect((await run('export-encoder', ...target, '--to', 'encoder')).code).toBe(0);
  expect(JSON.parse(readFileSync(join(dir, 'encoder/encoder.json'), 'utf8'))).toMatchObject({
    collection,
    field: 'vec',
  });
  expect(await run('export-encoder', ...target, '--to', '.')).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('holds other files'),
  });
});

const APPLY_STEPS = `
vector = np.array(given['vector'])
for step in json.load(open(given['folder'] + '/encoder.json'))['steps']:
    if step['type'] == 'normalize':
        vector = vector / np.linalg.norm(vector)
        continue
    data = open(given['folder'] + '/' + step['file'], 'rb').read()
    start = 8 + int.from_bytes(data[:8], 'little')
    tensors = {name: np.frombuffer(data[start:][slice(*each['data_offsets'])], '<f4').reshape(each['shape'])
               for name, each in json.loads(data[8:start]).items()}
    vector = tensors['linear.weight'] @ vector + tensors['linear.bias']
answer = vector.tolist()`;

test("NumPy applies a service's exported steps as the encoder does, and an export never replaces other files", async () => {
  const transforms = [
    { type: 'embed', from: 'text', to: 'vec', model: env.model().model },
    { type: 'truncate', field: 'vec', dim: 3 },
    { type: 'pca', field: 'vec', dim: 2, center: true },
    { type: 'normalize', field: 'vec' },
  ];
  const sink = env.sink();
  await env.run({
    source: linesSource(Array.from({ length: 50 }, (_, id) => ({ id, text: `row ${id}` }))),
    transforms,
    sink,
  });
  const options = { ...sink, to: join(diskPath, 'encoder') };
  await exportEncoder(env.config, options);
  expect(await exportEncoder(env.config, options)).toMatchObject({ isSentenceTransformer: false, model: { dim: 4 } });

  const encoder = await loadEncoder(env.config, sink);
  const expected = [...(await encoder.encode('a query'))].map((value) => expect.closeTo(value, 5));
  await encoder.close();
  expect(await withNumpy(APPLY_STEPS, { folder: options.to, vector: vectorOf('a query') })).toEqual(expected);

  writeFileSync(join(options.to, 'notes.txt'), 'mine');
  expect((await errorOf(exportEncoder(env.config, options))).message).toContain('holds other files');
});
