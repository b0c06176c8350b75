import { expect, test } from 'vitest';
import { defaultChunkRows } from '../../../src/engine/plan/chunk-size';

test('a chunk holds 64 MiB of rows, but neither too many rows nor too many to embed', () => {
  expect(defaultChunkRows(0, 4096, false)).toBe(16_384);
  expect(defaultChunkRows(1e6, 4096, false)).toBe(16_384);
  expect(defaultChunkRows(1e6, 16, false)).toBe(250_000);
  expect(defaultChunkRows(1e9, 4096, true)).toBe(5000);
});

test('a huge source gets larger chunks rather than more, up to 1 GiB each', () => {
  expect(defaultChunkRows(4e8, 4096, false)).toBe(100_000);
  expect(defaultChunkRows(1e9, 4096, false)).toBe(250_000);
  expect(defaultChunkRows(1e9, 2 ** 20, false)).toBe(1024);
});
