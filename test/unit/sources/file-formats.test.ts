import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { folderWith } from '../../support/folders';
import { exported, followAdvice, readFiles, refusalOf } from '../../support/reading';
import { planSource } from '../../support/source-suite';

const VECTORS = [
  [0.5, -1.25, 3],
  [1, 2, 0.375],
  [-4, 0, 8],
];

describe('JSON', () => {
  test.each(['pandas-records.json', 'spark-lines.json'])('is read from %s', async (name) => {
    expect((await readFiles(exported(name))).rows.map(({ id }) => id)).toEqual([1n, 2n, 3n]);
  });

  test.each(['columns', 'index', 'split', 'table', 'values'])(
    'in pandas\' orient "%s" stops, and names the orient that works',
    async (orient) => {
      expect(await refusalOf(exported(`pandas-${orient}.json`))).toContain('orient="records"');
    },
  );

  test('has one column for `ID` and `id` in two files', async () => {
    const { table } = await readFiles({ 'a.jsonl': '{"id":1}\n', 'b.jsonl': '{"ID":2}\n' });
    expect(table).toEqual([['id'], [1], [2]]);
  });

  test('has a null for "n/a" among numbers, and warns of any other word', async () => {
    const lines = (word) => ({ 'a.jsonl': `{"id":1,"n":5}\n{"id":2,"n":"${word}"}\n{"id":3,"n":7}\n` });
    expect((await readFiles(lines('n/a'))).rows.map(({ n }) => n)).toEqual([5n, null, 7n]);
    expect((await readFiles(lines('many'))).warnings).toEqual([expect.stringMatching(/"n" .*line 2/)]);
  });
});

describe('NumPy', () => {
  test.each(['float32', 'float64-by-column', 'float16', 'big-endian', 'batches-of-one'])(
    '%s.npy gives numbered vectors',
    async (name) => {
      const { table } = await readFiles(exported(`${name}.npy`));
      expect(table).toEqual([['row', 'vec'], ...VECTORS.map((vec, row) => [row, vec])]);
    },
  );

  test.each([
    ['flat.npy', /one dimension|1 dimension|shape/],
    ['objects.npy', /objects|pickle/i],
  ])('%s is refused with its cause', async (name, cause) => {
    expect(await refusalOf(exported(name))).toMatch(cause);
  });
});

describe('Arrow', () => {
  test.each([
    ['table-lz4.arrow', 300],
    ['table-zstd.arrow', 300],
    ['table-stream.arrow', 20],
  ])('%s is read with each of its types', async (name, count) => {
    const { rows } = await readFiles(exported(name));
    expect(rows).toHaveLength(count);
    expect(rows[7]).toMatchObject({
      id: 2n ** 62n + 7n,
      text: null,
      view: 'a text too long to be inline 1',
      kind: 'cup',
      sold: false,
      price: '1.10',
      day: '2024-06-01',
      vec: [7, 0.5],
    });
  });
});

test.each(['pandas-range-index.parquet', 'pandas-range-index.feather'])(
  "an index named `id`, which %s keeps in pandas' metadata, is a column",
  async (name) => {
    expect((await readFiles(exported(name))).rows.map(({ id }) => id)).toEqual([1n, 2n, 3n]);
  },
);

describe('a folder', () => {
  const table = 'id,text\n1,tea\n';

  test.each([
    ['LICENSE', 'Free for all, with no warranty.\nCopy it, or do not.\n'],
    ['NOTICE', 'Made by us\n'],
    ['manifest', '{"entries":[{"url":"a.csv"}]}'],
    ['export.log', 'started, 10:00\nended, 10:01\n'],
  ])('of CSV files has its %s skipped, with a warning', async (name, content) => {
    const result = await readFiles({ 'a.csv': table, [name]: content });
    expect(result.table).toEqual([
      ['id', 'text'],
      [1, 'tea'],
    ]);
    expect(result.warnings).toEqual([expect.stringContaining(name)]);
  });

  test('is not refused for a symbolic link that the pattern does not match', async () => {
    const { path, specs } = folderWith({ 'proj/a.csv': table });
    mkdirSync(join(path, 'proj/.venv'));
    symlinkSync(process.execPath, join(path, 'proj/.venv/python'));
    const source = await planSource({ type: 'files', path: 'proj/*.csv' }, specs);
    expect(await source.rows()).toEqual([{ id: 1n, text: 'tea' }]);
  });

  test('of Markdown files is said to hold documents, and the advice reads them', async () => {
    const { messages, rows } = await followAdvice({ 'docs/a.md': '# Tea\n\nHot.' }, { path: 'docs/*.md' });
    expect(messages[0]).toContain('format: document');
    expect(rows).toMatchObject([{ path: 'docs/a.md', title: 'Tea' }]);
  });
});

test.each([
  ['a.fvecs', Buffer.from([2, 0, 0, 0, 0, 0, 128, 63, 0, 0, 0, 64]), /fvecs/],
  ['a.pkl', Buffer.from([0x80, 4, 0x95, 1, 0, 0, 0, 0, 0, 0, 0, 0x2e]), /pickle/i],
])('%s is refused by the name of its kind', async (name, bytes, kind) => {
  const message = await refusalOf({ [name]: bytes });
  expect(message).toMatch(kind);
  expect(message).not.toContain('UTF-8');
});

describe('a limit is named', () => {
  const gigabytes = (unit: string) => {
    const member = gzipSync(Buffer.alloc(2 ** 24, unit));
    return Buffer.concat([gzipSync('id,text\n'), ...Array(128).fill(member)]);
  };
  const wide = Object.fromEntries(Array.from({ length: 20_000 }, (_, at) => [`k${at}`, at]));

  test.each([
    ['a gzip with 2 GB of commas', () => ({ 'a.csv.gz': gigabytes(',') }), /limit of (32 MB|4,096)/],
    ['a gzip with 2 GB of line breaks', () => ({ 'a.csv.gz': gigabytes('\n') }), /limit of 2 million/],
    ['a row of 33 MB', () => ({ 'a.csv': `id,text\n1,${'x'.repeat(33 * 2 ** 20)}\n` }), /limit of 32 MB/],
    ['an object with 20,000 keys', () => ({ 'a.jsonl': JSON.stringify(wide) }), /limit of 4,096/],
  ])('for %s', async (_, files, limit) => {
    expect(await refusalOf(files())).toMatch(limit);
  });
});
