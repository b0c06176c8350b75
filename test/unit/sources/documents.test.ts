import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, readdirSync, rmSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describe, expect, test } from 'vitest';
import { Connections } from '../../../src/config/connections';
import { readDocument } from '../../../src/formats/document';
import { LIMITS } from '../../../src/formats/document/process';
import { sourceSchema } from '../../../src/job/sources';
import { openSource } from '../../../src/sources';
import { docxOf, pageOf, pdfOf, SCANNED_PAGE, wordParagraph } from '../../support/documents';
import { collect, folderWith } from '../../support/folders';

const { signal } = new AbortController();
const rowsIn = async (batches) =>
  (await collect(batches)).flatMap((batch) => batch.toArray().map((row) => ({ ...row })));

async function read(folder, spec = {}, sync?) {
  const whole = sourceSchema.parse({ type: 'files', connection: 'disk', path: '/', format: 'document', ...spec });
  const source = openSource(whole, { connections: new Connections(folder.specs), signal });
  const description = await source.describe(sync);
  const { chunks } = await source.split(description, 100, folder.store);
  const [rows, listed, rejects] = [[], [], []];
  for (const { part, keysOnly } of chunks) {
    if (keysOnly) listed.push(...(await rowsIn(source.readKeys(description, part, 'path'))));
    else rows.push(...(await rowsIn(source.read(description, part, folder.store, (row) => rejects.push(row)))));
  }
  return { source, description, chunks, rows, listed, rejects, paths: rows.map(({ path }) => path) };
}

const only = async (name: string, content, spec = {}) => (await read(folderWith({ [name]: content }), spec)).rows[0];

describe('which files', () => {
  const names = ['README.md', 'docs/a.md', 'docs/b.txt', 'docs/logo.png', 'docs/run.log', 'docs/.draft.md', 'LICENSE'];
  const folder = () => folderWith(Object.fromEntries(names.map((name) => [name, 'Words, and more.'])));

  test.each([
    ['/', ['README.md', 'docs/a.md', 'docs/b.txt']],
    ['docs/*.md', ['docs/a.md']],
    ['**/*.{md,log}', ['README.md', 'docs/a.md', 'docs/run.log']],
    ['LICENSE', ['LICENSE']],
  ])('%s gives a row for each of %j, keyed by its path', async (path, wanted) => {
    const { paths, description } = await read(folder(), { path });
    expect(paths).toEqual(wanted);
    expect(description.key).toEqual(['path']);
  });

  test('other files are skipped with a warning, or an error if there is nothing else', async () => {
    const { description } = await read(folder(), { path: 'docs' });
    expect(description.warnings).toEqual([expect.stringMatching(/Skipped 2 files .*logo\.png/)]);
    await expect(read(folder(), { path: 'docs/l*' })).rejects.toThrow('There is no document to read');
  });

  test.each([
    ['docs/*.md', { 'docs/a.md': '# A' }],
    ['docs', { 'docs/README.md': 'One, two' }],
    ['notes.md', { 'notes.md': 'Dear all,\nhello, again' }],
    ['site/**/*.html', { 'site/a/index.html': '<p>One, two</p>' }],
    ['papers', { 'papers/a.pdf': pdfOf([pageOf(['Text'])]) }],
    ['*.docx', { 'a.docx': docxOf(wordParagraph('Text')) }],
  ])('%s without a format says that they are documents, and that format reads them', async (path, files) => {
    await expect(read(folderWith(files), { path, format: undefined })).rejects.toThrow(/document.*`format: document`/);
    expect((await read(folderWith(files), { path })).paths).toEqual(Object.keys(files));
  });

  test('a chunk is bounded by the bytes of its files', async () => {
    const large = 'word '.repeat(2_000_000);
    const { chunks } = await read(folderWith({ 'a.txt': large, 'b.txt': large, 'c.txt': 'small' }));
    expect(chunks.map(({ rows }) => rows)).toEqual([1, 2]);
  });
});

