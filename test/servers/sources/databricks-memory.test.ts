import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { Float32, makeData, makeVector, Table } from 'apache-arrow';
import { expect, onTestFinished, test } from 'vitest';
import { startDatabricks } from '../../stand-ins/databricks.mjs';
import { FLOATS } from '../../support/products';
import { testFolder } from '../../support/source-runs';

const MEGABYTE = 2 ** 20;
const DIM = 1024;
const ROWS = (1024 * MEGABYTE) / (4 * DIM);

function slice(start, end) {
  const length = end - start;
  const child = makeData({ type: new Float32(), data: new Float32Array(length * DIM).fill(start) });
  const valueOffsets = Int32Array.from({ length: length + 1 }, (_, row) => row * DIM);
  return new Table({ vec: makeVector(makeData({ type: FLOATS, length, valueOffsets, child })) });
}

test('a result of 1 GB passes through a process with a heap of 256 MB, in flat memory', async () => {
  const warehouse = await startDatabricks({ chunkRows: 5000, batchRows: 1000 });
  onTestFinished(() => warehouse.close());
  warehouse.write('big', { rows: ROWS, slice });

  const job = {
    specs: { lake: warehouse.connection },
    spec: { type: 'databricks', table: 'big' },
    chunkRows: 16_000,
    folder: testFolder(),
  };
  const script = join(__dirname, '../../support/read-source.mjs');
  const { stdout } = await promisify(execFile)(
    process.execPath,
    ['--max-old-space-size=256', script, JSON.stringify(job)],
    {
      timeout: 200_000,
    },
  );

  const { rows, bytes, peakBytes } = JSON.parse(stdout);
  expect(rows).toBe(ROWS);
  expect(bytes).toBeGreaterThan(1024 * MEGABYTE);
  // Buffers lie outside the heap, so the whole process is measured.
  expect(peakBytes).toBeLessThan(512 * MEGABYTE);
});
