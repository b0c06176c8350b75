import { join } from 'node:path';
import { expect, test } from 'vitest';
import { planSource } from '../../support/source-suite';

const disk = { type: 'directory', path: join(__dirname, '../../fixtures/parquet/writers') };

/** What make.py, beside the files, wrote. */
const ROWS = Array.from({ length: 100 }, (_, i) => ({
  id: 2n ** 53n + BigInt(i % 2 === 0 ? i : -i),
  count: i >= 20 && i < 80 ? null : i - 50,
  text: i % 7 === 0 ? null : `prefix é ${i}`,
  score: i / 4,
  price: (i - 50 + 0.25).toFixed(2),
  at: `${2000 + 80 * i}-01-02T03:04:05.000006Z`,
  vec: [i, 0.5],
  tags: JSON.stringify(Object.fromEntries(Array.from({ length: i % 3 }, (_, j) => [`key ${j}`, [j, i]]))),
}));

test.each([
  'pyarrow-gzip',
  'pyarrow-brotli',
  'pyarrow-lz4-raw',
  'pyarrow-int96',
  'pyarrow-delta',
  'pyarrow-byte-stream-split',
  'spark-default',
  'spark-legacy-hadoop-lz4',
])('%s.parquet gives the values that were written', async (name) => {
  const source = await planSource({ type: 'files', path: `${name}.parquet` }, { disk });
  expect(await source.rows()).toEqual(ROWS);
});