describe('the text and title', () => {
  test.each([
    ['a.txt', 'é日本😀\r\n', 'a'],
    ['a.md', '# The *title* #\n\nText', 'The *title*'],
    ['a.md', '---\ndate: 1\ntitle: "Stated"\n---\n# Other', 'Stated'],
    ['my notes.md', 'Text\n\n# Later', 'my notes'],
    ['empty.md', '', 'empty'],
  ])('of %s, %j, are as written', async (path, text, title) => {
    expect(await only(path, text)).toEqual({ path, title, text });
  });

  test('follow a byte-order mark, a declared charset, or `encoding`', async () => {
    expect((await only('a.txt', Buffer.from('\ufeffcafé', 'utf16le'))).text).toBe('café');
    expect((await only('a.html', Buffer.from('<meta charset="iso-8859-1">café.', 'latin1'))).text).toBe('café.');
    expect((await only('a.txt', Buffer.from('café.', 'latin1'), { encoding: 'windows-1252' })).text).toBe('café.');
  });

  test('of HTML are what a reader sees, marked as Markdown', async () => {
    const html = `<!doctype html><title>Tea &amp; cake</title><style>p {}</style><nav><a href="/">Home</a></nav>
      <h2>How to <em>brew</em></h2><p>See <a href="https://example.com">this</a>.<script>alert(1)</script></p>
      <ul><li>Boil<li>Pour</ul><pre>a\n  b</pre><table><tr><th>Tea<th>Min<tr><td>Green<td>2</table>`;
    expect(await only('a.html', html)).toMatchObject({
      title: 'Tea & cake',
      text: '## How to brew\n\nSee this.\n\n- Boil\n- Pour\n\n```\na\n  b\n```\n\n| Tea | Min |\n|---|---|\n| Green | 2 |',
    });
  });

  test('of a PDF keep its lines, paragraphs and pages', async () => {
    const pdf = pdfOf([pageOf(['Café one', 'goes on.', '', 'Two.']), pageOf(['Three.'])], { title: 'Report' });
    expect(await only('a.pdf', pdf)).toMatchObject({ title: 'Report', text: 'Café one\ngoes on.\n\nTwo.\n\nThree.' });
  });

  test('of a Word file keep its headings', async () => {
    const docx = docxOf(wordParagraph('Plan', 'Heading1') + wordParagraph('é日本😀 &lt;b&gt;'));
    expect(await only('a.docx', docx)).toMatchObject({ title: 'Plan', text: '# Plan\n\né日本😀 <b>' });
  });
});

describe('a file that cannot be read', () => {
  test('is one bad row with its reason, and the others are read', async () => {
    const good = pdfOf([pageOf(['Fine.'])]);
    const bad = {
      'binary.txt': [Buffer.from('some text, then\0\x01'), 'is binary'],
      'cut.docx': [docxOf(wordParagraph('Secret')).subarray(0, 90), 'is damaged'],
      'cut.pdf': [good.subarray(0, 200), 'is damaged'],
      'empty.pdf': ['', 'is damaged'],
      'latin.txt': [Buffer.from('Secret café', 'latin1'), "set the source's `encoding`"],
      'locked.docx': [Buffer.from('d0cf11e0a1b11ae1', 'hex'), 'is encrypted'],
      'locked.pdf': [pdfOf([pageOf(['Secret'])], { isLocked: true }), 'is encrypted'],
      'picture.html': ['<img src="scan.png">', 'has only images'],
      'scan.pdf': [pdfOf([SCANNED_PAGE]), 'has only images'],
    };
    const files = Object.fromEntries(Object.entries(bad).map(([name, [content]]) => [name, content]));
    const { rows, rejects, description } = await read(folderWith({ ...files, 'z.pdf': good }));
    expect(rows).toMatchObject([{ path: 'z.pdf', text: 'Fine.' }]);
    expect(rejects).toMatchObject(
      Object.entries(bad).map(([key, [, reason]]) => ({ key, reason: expect.stringContaining(reason) })),
    );
    expect(JSON.stringify([rejects, description.warnings])).not.toContain('Secret');
  });

  async function readWithin(limits, content: Buffer, stop = signal) {
    const { store } = folderWith({ 'a.pdf': content });
    return readDocument(store, await store.stat('a.pdf'), { signal: stop, limits: { ...LIMITS, ...limits } });
  }
  const slow = () => pdfOf([Buffer.alloc(60 * 2 ** 20, 'q Q ')]);

  test.each([
    ['size', { fileBytes: 100 }, () => pdfOf(['']), 'over the limit'],
    ['memory', { memoryBytes: 250 * 2 ** 20 }, () => pdfOf([Buffer.alloc(300 * 2 ** 20)]), 'more than 250 MiB'],
    ['time', { seconds: 1 }, slow, 'more than 1 s'],
  ])('within the limit on %s is given up, and the next is read', async (_, limits, content, reason) => {
    await expect(readWithin(limits, content())).rejects.toMatchObject({
      name: 'Unreadable',
      message: expect.stringContaining(reason),
    });
    expect((await readWithin({}, pdfOf([pageOf(['Fine.'])]))).text).toBe('Fine.');
  });

  test('quickly is dropped when the attempt is cancelled', async () => {
    await expect(readWithin({}, slow(), AbortSignal.timeout(300))).rejects.toMatchObject({ name: 'TimeoutError' });
  });
});

