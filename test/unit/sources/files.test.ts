import { readFileSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { dataOf, flatValues } from '../../../src/data/batches';
import { cast } from '../../../src/data/cast';
import { typeName } from '../../../src/data/columns';
import { asFloatVector, withVectorHints } from '../../../src/data/infer';
import { listSourceFiles } from '../../../src/sources/files';
import { folderWith, parquetOf } from '../../support/folders';
import { planSource } from '../../support/source-suite';

const plan = (folder, spec = {}, options = {}) =>
  planSource({ type: 'files', path: '/', ...spec }, folder.specs, options);
const rowsOf = async (files, spec = {}) => (await plan(folderWith(files), spec)).rows();
const typesOf = ({ columns }) => Object.fromEntries(columns.map((column) => [column.name, typeName(column)]));

describe('finding files', () => {
  const data = ['in/a.csv', 'in/b[1].csv', 'in/deep (1)/c.csv', 'inside.csv'];
  const clutter = ['_SUCCESS', '.a.csv.crc', '_temporary/0/x.csv', '.git/x.csv', 'x.csv.part', '~$a.csv', 'README.md'];
  const folder = () =>
    folderWith(Object.fromEntries([...data, ...clutter.map((key) => `in/${key}`)].map((key) => [key, 'a'])));

  test.each([
    ['in', data.slice(0, 3)],
    ['/in/', data.slice(0, 3)],
    ['in/*.csv', data.slice(0, 2)],
    ['in\\*.csv', data.slice(0, 2)],
    ['**/{a,c}.csv', [data[0], data[2]]],
    ['in/d*', [data[2]]],
    ['i?/deep (1)/*', [data[2]]],
    ['in/b[1].csv', [data[1]]],
    ['in/_temporary/0/x.csv', ['in/_temporary/0/x.csv']],
  ])('takes %s to mean the data, and not what lies beside it', async (path, keys) => {
    expect((await listSourceFiles(folder().store, path)).files.map(({ key }) => key)).toEqual(keys);
  });

  test('fails when nothing matches', async () => {
    await expect(plan(folder(), { path: 'in/*.json' })).rejects.toThrow(/No file matches .*in\/\*\.json/);
  });

  test('tells the format of a file without an extension', async () => {
    const files = {
      parquet: await parquetOf([{ a: 1 }]),
      mjson: '{ "rows": [] }',
      jsonl: gzipSync('{"a":1}'),
      csv: 'a;b',
    };
    const { store } = folderWith(files);
    for (const format of Object.keys(files)) expect((await listSourceFiles(store, format)).format).toBe(format);
  });

  test('asks which format is meant in a folder of two, and then says what it skips', async () => {
    const mixed = folderWith({ 'a.csv': 'id\n1', 'b.json': '{"id":2}' });
    await expect(plan(mixed)).rejects.toThrow('have different formats');
    const source = await plan(mixed, { format: 'csv' });
    expect(await source.rows()).toEqual([{ id: 1n }]);
    expect(source.description.warnings).toEqual([expect.stringContaining('b.json')]);
  });

  test('refuses the files of a Delta table, which hold deleted rows too', async () => {
    await expect(rowsOf({ 't/_delta_log/0.json': '{}', 't/a.parquet': '' })).rejects.toThrow('/t is a Delta table');
  });
});

describe('Parquet files', () => {
  test('are united by column, whatever the case, with folders such as year=2024 as columns', async () => {
    const files = {
      'year=2023/city=S%C3%A3o%2FPaulo/a.parquet': await parquetOf([{ id: 1, ' price ': 2 }]),
      'year=2024/city=__HIVE_DEFAULT_PARTITION__/b.parquet': await parquetOf([{ Price: 2.5, ID: 2, note: 'new' }]),
    };
    expect(await rowsOf(files)).toEqual([
      { id: 1n, price: 2, note: null, year: 2023n, city: 'São/Paulo' },
      { id: 2n, price: 2.5, note: 'new', year: 2024n, city: null },
    ]);
  });

  test("are refused where one's doubles would round another's integers", async () => {
    const files = { 'a.parquet': await parquetOf([{ n: 0.5 }]), 'b.parquet': await parquetOf([{ n: 2n ** 53n + 1n }]) };
    await expect(rowsOf(files)).rejects.toThrow(/"n" is Double.* beyond 2\^53, which would be rounded/);
  });

  test("give the nearest float32 of lists of doubles and of Spark's dense and sparse vectors", async () => {
    const file = readFileSync(join(__dirname, '../../fixtures/parquet/vectors.parquet'));
    const source = await plan(folderWith({ file }));
    const [batch] = await source.batches();
    const [features, doubles] = withVectorHints(source.description.columns, source.description.sample);
    const floats = (column) =>
      flatValues(cast(dataOf(batch, column.name), column, asFloatVector(column, 'A test')).data);
    expect(floats(features)).toEqual(Float32Array.of(0.5, -1.25, 3, 0.1, 0, 2, 0, 7));
    expect(floats(doubles)).toEqual(Float32Array.of(0.5, -1.25, 3, 0.1, 1, 2, 3, 4));
    expect(await source.rows()).toMatchObject([
      { category: 'a', large: 'x' },
      { category: 'b', large: null },
    ]);
  });

  test('are grouped into chunks when small, and cut when large', async () => {
    const sizes = { a: 3, b: 3, c: 4, d: 30, e: 0 };
    const folder = folderWith();
    for (const [name, length] of Object.entries(sizes)) {
      folder.put(
        `${name}.parquet`,
        await parquetOf(Array(length).fill({ id: 1 }), [{ name: 'id', type: 'Int64', nullable: false }]),
      );
    }
    expect((await plan(folder, {}, { chunkRows: 10 })).chunks.map(({ rows }) => rows)).toEqual([10, 10, 10, 10]);
  });

  test('that are replaced in mid-job fail it by name', async () => {
    const folder = folderWith({ 'a.parquet': await parquetOf([{ id: 1 }]) });
    const source = await plan(folder);
    folder.put('a.parquet', await parquetOf([{ id: 2 }, { id: 3 }]));
    await expect(source.rows()).rejects.toThrow('a.parquet was replaced after the job began');
  });
});

describe('JSON files', () => {
  const [one, two] = [
    '{"id": 9223372036854775807, "vec": [1.0, 2.0], "meta": {"a": "b"}}',
    '{" id ": 2, "vec": [0.5, 3]}',
  ];
  test.each([
    ['a.json', `{"rows": [${one}, ${two}]}`],
    ['a.json', `\ufeff[\r\n${one},\r\n${two}\r\n]`],
    ['a.json', `${one}\n\n${two}\n`],
    ['a.jsonl', Buffer.from(`\ufeff${one}\n${two}`, 'utf16le')],
    ['a.ndjson.gz', Buffer.concat([gzipSync(`${one}\n`), gzipSync(two)])],
  ])('give the same rows in every layout (%s, %#)', async (name, content) => {
    expect(await rowsOf({ [name]: content })).toEqual([
      { id: 2n ** 63n - 1n, vec: [1, 2], meta: '{"a":"b"}' },
      { id: 2n, vec: [0.5, 3], meta: null },
    ]);
  });

  test('show a late column and a wider type once they are split', async () => {
    const early = `{"n": 1, "tags": [], "meta": {"a": 1}, "pad": "${'.'.repeat(8000)}"}\n`.repeat(250);
    const source = await plan(folderWith({ 'a.jsonl': `${early}{"n": 1.5, "tags": [7], "meta": "x", "late": true}` }));
    expect(typesOf(await source.open().describe())).toMatchObject({ n: 'Int64' });
    expect(typesOf(source.description)).toEqual({
      n: 'Double',
      tags: 'Array<Int64>',
      meta: 'JSON',
      pad: 'VarChar',
      late: 'Bool',
    });
    const rows = await source.rows();
    expect([rows.length, source.description.rows]).toEqual([251, 251]);
    expect(rows[0]).toMatchObject({ n: 1, tags: [], meta: '{"a":1}', late: null });
    expect(rows[250]).toEqual({ n: 1.5, tags: [7n], meta: '"x"', pad: null, late: true });
  });

  test('keep as text the numbers of a column whose integers a double would round', async () => {
    const [long, fraction] = ['{"n": 9007199254740993}\n', '{"n": 0.5}\n'];
    const expected = [{ n: '0.5' }, { n: '9007199254740993' }];
    expect(await rowsOf({ 'a.jsonl': fraction + long })).toEqual(expected);
    expect(await rowsOf({ 'a.jsonl': fraction, 'b.jsonl': long })).toEqual(expected);
    expect(await rowsOf({ 'a.jsonl': long, 'b.jsonl': fraction })).toEqual(expected.toReversed());
  });

  test("may hold Python's NaN and Infinity", async () => {
    const rows = await rowsOf({ 'a.jsonl': '{"a": NaN, "b": [0.5, -Infinity], "c": "NaN"}' });
    expect(rows).toEqual([{ a: null, b: [0.5, Number.NEGATIVE_INFINITY], c: 'NaN' }]);
  });

  describe('with a column that only becomes a float32 vector', () => {
    const vectorFor = (id) => Array.from({ length: 700 }, (_, at) => Math.sin(id + at / 3));
    const lines = Array.from({ length: 200 }, (_, id) => JSON.stringify({ id, vec: vectorFor(id), other: [id / 3] }));
    async function read(last) {
      const source = await plan(folderWith({ 'a.jsonl': [...lines, last].join('\n') }), {}, { floatVectors: ['vec'] });
      const column = source.description.columns[1];
      const to = { name: 'vec', type: 'FloatVector', dim: 700 };
      const casts = (await source.batches()).map((batch) => cast(dataOf(batch, 'vec'), column, to));
      const floats = casts.flatMap(({ data }) => [...flatValues(data)]);
      expect(floats.slice(0, 200 * 700)).toEqual(lines.flatMap((_, id) => vectorFor(id).map(Math.fround)));
      return { types: typesOf(source.description), last: (await source.rows()).at(-1) };
    }

    test('stage it alone as float32', async () => {
      expect((await read('')).types).toEqual({ id: 'Int64', vec: 'Array<Float>', other: 'Array<Double>' });
    });

    test.each([
      ['a number beyond float32', [1e39, ...vectorFor(0)]],
      ['a short list', [0.1]],
      ['null', null],
    ])('give the same vectors when a late row has %s, and that row as it is', async (_, vec) => {
      const { last } = await read(JSON.stringify({ id: 200, vec }).replace('1e+39', `1${'0'.repeat(39)}.5`));
      expect(typeof last.vec === 'string' ? JSON.parse(last.vec) : last.vec).toEqual(vec);
    });
  });

  test('end no row inside a list that holds brackets in a string or an object', async () => {
    const lists = ['[1, "]}", 2]', '[1, {"a": "]"}]', '[1, [2], {"b": [3]}]', '[]', '[1, 2]'];
    const rows = await rowsOf({ 'a.json': lists.map((list) => `{"list": ${list}, "z": "["}`).join('') });
    expect(rows.map(({ list }) => JSON.parse(list))).toEqual(lists.map((list) => JSON.parse(list)));
  });

  test('keep a column called `rows` in JSON Lines', async () => {
    expect(await rowsOf({ 'a.jsonl': '{"rows": [{"a":1}]}' })).toEqual([{ rows: '[{"a":1}]' }]);
  });
});

describe('CSV files', () => {
  const clean = 'id,title,price,sold\n9007199254740993,"Café, 5"" €",1234.5,true\n2,007,,false\n';
  const european = 'id;title;price;sold\n9007199254740993;"Café, 5"" €";1.234,5;TRUE\n2;007;NA;FALSE\n';
  test.each([
    ['nothing unusual', clean],
    ['a byte-order mark and CRLF', `\ufeff${clean.replaceAll('\n', '\r\n')}`],
    ['UTF-16 and tabs', Buffer.from(`\ufeff${european.replaceAll(';', '\t')}`, 'utf16le')],
    ['a Windows code page', Buffer.from(clean.replace('€', '\x80'), 'latin1')],
    ['semicolons and decimal commas', european],
    ["Excel's sep line", `sep=;\n${european}`],
    ['a title and empty rows', `Sales;;;\n;;;\n${european.replaceAll('\n', '\n\n')};;;\n`],
    ['spaces after the commas', clean.replace(/,(?! )/g, ', ')],
    ['a comma at the end of each line', clean.replaceAll('\n', ',\n')],
    ["Spark's escaped quotes", clean.replace('""', '\\"')],
    ['gzip', gzipSync(clean)],
  ])('with %s give the same rows', async (_, content) => {
    expect(await rowsOf({ 'a.csv': content }, { encoding: 'cp1252' })).toEqual([
      { id: 9007199254740993n, title: 'Café, 5" €', price: 1234.5, sold: true },
      { id: 2n, title: '007', price: null, sold: false },
    ]);
  });

  test('keep the spelling of numbers in a column that turns out to be text, in a file with other headers', async () => {
    const rows = await rowsOf({ 'a.csv': `part no\n${'7.50\n'.repeat(300)}`, 'b.csv': 'Part_No\nA7' });
    expect([rows[0], rows[300]]).toEqual([{ 'part no': '7.50' }, { 'part no': 'A7' }]);
  });

  test('keep as text what no number holds exactly', async () => {
    const rows = await rowsOf({ 'a.csv': 'zip,huge,phone\n01234,18446744073709551616,+4930' });
    expect(rows).toEqual([{ zip: '01234', huge: '18446744073709551616', phone: '+4930' }]);
  });

  test.each([
    ['a;b\n1.234,5;12.000', { a: 1234.5, b: 12_000n }],
    ['a;b\n1 234,5;12\u00a0000', { a: 1234.5, b: 12_000n }],
    ['a,b\n"1,234.5","12,000"', { a: 1234.5, b: 12_000n }],
    ['a,b\n9007199254740993.0,2.0', { a: 9007199254740993n, b: 2 }],
    ['name,note\nkettle,padded\0', { name: 'kettle', note: 'padded\0' }],
  ])('read %j as its author meant it', async (content, row) => {
    expect(await rowsOf({ 'a.csv': content })).toEqual([row]);
  });

  test('say which cell keeps a column of numbers text', async () => {
    const { description } = await plan(folderWith({ 'a.csv': 'id,n\n1,5\n2,6\nTotal,11' }));
    expect(description.warnings).toEqual([
      expect.stringMatching(/"id" stays text, because the cell at line 4 of .* is not a number/),
    ]);
  });

  test.each([
    ['id;n\n1;1.234', '1.234'],
    ['id;n\n1;1,234', '1,234'],
    ['id,n\n1,"2,5"', '2,5'],
  ])('do not guess at the number in %j, and say so', async (content, n) => {
    const source = await plan(folderWith({ 'a.csv': content }));
    expect(await source.rows()).toEqual([{ id: 1n, n }]);
    expect(source.description.warnings).toEqual([
      expect.stringMatching(/the cell at line 2 of .* can be read in two ways/),
    ]);
  });
});

test.each([
  ['a.csv', 'a,b\n1,2\n3,4\n5', /Line 4 of .*a.csv has 1 cell, but the header has 2/],
  ['a.csv', 'a,b\n1,2\n3,4\n5,6,7', /Line 4 of .*a.csv has 3 cells/],
  ['a.csv', 'a,b\n1,2\n3,"four', /Line 3 of .*a.csv .* quote that is not closed/],
  ['a.csv', '1,tea\n2,milk', /Line 1 of .*a.csv should name the columns/],
  ['a.csv', 'a,a\n1,2', /a.csv gives columns 1 and 2 the same name/],
  ['a.csv', Buffer.from('a\nb\ncafé\n', 'latin1'), /a.csv is not UTF-8 text at line 3. .*set `encoding`/],
  ['a.csv', 'PK\x03\x04', /a.csv is a zip archive or an Excel workbook/],
  ['a.csv.gz', gzipSync('a,b\n1,2\n').subarray(0, -6), /a.csv.gz is damaged or cut short/],
  ['a.jsonl', '{"a":1}\n{"a":oops}', /Line 2 of .*a.jsonl starts a row that is not valid JSON/],
  ['a.jsonl', '{"a":1}\n{"a":', /Line 2 of .*a.jsonl has JSON that is never closed/],
  ['a.json', '[{"a":1},\n5]', /Line 2 of .*a.json .* must be a JSON object/],
  ['a.json', '{"id":1,"rows":[{"a":1}]}\n{"id":2}', /Line 2 of .*a.json .* set `format: jsonl`/],
])('a faulty %s is refused with its place and cause (%#)', async (name, content, message) => {
  await expect(rowsOf({ [name]: content })).rejects.toMatchObject({
    kind: 'BadData',
    message: expect.stringMatching(message),
  });
});

describe('a sync of files', () => {
  async function synced(deletes) {
    const folder = folderWith({ 'a.jsonl': '{"id":1,"price":1.5,"vec":[0.5,1]}', 'b.jsonl': '{"id":2}' });
    let lastMark: unknown;
    let landings = 0;
    const put = (key, content) => {
      folder.put(key, content);
      utimesSync(join(folder.path, key), 0, Date.now() / 1000 + ++landings);
    };
    const run = async ({ readsAll = false } = {}) => {
      const sync = { deletes, maxDeleteShare: 1, lastMark, since: readsAll ? undefined : lastMark };
      const { description, rows } = await plan(folder, {}, { sync });
      lastMark = description.sync.mark;
      return {
        scope: description.sync.scope,
        ids: (await rows()).map(({ id }) => Number(id)),
        columns: description.columns,
      };
    };
    expect(await run()).toMatchObject({ scope: 'all', ids: [1, 2] });
    return { put, remove: (key) => rmSync(join(folder.path, key)), run };
  }

  test('reads the new and the changed, and then nothing', async () => {
    const { put, run } = await synced(false);
    put('b.jsonl', '{"id":22}');
    put('c.jsonl', '{"id":3}');
    expect(await run()).toMatchObject({ scope: 'changes', ids: [22, 3] });
    expect(await run()).toMatchObject({ scope: 'changes', ids: [] });
  });

  test('with deletes reads everything, but only once a file has changed or gone', async () => {
    const { put, remove, run } = await synced(true);
    put('c.jsonl', '{"id":3}');
    expect(await run()).toMatchObject({ scope: 'changes', ids: [3] });
    put('b.jsonl', '{"id":22}');
    expect(await run()).toMatchObject({ scope: 'all', ids: [1, 3, 22] });
    remove('a.jsonl');
    expect(await run()).toMatchObject({ scope: 'all', ids: [3, 22] });
  });

  test('that must read everything does so in the order of arrival, so that no older row wins', async () => {
    const { put, run } = await synced(false);
    put('0.jsonl', '{"id":3}');
    expect(await run({ readsAll: true })).toMatchObject({ scope: 'all', ids: [1, 2, 3] });
  });

  test('that must read everything still knows its columns, and accepts an emptied folder', async () => {
    const { put, remove, run } = await synced(false);
    const columns = [{ name: 'id' }, { name: 'price', type: 'Double' }, { name: 'vec', dim: 2 }];
    remove('a.jsonl');
    remove('b.jsonl');
    expect(await run({ readsAll: true })).toMatchObject({ ids: [], columns });
    put('c.jsonl', '{"id":3}');
    expect(await run({ readsAll: true })).toMatchObject({ ids: [3], columns });
  });

  test('keeps its columns while the landing folder is empty, and when a new file shows less', async () => {
    const { put, remove, run } = await synced(false);
    const columns = [{ name: 'id' }, { name: 'price', type: 'Double' }, { name: 'vec', dim: 2 }];
    remove('a.jsonl');
    remove('b.jsonl');
    expect(await run()).toMatchObject({ scope: 'changes', ids: [], columns });
    put('c.jsonl', '{"id":3,"price":2}');
    expect(await run()).toMatchObject({ ids: [3], columns });
  });
});
