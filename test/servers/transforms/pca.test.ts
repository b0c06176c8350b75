import { describe, expect, test } from 'vitest';
import { makeBatch, vectorData } from '../../../src/data/batches';
import { openTransform } from '../../../src/transforms';
import { unpackModel } from '../../../src/transforms/pca/model';
import reference from '../../fixtures/pca/reference.json';
import { distance, dot, randomVectors, rowsOf } from '../../support/random-vectors';
import { columnsOf, runTransform } from '../../support/run-transform';

function reduce(values, dim, spec, options = {}, traits = {}) {
  const columns = columnsOf({ vec: { type: 'FloatVector', dim, ...traits } });
  const batch = makeBatch([['vec', vectorData(columns[0], values)]]);
  return runTransform({ type: 'pca', field: 'vec', ...spec }, columns, batch, options);
}

// reference.py, beside the JSON, made these values with Spark and scikit-learn.
describe.each(reference.cases)('with $offset added to every number', ({ offset, spark, sklearn }) => {
  const values = Float32Array.from(reference.vectors.flat(), (value) => value + offset);
  const inputDim = reference.vectors[0].length;

  test.each([
    ['Spark, up to sign', false, spark],
    ['scikit-learn, signs too, with center', true, sklearn],
  ])('components, vectors and explained variance agree with %s', async (_, center, wanted) => {
    const result = await reduce(values, inputDim, { dim: reference.dim, center }, { chunkRows: 70 });

    const components = rowsOf(unpackModel(result.model).components, inputDim);
    const signs = components.map((component, at) => (center ? 1 : Math.sign(dot(component, wanted.components[at]))));
    for (const [at, component] of wanted.components.entries()) {
      expect(
        distance(
          components[at],
          component.map((value) => value * signs[at]),
        ),
      ).toBeLessThan(1e-5);
    }
    for (const [row, vector] of wanted.projected.entries()) {
      const signed = vector.map((value, at) => value * signs[at]);
      expect(distance(result.values('vec')[row], signed)).toBeLessThan(1e-5 * Math.hypot(...vector));
    }
    expect(result.report.explainedVariance).toBeCloseTo(wanted.explainedVariance, 6);
  });
});

describe('recall', () => {
  const values = randomVectors(300, 24, { decay: 0.9, mean: 0.3 });
  const nearness = {
    IP: dot,
    L2: (a, b) => -distance(a, b),
    COSINE: (a, b) => dot(a, b) / Math.sqrt(dot(a, a) * dot(b, b)),
  };
  const neighbours = (rows, metric) =>
    rows.map((query, self) =>
      rows
        .map((row, at) => ({ at, score: at === self ? -Infinity : nearness[metric](query, row) }))
        .sort((a, b) => b.score - a.score)
        .slice(0, 10)
        .map(({ at }) => at),
    );

  test.each(Object.keys(nearness))('under %s is what a plain search of the written vectors gives', async (metric) => {
    const result = await reduce(values, 24, { dim: 8 }, { metric });
    const [before, after] = [neighbours(rowsOf(values, 24), metric), neighbours(result.values('vec'), metric)];
    const hits = after.flatMap((found, query) => found.filter((row) => before[query].includes(row)));

    expect(result.report).toMatchObject({ dim: 8, metric, recall: expect.closeTo(hits.length / 3000, 2) });
    expect(result.report.curve.map(({ dim }) => dim)).toEqual([2, 4, 8, 12, 16]);
  });

  test("is measured under the sink's metric, else the field's, else COSINE", async () => {
    const milvus = { indexes: [{ params: { index_type: 'HNSW', metric_type: 'L2' } }] };
    const metricOf = async (options, traits) => (await reduce(values, 24, { dim: 2 }, options, traits)).report.metric;
    expect(await metricOf({ metric: 'IP' }, { milvus })).toBe('IP');
    expect(await metricOf({ metric: 'HAMMING' }, { milvus })).toBe('L2');
    expect(await metricOf({}, {})).toBe('COSINE');
  });

  test('in place of dim picks the dimension below which it is missed', async () => {
    const chosen = await reduce(values, 24, { recall: 0.9 });
    const { dim } = chosen.report;

    expect(chosen.firstPlan.output.columns[0].dim).toBeUndefined();
    expect(chosen.column('vec').dim).toBe(dim);
    expect(chosen.values('vec')[0]).toHaveLength(dim);
    expect(chosen.report.recall).toBeGreaterThanOrEqual(0.9);
    expect((await reduce(values, 24, { dim: dim - 1 })).report.recall).toBeLessThan(0.9);
  });

  test.each(Object.keys(nearness))(
    'under %s is 1 when all dimensions stay, despite ties and a large mean',
    async (metric) => {
      const grid = randomVectors(400, 5, { mean: 100 }).map(Math.round);
      expect((await reduce(grid, 5, { dim: 5 }, { metric })).report.recall).toBe(1);
    },
  );

  test('in place of dim lets later steps be planned before the dimension is known', async () => {
    const functions = { transforms: { same: (batch) => batch, none: () => [] } };
    let { output, sample } = (await reduce(values, 24, { recall: 0.5 })).firstPlan;
    for (const spec of [
      { type: 'normalize', field: 'vec' },
      { type: 'custom', name: 'none' },
      { type: 'custom', name: 'same' },
      { type: 'truncate', field: 'vec', dim: 2 },
    ]) {
      ({ output, sample } = await openTransform(spec, { functions, signal: new AbortController().signal }).plan(
        output,
        sample,
      ));
      if (spec.type === 'normalize') expect([output.columns[0].dim, sample.numRows]).toEqual([undefined, 200]);
    }
    expect(output.columns).toMatchObject([{ type: 'FloatVector', dim: 2 }]);
  });

  test('that centring puts out of reach is an error that says so', async () => {
    const offCentre = randomVectors(300, 8, { mean: 2 });
    await expect(reduce(offCentre, 8, { recall: 0.99, center: true })).rejects.toThrow(
      /cannot reach.*leave out `center`/,
    );
  });
});

