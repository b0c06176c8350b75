import { describe, expect, test } from 'vitest';
import { checkReplacement } from '../../../src/engine/target/lifecycle';
import { checkCounts, reportOf } from '../../../src/engine/target/report';

const planOf = (source = {}, mode = 'replace') => ({
  job: { sink: { mode } },
  source: { rows: 1000, isCounted: true, ...source },
  sink: { target: 'docs', via: 'upsert', isHidden: mode === 'replace' },
  steps: [],
});

test('counts that do not add up fail the job', () => {
  const tally = { read: 20, added: 1, written: 6, filtered: 5, rejected: 4, unchanged: 3, superseded: 3, deleted: 9 };
  expect(() => checkCounts(tally)).not.toThrow();
  for (const written of [5, 7]) expect(() => checkCounts({ ...tally, written })).toThrow('counts do not add up');
});

describe('a `replace`', () => {
  test('is refused when it read less than half of the rows that were counted', () => {
    expect(() => checkReplacement(planOf(), { read: 500, written: 500 })).not.toThrow();
    expect(() => checkReplacement(planOf(), { read: 499, written: 499 })).toThrow('only 499 rows could be read');
  });

  test('is not held to an estimate, nor to the rows that its filters leave', () => {
    expect(() => checkReplacement(planOf({ isCounted: false }), { read: 10, written: 10 })).not.toThrow();
    expect(() => checkReplacement(planOf(), { read: 1000, written: 1, filtered: 999 })).not.toThrow();
  });

  test('is refused when it has no row', () => {
    expect(() => checkReplacement(planOf(), { read: 1000, filtered: 1000 })).toThrow('no rows to write');
  });
});

test('the report warns of a source that shrank, and not of one that grew', () => {
  const warnings = (read) => reportOf(planOf({}, 'merge'), { read, written: read }, { level: 'count' }).warnings;
  expect(warnings(999)).toEqual([expect.stringContaining('only 999 rows could be read')]);
  expect(warnings(1001)).toEqual([]);
});
