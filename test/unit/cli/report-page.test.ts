import { expect, test } from 'vitest';
import { reportPage } from '../../../src/cli/page/report-page';
import type { Report } from '../../../src/job/report';

function pageAbout(text: string) {
  const curve = [
    { dim: 8, explainedVariance: 0.5, recall: 0.25 },
    { dim: 32, explainedVariance: 1, recall: 0.9 },
  ];
  const report: Report = {
    ...{ read: 1203, written: 1200, filtered: 0, rejected: 3, unchanged: 0, superseded: 0, deleted: 0 },
    verified: 'count',
    via: 'import',
    collection: text,
    seconds: 75,
    secondsByPhase: { plan: 1, move: 74 },
    warnings: [text],
    transforms: [{ type: 'pca', dim: 32, recall: 0.9, metric: text, curve }],
  };
  const rejects = [{ key: text, field: text, reason: text, row: { [text]: text } }];
  return reportPage({
    id: text,
    state: 'completed',
    startedAt: new Date(0),
    counts: report,
    report,
    error: text,
    rejects,
  });
}

test('the page shows the counts, the time by phase, both curves and the rejected rows', () => {
  const page = pageAbout('docs');
  expect(page).toContain('<dt>read</dt><dd>1,203</dd>');
  expect(page).toContain('<th>Moving</th><td>1m 14s</td>');
  expect(page).toContain('Variance kept at 8: 50.0%');
  expect(page).toContain('Recall@10 at 32: 90.0%');
  expect(page).toContain('The first 1 of 3.');
  expect(page).not.toMatch(/NaN|undefined|false|src=|href=|url\(/);
});

test("users' text stays text", () => {
  const tags = (page: string) => page.match(/<[^>]*>/g);
  const page = pageAbout('</td><b title="x">&amp;');
  expect(tags(page)).toEqual(tags(pageAbout('docs')));
  expect(page).toContain('&#38;amp;');
});
