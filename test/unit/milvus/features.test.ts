import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { FEATURES } from '../../../src/milvus/features';

test('the docs show the table of features as the code has it', () => {
  const rows = Object.values(FEATURES).map(({ title, since, lite, testedOn }) => {
    const cells = [title, since.join(', ') || 'none yet', lite ? 'yes' : 'no', testedOn.join(', ') || 'no'];
    return `| ${cells.join(' | ')} |\n`;
  });
  expect(readFileSync('docs/milvus.md', 'utf8')).toContain(rows.join(''));
});
