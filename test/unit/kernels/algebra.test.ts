import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { dotProducts } from '../../../src/kernels/dot-products';
import { topEigen } from '../../../src/kernels/eigen';
import { addMoments, momentsOf, noMoments } from '../../../src/kernels/moments';
import { distance, dot, normals, randomVectors, rowsOf } from '../../support/random-vectors';

const runs = { seed: 1, numRuns: 40 };
const between = (min, max) => fc.integer({ min, max });
const square = (dim, entry) =>
  Array.from({ length: dim }, (_, i) => Array.from({ length: dim }, (_, j) => entry(i, j)));
const triangleOf = (matrix) => Float64Array.from(matrix.flatMap((row, i) => row.slice(0, i + 1)));

function plainScatter(rows) {
  const columns = rows[0].map((_, j) => {
    const mean = rows.reduce((sum, row) => sum + row[j], 0) / rows.length;
    return rows.map((row) => row[j] - mean);
  });
  return square(columns.length, (i, j) => dot(columns[i], columns[j]));
}

function expectScatter(scatter, values, dim) {
  const wanted = [...triangleOf(plainScatter(rowsOf(values, dim)))];
  expect(distance([...scatter], wanted)).toBeLessThanOrEqual(1e-6 * Math.hypot(...wanted));
}

describe('moments', () => {
  test('pieces of any shape, merged in either order, give the scatter of the whole', () => {
    fc.assert(
      fc.property(between(1, 27), between(1, 700), between(1, 700), (dim, first, second) => {
        const values = randomVectors(first + second, dim, { mean: 3, seed: first });
        const parts = [values.subarray(0, first * dim), values.subarray(first * dim)];
        for (const order of [parts, parts.toReversed()]) {
          const total = noMoments(dim);
          for (const part of order) addMoments(total, momentsOf({ values: part, dim }));
          expect(total.count).toBe(first + second);
          expectScatter(total.scatter, values, dim);
        }
      }),
      runs,
    );
  });

  test.each([
    ['a mean a million times the spread', (value) => value + 1e6],
    ['numbers whose squares overflow float32', (value) => value * 1e30],
    ['numbers whose squares underflow float32', (value) => value * 1e-30],
    ['nothing but zeros', () => 0],
  ])('%s costs no accuracy', (_, change) => {
    const values = randomVectors(1500, 10).map(change);
    expectScatter(momentsOf({ values, dim: 10 }).scatter, values, 10);
  });
});

test('dot products of any shape equal those of a plain loop', () => {
  fc.assert(
    fc.property(between(0, 140), between(1, 20), between(1, 33), (rows, columns, dim) => {
      const [left, right] = [randomVectors(rows, dim), randomVectors(columns, dim, { seed: 2 })];
      const wanted = rowsOf(left, dim).flatMap((a) => rowsOf(right, dim).map((b) => dot(a, b)));
      const found = [...dotProducts(left, right, dim)];
      expect(found).toHaveLength(wanted.length);
      expect(distance(found, wanted)).toBeLessThanOrEqual(1e-5 * Math.hypot(...wanted));
    }),
    runs,
  );
});

describe('eigenvectors', () => {
  function expectEigenvectors(matrix, count) {
    const dim = matrix.length;
    const { values, vectors } = topEigen(triangleOf(matrix), dim, count);
    const size = Math.max(...values.map(Math.abs));
    const rows = rowsOf(vectors, dim);
    expect(rows).toHaveLength(count);
    expect([...values]).toEqual([...values].sort((a, b) => b - a));
    const trace = matrix.reduce((sum, row, i) => sum + row[i], 0);
    expect(Math.abs(values.reduce((sum, value) => sum + value) - trace)).toBeLessThanOrEqual(1e-12 * size);
    for (const [index, vector] of rows.entries()) {
      const scaled = vector.map((value) => value * values[index]);
      expect(
        distance(
          matrix.map((row) => dot(row, vector)),
          scaled,
        ),
      ).toBeLessThanOrEqual(1e-12 * size);
      expect(
        distance(
          rows.map((other) => dot(other, vector)),
          rows.map((_, at) => Number(at === index)),
        ),
      ).toBeLessThan(1e-12);
      expect(Math.max(...vector)).toBeGreaterThanOrEqual(-Math.min(...vector));
    }
  }

  test('are orthonormal and solve the equation, at any size, rank and spectrum', () => {
    fc.assert(
      fc.property(
        between(1, 70),
        between(2, 100),
        between(1, 70),
        fc.constantFrom(1, 0.9, 0.3),
        (dim, rows, count, decay) => {
          expectEigenvectors(plainScatter(rowsOf(randomVectors(rows, dim, { decay }), dim)), Math.min(count, dim));
        },
      ),
      runs,
    );
  });

  const noise = normals(3);
  const jitter = square(50, () => noise() * 1e-13);
  test.each([
    ['zeros', square(9, () => 0)],
    ['equal eigenvalues', square(40, (i, j) => Number(i === j))],
    ['nearly equal eigenvalues', square(50, (i, j) => Number(i === j) + jitter[i][j] + jitter[j][i])],
    ['rank 1', square(45, () => 1e-200)],
    ["Wilkinson's close pairs", square(41, (i, j) => (i === j ? Math.abs(i - 20) : Number(Math.abs(i - j) === 1)))],
    ['constant columns', square(30, (i, j) => (i % 3 && j % 3 ? 1 / (1 + i + j) : 0))],
  ])('are found for a matrix of %s', (_, matrix) => expectEigenvectors(matrix, matrix.length));
});
