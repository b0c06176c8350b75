import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parse } from 'lossless-json';
import { afterAll, beforeAll } from 'vitest';
import { sourceIn } from './source-runs';

/** Unpacks an archive that has its tables in `delta/`, for the tests of one suite. */
export function useDeltaTables(archive) {
  let root = '';
  beforeAll(() => {
    root = mkdtempSync(join(tmpdir(), 'delta-'));
    execFileSync('tar', ['xzf', archive, '-C', root]);
  });
  afterAll(() => rmSync(root, { recursive: true }));

  return {
    read: (path, version?) =>
      sourceIn({ disk: { type: 'directory', path: root } }, { type: 'delta', path, version }).run({ chunkRows: 7 }),

    /** A copy of a table, with those files of its log that `keep` accepts. */
    copyOf(name, keep = (_file) => true) {
      const copy = mkdtempSync(join(root, 'copy-'));
      cpSync(join(root, 'delta', name), copy, { recursive: true });
      for (const file of readdirSync(join(copy, '_delta_log'))) if (!keep(file)) rmSync(join(copy, '_delta_log', file));
      return copy;
    },
  };
}

/** As test/fixtures/delta/make-digests.py makes it. */
export function digestOf({ lines }) {
  const rows = lines.map((line) => JSON.stringify(parse(line, null, (number) => number.replace(/\.0$/, ''))));
  return `${rows.length} ${createHash('sha256').update(rows.sort().join('\n')).digest('hex').slice(0, 16)}`;
}