test('a rerun gives the same model, and other chunks the same sample and nearly the same vectors', async () => {
  const values = randomVectors(11_000, 8, { decay: 0.8 });
  const run = (chunkRows) => reduce(values, 8, { dim: 3 }, { chunkRows });
  const [first, again, other] = [await run(11_000), await run(11_000), await run(900)];

  expect(Buffer.compare(again.model, first.model)).toBe(0);
  expect(other.report.recall).toBeCloseTo(first.report.recall, 3);
  expect(distance(other.values('vec')[5], first.values('vec')[5])).toBeLessThan(1e-5);
});

test('a query is encoded to the very vector that its row got on a thread', async () => {
  const values = randomVectors(5000, 260, { decay: 0.98 });
  const result = await reduce(values, 260, { dim: 30, center: true }, { chunkRows: 5000 });

  expect(unpackModel(result.model).rows).toBe(5000);
  expect(await result.encode(values.slice(-260))).toEqual(result.batches[0].getChild('vec').get(4999).toJSON());
  await expect(result.encode(new Float32Array(30))).rejects.toThrow(
    'has 30 dimensions, but this field was made from vectors of 260',
  );
});

test('bad rows are rejected and nulls stay null, and neither shapes the model', async () => {
  const columns = columnsOf({ vec: { type: 'Array', elementType: 'Double', dim: 2, nullable: true } });
  const rows = [[1, 1], [900, Number.NaN], null, [3, 3], [7, -500, 2]].map((vec) => ({ vec }));
  const result = await runTransform({ type: 'pca', field: 'vec', to: 'small', dim: 1, center: true }, columns, rows);

  expect(result.bad.map(({ row }) => row)).toEqual([1, 4]);
  expect(result.values('small')).toEqual([[expect.closeTo(-Math.SQRT2)], null, [expect.closeTo(Math.SQRT2)]]);
  expect(result.values('vec')).toEqual([[1, 1], null, [3, 3]]);
  expect(result.makes).toEqual({ from: 'vec', to: 'small' });
});

test('fewer rows than components, or identical rows, give finite vectors', async () => {
  const few = await reduce(randomVectors(3, 8), 8, { dim: 4 });
  const same = await reduce(new Float32Array(80).fill(2), 8, { dim: 4 });

  expect(few.warnings).toEqual([expect.stringContaining('fix at most 2 of its 4 components')]);
  expect([few, same].flatMap((result) => result.values('vec').flat()).every(Number.isFinite)).toBe(true);
  expect(same.report).toMatchObject({ explainedVariance: 1, recall: 1 });
});

test.each([
  [0, 8, { dim: 4 }, 'needs at least 2 vectors to learn from, and "vec" has 0'],
  [1, 8, { dim: 4 }, 'needs at least 2 vectors to learn from, and "vec" has 1'],
  [5, 8, { dim: 9 }, 'asks for 9 dimensions, but "vec" has only 8'],
  [2, 9000, { dim: 4 }, 'takes up to 8192 dimensions'],
  [5, 8, { dim: 4, field: 'vex' }, 'Did you mean "vec"?'],
])('%i rows of %i dimensions with %o are refused', async (rows, dim, spec, message) => {
  await expect(reduce(randomVectors(rows, dim), dim, spec)).rejects.toThrow(message);
});
