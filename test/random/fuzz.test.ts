import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

const TARGETS = ['csv', 'json', 'thrift', 'parquet', 'snappy', 'roaring', 'binlog', 'mysql-log', 'bundle', 'wire'];

test.each(TARGETS)('the parser of %s neither hangs nor crashes on seeded mutations', async (target) => {
  const args = ['fuzz/run.mjs', target, '--seed', '7', '--cases', '300'];
  const { stdout } = await promisify(execFile)(process.execPath, args);
  expect(stdout).toMatch(/: 300 cases .* 0 findings/);
});