test('without the optional libraries, text is read, and a PDF or Word file says what to install', () => {
  const { path } = folderWith({ 'a.md': 'Text', 'a.pdf': '', 'a.docx': '' });
  cpSync('dist', join(path, 'dist'), { recursive: true });
  mkdirSync(join(path, 'node_modules'));
  for (const name of readdirSync('node_modules').filter((name) => !['unpdf', 'mammoth'].includes(name))) {
    symlinkSync(resolve('node_modules', name), join(path, 'node_modules', name));
  }
  const script = `
    const connections = new (require('./dist/config/connections').Connections)({ disk: { type: 'directory', path: '.' } });
    const { documentsSource } = require('./dist/sources/files/documents');
    const describe = (path) => documentsSource({ path }, { connections, signal: new AbortController().signal }).describe();
    const outcomes = ['a.md', 'a.pdf', 'a.docx'].map((path) => describe(path).then(({ rows }) => rows, String));
    Promise.all(outcomes).then((all) => console.log(JSON.stringify(all)));`;
  expect(JSON.parse(execFileSync(process.execPath, ['-e', script], { cwd: path, encoding: 'utf8' }))).toEqual([
    1,
    expect.stringContaining('npm install --save-exact unpdf@1.4.0'),
    expect.stringContaining('npm install mammoth'),
  ]);
});

describe('a sync', () => {
  async function afterChanges(deletes: boolean) {
    const folder = folderWith({ 'edited.md': 'Old', 'gone.md': 'Gone', 'same.md': 'Same', 'same.pdf': 'damaged' });
    const { mark } = (await read(folder, {}, { deletes })).description.sync;
    folder.put('edited.md', 'Edited');
    rmSync(join(folder.path, 'gone.md'));
    return read(folder, {}, { deletes, since: mark, lastMark: mark });
  }

  test('opens only the files that changed, and with `deletes` lists the names of all', async () => {
    expect(await afterChanges(false)).toMatchObject({ paths: ['edited.md'], listed: [] });
    const { paths, listed, description } = await afterChanges(true);
    expect(description.sync.scope).toBe('changes and keys');
    expect(paths).toEqual(['edited.md']);
    expect(listed.map(({ path }) => path).sort()).toEqual(['edited.md', 'same.md', 'same.pdf']);
  });

  test('can read files again by key, and does not take an unreadable one for deleted', async () => {
    const { source, description } = await afterChanges(true);
    const byKeys = (reject?) =>
      rowsIn(source.readByKeys(description, 'path', ['same.md', 'same.pdf', 'gone.md'], undefined, reject));
    const rejects = [];
    expect(await byKeys((row) => rejects.push(row))).toMatchObject([{ path: 'same.md', text: 'Same' }]);
    expect(rejects).toMatchObject([{ key: 'same.pdf' }]);
    await expect(byKeys()).rejects.toThrow('same.pdf cannot be read as PDF');
  });
});
