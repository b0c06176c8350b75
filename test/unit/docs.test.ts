import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { prose, ROOT } from '../support/markdown';

test('the page of failures lists every kind of failure, and no other', () => {
  const [union] = /type JobErrorKind =.*?';/s.exec(readFileSync(join(ROOT, 'src/job/errors.ts'), 'utf8'));
  const kinds = union.match(/(?<=\| ')\w+/g);
  expect(kinds).toContain('Internal');
  expect(
    prose('docs/failures.md')
      .match(/(?<=^\| `)[A-Z]\w+/gm)
      .sort(),
  ).toEqual(kinds.sort());
});
