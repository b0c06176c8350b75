import { expect, onTestFinished, test, vi } from 'vitest';
import { retryAfterMs } from '../../../src/net/http';

test.each([
  ['3', 3000],
  ['0.5', 500],
  ['0', 0],
  ['-1', 0],
  ['Thu, 01 Jan 2026 00:00:07 GMT', 7000],
  ['Wed, 31 Dec 2025 23:00:00 GMT', 0],
  ['soon', undefined],
  [null, undefined],
])('Retry-After: %s asks for a wait of %s ms', (header, waitMs) => {
  vi.setSystemTime('2026-01-01T00:00:00Z');
  onTestFinished(() => void vi.useRealTimers());
  expect(retryAfterMs(header)).toBe(waitMs);
});
