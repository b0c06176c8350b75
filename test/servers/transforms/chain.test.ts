import { expect, test } from 'vitest';
import { loadEncoder } from '../../../src/index';
import { linesSource, rowsSource, stored, useJobs } from '../../support/jobs';
import { distance, randomVectors, rowsOf } from '../../support/random-vectors';

const clean = (batch) =>
  batch
    .toArray()
    .filter((row) => row.title !== null)
    .map((row) => ({ ...row.toJSON(), title: row.title.trim() }));
const env = useJobs({ transforms: { clean } });

test('a job runs the transforms in a chain, and a query then comes out as its row did', async () => {
  const vectors = rowsOf(randomVectors(600, 24, { decay: 0.8 }), 24);
  const rows = vectors.map((embedding, id) => ({
    id,
    shop: id % 3,
    title: id % 10 ? ` item ${id} ` : null,
    embedding,
  }));
  const wanted = rows.filter(({ id, shop, title }) => id >= 30 && shop > 0 && title);
  const cities = [null, 'Lima', 'Oslo'];
  const sink = env.sink();

  const report = await env.run({
    source: linesSource(rows),
    transforms: [
      { type: 'filter', field: 'id', op: '>=', value: 30 },
      { type: 'join', source: rowsSource([1, 2].map((shop) => ({ shop, city: cities[shop] }))), on: 'shop' },
      { type: 'truncate', field: 'embedding', dim: 20 },
      { type: 'pca', field: 'embedding', recall: 0.9 },
      { type: 'normalize', field: 'embedding' },
      { type: 'custom', name: 'clean' },
      { type: 'select', fields: { id: 'id', title: 'title', city: 'city', vec: 'embedding' } },
    ],
    sink,
    chunkRows: 250,
  });

  expect(report).toMatchObject({
    read: 600,
    written: wanted.length,
    filtered: 600 - wanted.length,
    verified: 'sample',
  });
  const pca = report.transforms.find(({ type }) => type === 'pca');
  expect(pca.recall).toBeGreaterThanOrEqual(0.9);
  expect(pca.dim).toBeLessThan(20);
  const written = (await stored(sink)).rows;
  expect(written).toMatchObject(wanted.map(({ id, shop }) => ({ id, title: `item ${id}`, city: cities[shop] })));

  const encoder = await loadEncoder(env.config, sink);
  env.after(() => encoder.close());
  const query = [...(await encoder.encode(wanted[0].embedding))];
  expect(query).toHaveLength(pca.dim);
  expect(distance(query, written[0].vec)).toBeLessThan(1e-6);
});
