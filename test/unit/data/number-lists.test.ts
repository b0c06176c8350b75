import { expect, test } from 'vitest';
import { buildData } from '../../../src/data/build';
import { cast } from '../../../src/data/cast';
import { columnOf, valuesOf } from '../../support/columns';

const castText = (text, type) => cast(buildData({ type: 'VarChar' }, [text]), columnOf('VarChar'), columnOf(type));

test.each([
  '[np.float32(0.5), np.float32(-1.25)]',
  '(np.float64(0.5), np.float64(-1.25))',
  'array([ 0.5 ,\n -1.25], dtype=float32)',
  "tensor([ 0.5000, -1.2500], device='cuda:0')",
  '[[ 0.5  -1.25]]',
  '{0.5,-1.25}',
  '["0.5", "-1.25"]',
  "['5.e-01', '-1.25']",
])('%j is a vector, and a list of floats', (text) => {
  for (const type of ['FloatVector(2)', 'Array<Float>']) {
    if (text.startsWith('[[') && type.startsWith('Array')) continue;
    const { data, bad } = castText(text, type);
    expect([valuesOf(columnOf(type), data), bad]).toEqual([[[0.5, -1.25]], []]);
  }
});

test.each(['[[1, 2], [3, 4]]', '{"a": 1}', '{1,NULL}', '(1, two)', '[1, 2) '])('%j is no vector', (text) => {
  expect(castText(text, 'FloatVector(2)').bad).toMatchObject([{ reason: 'holds text that is not a list of numbers' }]);
});

test.each([
  '[ 0.9 -0.7 ... -1.0\n 0.3]',
  'array([0.9, ..., 0.3], shape=(1536,), dtype=float32)',
  'tensor([1., ..., 3.])',
])('%j is told to have lost its middle', (text) =>
  expect(castText(text, 'FloatVector(2)').bad[0].reason).toMatch(/NumPy.*cut.*tolist/),
);

test.each(['Bool', 'Int8', 'Int64', 'Float', 'Double', 'JSON', 'Array<Int8>', 'FloatVector(2)', 'SparseFloatVector'])(
  'the reason why a value is no %s does not quote it',
  (type) => {
    const texts = ['secret', '["secret", 4711]', '{"4711": -4711}', '4711e400', '[4711]'];
    const reasons = texts.flatMap((text) => castText(text, type).bad.map(({ reason }) => reason));
    expect(reasons).not.toEqual([]);
    expect(reasons.join()).not.toMatch(/secret|4711/);
  },
);
