import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { readCsv } from '../../../src/formats/csv-read';
import { collect } from '../../support/folders';
import { exported, followAdvice, readFiles, refusalOf, remediesIn } from '../../support/reading';

const RUNS = Number(process.env.RUNS ?? 1500);
const csv = (content: string) => ({ 'a.csv': content });
const tableOf = async (content: string, options?) => (await readFiles(csv(content), { csv: options })).table;
const numbered = (count: number, line: (id: number) => string) =>
  Array.from({ length: count }, (_, at) => `${line(at + 1)}\n`).join('');

describe('one table, as real exporters write it,', () => {
  const rows = [
    [1, 'say "hi", twice'],
    [2, 'two\nlines\tand a tab'],
    [3, 'C:\\temp\\'],
  ];
  const withoutVectors = ({ table }) => table.slice(1).map((row) => row.slice(0, 2));

  test.each([
    ...['plain', 'tabs', 'quote-all', 'arrays', 'scalars', 'tuples'].map((kind) => `pandas-${kind}.csv`),
    ...['plain', 'force-quote', 'backslash'].map((kind) => `postgres-${kind}.csv`),
    ...['plain', 'quote-all', 'tabs', 'doubled'].map((kind) => `spark-${kind}.csv`),
  ])('is read from %s with no option and no warning', async (name) => {
    const result = await readFiles(exported(name));
    expect(withoutVectors(result)).toEqual(rows);
    expect(result.warnings).toEqual([]);
  });

  test.each([
    ['pandas-escapechar.csv', /Line 2 .* If a backslash escapes delimiters/],
    ['pandas-no-doublequote.csv', /Line 5 .* may be escapes/],
    ['pandas-no-header.csv', /Line 1 .* looks like a row/],
    ['pandas-two-headers.csv', /Line 2 .* second line of the header/],
    ['spark-no-header.csv', /Line 1 .* looks like a row/],
    ['postgres-text.tsv', /Line 3 .* may be escapes/],
    ['postgres-bars.txt', /Line 3 .* may be escapes/],
    ['postgres-no-header.tsv', /Line 1 .* looks like a row/],
    ['postgres-apostrophes.csv', /If apostrophes enclose cells/],
    ['mysql-batch.tsv', /Line 3 .* may be escapes/],
    ['mysql-no-header.tsv', /Line 1 .* looks like a row/],
  ])('is read from %s by following the advice', async (name, advice) => {
    const result = await followAdvice(exported(name));
    expect(result.messages[0]).toMatch(advice);
    expect(withoutVectors(result)).toEqual(rows);
    expect(result.warnings).toEqual([]);
  });
});

describe('a stray quote', () => {
  const texts = { 100: '"To be', 900: 'said "no" twice' };
  const long = (delimiter: string, own: object = texts, count = 1000) =>
    `id${delimiter}text\n${numbered(count, (id) => `${id}${delimiter}${own[id] ?? 'row'}`)}`;

  test.each([
    ['between tabs', 'id\ttext\n1\t"To be or not\n2\tsecond row\n3\tHe said "no" twice\n4\tfourth row\n', 2, 4],
    ['800 rows before the next', long('\t'), 101, 1000],
    ['between commas', long(','), 101, 1000],
    ['that one at the end of a cell closes', long(',', { 100: '"To be', 900: 'a disk of 5"' }), 101, 1000],
    ['that the next row closes', long(';', { 100: '"To be', 101: 'or not"' }), 101, 1000],
    ['far into the file', long(',', { 50000: '"To be', 50020: 'or not"' }, 60_000), 50_001, 60_000],
    ['that nothing closes', long('|', { 7: '"To be' }), 8, 1000],
  ])('%s stops at its line, and the advice gives every row', async (_, content, line, count) => {
    const { messages, rows } = await followAdvice(csv(content));
    expect(messages[0]).toMatch(new RegExp(`^Line ${line} of`));
    expect(rows).toHaveLength(count);
    expect(rows[line - 2].text).toMatch(/^"To be/);
  });

  test('from `mysql --batch` is read with its escapes, by the advice', async () => {
    const content = 'id\ttext\n1\t"To be or not\n2\tsecond row\n3\tHe said "no" twice\n4\tNULL\n5\ttwo\\nlines\n';
    const texts = (await followAdvice(csv(content))).rows.map(({ text }) => text);
    expect(texts).toEqual(['"To be or not', 'second row', 'He said "no" twice', 'NULL', 'two\nlines']);
  });

  test('beside a cell that is all in quotes gives both readings, each with its setting', async () => {
    const files = exported('mysql-quotes.tsv');
    const [plain, quoted] = remediesIn(await refusalOf(files));
    expect((await readFiles(files, plain)).rows[0].text).toBe('"Dune"');
    expect((await readFiles(files, quoted)).rows[0].text).toBe('Dune');
  });

  test('is not suspected in prose of several lines', async () => {
    const text = 'Dear Al, thanks.\nIt came, at last.';
    expect(await tableOf(`id,text\n1,"${text}"\n`)).toEqual([
      ['id', 'text'],
      [1, text],
    ]);
  });
});

describe('backslashes', () => {
  test('that escape nothing stay, beside those that escape a quote', async () => {
    const { rows } = await readFiles(csv('id,text\n1,"say \\"hi\\""\n2,"line one\\nline two"\n3,"C:\\temp"\n'));
    expect(rows.map(({ text }) => text)).toEqual(['say "hi"', 'line one\\nline two', 'C:\\temp']);
  });

  test('are read as Spark meant them in quoted cells, and as written in the others', async () => {
    const { rows } = await readFiles(exported('spark-paths.csv'));
    expect(rows.map(({ text }) => text)).toEqual(['C:\\a, b', '\\\\host\\new', 'say "hi"']);
  });

  const late = (first: string) =>
    `id,text\n0,${first}\n${numbered(60_000, (id) => `${id},row`)}-1,"say \\"hi\\", twice"\n`;

  test('escape a quote that is first seen far into the file', async () => {
    expect((await tableOf(late('tea'))).at(-1)).toEqual([-1, 'say "hi", twice']);
  });

  test('stop the job where that changes an earlier cell, and the advice reads both', async () => {
    const { messages, table } = await followAdvice(csv(late('"C:\\\\a, b"')));
    expect(messages[0]).toMatch(/Line 60003 .* line 2/);
    expect([table[1], table.at(-1)]).toEqual([
      [0, 'C:\\a, b'],
      [-1, 'say "hi", twice'],
    ]);
  });

  test("of PostgreSQL's COPY stay with a warning, whose advice decodes them and its nulls", async () => {
    const files = csv('id\ttext\tn\n1\tline one\\nline two\t5\n2\t\\N\t\\N\n3\tC:\\\\dir\t6\n');
    expect((await readFiles(files)).rows[0].text).toBe('line one\\nline two');
    expect((await followAdvice(files)).table.slice(1)).toEqual([
      [1, 'line one\nline two', 5],
      [2, null, null],
      [3, 'C:\\dir', 6],
    ]);
  });

  test.each([
    ['tabs', '1\ttwo\\\nlines\t\\N\n2\ta\\\tb\t5\n3\tc\t6\n', 'a\tb'],
    ['quotes', '1,"two\\\nlines",\\N\n2,"a\\"b",5\n3,"c",6\n', 'a"b'],
  ])("of MySQL's INTO OUTFILE with %s are decoded by the advice, and no row is lost", async (_, content, second) => {
    expect((await followAdvice(csv(content))).table.slice(1)).toEqual([
      [1, 'two\nlines', null],
      [2, second, 5],
      [3, 'c', 6],
    ]);
  });
});

describe('the header', () => {
  test.each([
    ['a comment with a comma', '# exported 2024, by tool\nid,text\n1,tea\n'],
    ['a title and a date', 'Stock report\n2024-06-01\n\nid,text\n1,tea\n'],
    ["a spreadsheet's padded title", 'Stock,\r\n,\r\nid,text\r\n1,tea\r\n'],
  ])('is found below %s, with a warning', async (_, content) => {
    const { table, warnings } = await readFiles(csv(content));
    expect(table).toEqual([
      ['id', 'text'],
      [1, 'tea'],
    ]);
    expect(warnings).toEqual([expect.stringContaining('above its header')]);
  });

  test.each([
    ['that lacks its last names', 'id,title,,\nk1,tea,x,y\nk2,cup,x,y\n', ['id', 'title', 'column_3', 'column_4']],
    [
      'below a line of groups',
      'Details,,Values,,\nid,name,low,mid,high\n1,tea,2,3,4\n2,cup,5,6,7\n',
      ['id', 'name', 'low', 'mid', 'high'],
    ],
    ["with pandas' unnamed index", ',id,text\n0,5,tea\n1,6,cup\n', ['column_1', 'id', 'text']],
    ['of numbered columns', ',0,1\n0,0.5,0.25\n1,1.5,2.5\n', ['column_1', '0', '1']],
    ['of years', 'town,2023,2024\nUlm,5,6\nRom,7,8\n', ['town', '2023', '2024']],
  ])('%s is read, and no row is lost', async (_, content, names) => {
    const [header, ...rows] = await tableOf(content);
    expect(header).toEqual(names);
    expect(rows).toHaveLength(2);
  });

  test.each([
    [
      'is missing above UUIDs',
      csv('a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11\tred kettle\nb0eebc99-9c0b-4ef8-bb6d-6bb9bd380a12\tblue pot\n'),
      2,
    ],
    ['is missing above codes', csv('SKU-001,red kettle\nSKU-002,blue pot\n'), 2],
    ['is missing above a row that is mostly empty', csv('1,tea,,\n2,cup,a,b\n3,pot,c,d\n'), 3],
    ['is missing from `numpy.savetxt`', exported('numpy-savetxt.csv'), 3],
    ['is missing from `numpy.savetxt` with spaces', csv('1.0e+00 2.0e+00\n3.0e+00 4.0e+00\n'), 2],
    ['has no place for the index', csv('text,n\n0,tea,5\n1,cup,6\n'), 2],
    ["has two levels beside pandas' index", csv(',key,content\n,id,text\n0,1,tea\n1,2,cup\n'), 2],
    ['has a third line that names the index', csv(',price,price\n,min,max\nid,,\n1,2,3\n2,4,5\n'), 2],
  ])('that %s stops the job, and the advice gives every row', async (_, files, count) => {
    await refusalOf(files);
    expect((await followAdvice(files)).rows).toHaveLength(count);
  });

  test.each([
    ['a Markdown fence', csv('```csv\nid,text\n1,tea\n```\n'), /Line 1 .* Markdown fence/],
    ['a Markdown table', csv('| id | text |\n|---|---|\n| 1 | tea |\n'), /Line 2 .* drawn for reading/],
    ['`mysql --table`', exported('mysql-table.txt'), /Line 1 .* drawn for reading/],
    ["psql's count of rows", exported('postgres-unaligned.txt'), /Line 4 .* footer/],
    ['a vector without quotes', csv('id,vec\n1,[0.1,0.2,0.3]\n2,[0.4,0.5,0.6]\n'), /Line 2 .* put quotes around it/],
  ])('is not blamed for %s', async (_, files, cause) => {
    expect(await refusalOf(files)).toMatch(cause);
  });
});

test('a file that two delimiters split equally well stops the job, with the setting for each', async () => {
  const files = csv('name, first;age\nLee, Al;5\nWu, Bo;6\n');
  const [, semicolons] = remediesIn(await refusalOf(files));
  expect((await readFiles(files, semicolons)).rows[0]).toEqual({ 'name, first': 'Lee, Al', age: 5n });
});

describe('cells that no number holds', () => {
  test.each([
    ['a long decimal', ['12345678901234567.89', '0.10']],
    ['IP addresses', ['192.168.100.200', '172.217.169.110']],
    ['telephone numbers', ['555.123.456', '555.987.654']],
    ['versions', ['1.10', '1.2.3', '2.0']],
    ['short hashes', ['1e5', '12e3', '9e999']],
    ['a NUMERIC(38,18)', ['0.123456789012345678', '1.500000000000000000']],
    ["Excel's protected codes", ['="02134"', '="00501"']],
  ])('stay as written: %s', async (_, cells) => {
    const { rows } = await readFiles(
      csv(`id;cell;price\n${numbered(cells.length, (id) => `${id};${cells[id - 1]};1,5`)}`),
    );
    expect(rows.map(({ cell, price }) => [cell, price])).toEqual(cells.map((cell) => [cell, 1.5]));
  });

  test('stay IP addresses whatever the decimal mark is said to be', async () => {
    expect((await tableOf('ip;n\n192.168.100.200;1.234\n', { decimal: ',' }))[1]).toEqual(['192.168.100.200', 1234]);
  });

  test('get a warning where Excel has shortened them', async () => {
    const { warnings } = await readFiles(csv('id,ean\r\n1,4.00638E+12\r\n'));
    expect(warnings).toEqual([expect.stringMatching(/"ean" .* line 2 .* other digits are lost/)]);
  });
});

describe('the csv options', () => {
  test.each([
    [{ delimiter: ' ' }, 'a b\n1 "x y"\n', [1, 'x y']],
    [{ delimiter: '\u0001', quote: 'none' }, 'a\u0001b\n1\u0001"x\n', [1, '"x']],
    [{ quote: "'" }, "a,b\n1,'it''s, so'\n", [1, "it's, so"]],
    [{ escape: '"' }, 'a,b\n1,"C:\\"\n', [1, 'C:\\']],
    [{ skipLines: 2 }, 'x,y\r\n"z\r\na,b\r\n1,x\r\n', [1, 'x']],
    [{ header: ['a', 'b'] }, 'id,x\n', ['id', 'x']],
    [{ nulls: ['NULL'] }, 'a,b\nNULL,"NULL"\n', [null, 'NULL']],
    [{ nulls: [''] }, 'a,b\n1,""\n', [1, '']],
    [{ nulls: [''] }, 'a,b\n1,\n', [1, null]],
    [{ decimal: ',' }, 'a;b\n1.234;1,234\n', [1234, 1.234]],
    [{ decimal: '.' }, 'a;b\n1.234;1,234\n', [1.234, 1234]],
  ])('%j decide how a file is read', async (options, content, row) => {
    expect(await tableOf(content, options)).toEqual([['a', 'b'], row]);
  });

  test('settle a number with two readings, as its warning says', async () => {
    expect((await followAdvice(csv('id;n\n1;1.234\n'))).table[1]).toEqual([1, 1.234]);
  });

  test('make a word null among numbers, as its warning says', async () => {
    const content = 'id,n\n1,5\n2,#DIV/0!\n3,7\n';
    expect((await readFiles(csv(content))).warnings[0]).toMatch(/line 3 .* `csv.nulls`/);
    expect((await tableOf(content, { nulls: ['#DIV/0!'] })).map(([, n]) => n)).toEqual(['n', 5, null, 7]);
  });

  test('are refused for files of another format', async () => {
    expect(await refusalOf({ 'a.jsonl': '{"a":1}' }, { csv: { header: true } })).toContain('`csv` does not apply');
  });
});

describe('random tables in random dialects', () => {
  const doubled = (quote: string) => (cell: string) => quote + cell.replaceAll(quote, quote + quote) + quote;
  const backslashed = (cell: string) => `"${cell.replace(/["\\]/g, '\\$&')}"`;
  const ifNeeded =
    (quoted, quote = '"') =>
    (cell: string, delimiter: string) =>
      /[\r\n]/.test(cell) || cell.includes(quote) || cell.includes(delimiter) ? quoted(cell) : cell;
  const NAMED = { '\n': 'n', '\r': 'r', '\t': 't' };
  const escaped = (cell: string, delimiter: string) =>
    cell.replace(/./gs, (each) =>
      each in NAMED || each === '\\' || each === delimiter ? `\\${NAMED[each] ?? each}` : each,
    );
  /** How each writes a cell, and the options that say so. */
  const DIALECTS = {
    excel: [ifNeeded(doubled('"')), { quote: '"', escape: '"' }],
    quoteAll: [doubled('"'), { quote: '"', escape: '"' }],
    spark: [ifNeeded(backslashed), { quote: '"', escape: '\\' }],
    sparkQuoteAll: [backslashed, { quote: '"', escape: '\\' }],
    copy: [escaped, { quote: 'none', escape: '\\' }],
    apostrophes: [ifNeeded(doubled("'"), "'"), { quote: "'", escape: "'" }],
  };
  const piece = fc.constantFrom(
    'tea',
    'é茶',
    '1.10',
    '7',
    ' ',
    ',',
    ';',
    '|',
    '\t',
    '"',
    "'",
    '\\',
    'n',
    '\n',
    '\r\n',
    '#',
  );
  const cell = fc.option(fc.string({ unit: piece, minLength: 1, maxLength: 5 }), { freq: 12 });
  const files = (dialects: string[]) =>
    fc.record({
      rows: fc
        .integer({ min: 1, max: 3 })
        .chain((width) =>
          fc.array(fc.array(cell, { minLength: width, maxLength: width }), { minLength: 1, maxLength: 8 }),
        ),
      dialect: fc.constantFrom(...dialects),
      delimiter: fc.constantFrom(',', ';', '\t', '|'),
      lineEnd: fc.constantFrom('\n', '\r\n'),
      hasHeader: fc.boolean(),
      pieceLength: fc.integer({ min: 1, max: 60 }),
    });

  /** Writes a table, and reads it back with the options that `optionsOf` picks from those that describe it. */
  async function roundTrip({ rows, dialect, delimiter, lineEnd, hasHeader, pieceLength }, optionsOf) {
    const [write, options] = DIALECTS[dialect];
    const names = ['id', 'title', 'note', 'path'].slice(0, rows[0].length + 1);
    const table = [names, ...rows.map((row, at) => [String(at + 1), ...row])];
    const line = (row) => row.map((each) => (each === null ? '' : write(each, delimiter))).join(delimiter) + lineEnd;
    const text = table
      .slice(hasHeader ? 0 : 1)
      .map(line)
      .join('');
    async function* pieces() {
      for (let at = 0; at < text.length; at += pieceLength) yield text.slice(at, at + pieceLength);
    }
    const doubts = [];
    const notes = { warn: (warning) => doubts.push(warning), guess() {} };
    const declared = optionsOf({ ...options, delimiter, header: hasHeader || names });
    const blocks = await collect(readCsv(pieces(), 'a.csv', declared, notes)).catch((error) =>
      error.name === 'JobError' ? undefined : Promise.reject(error),
    );
    if (!blocks || blocks.some(({ bad }) => bad.length > 0)) return { table, text, doubts };
    const [{ columns, lines }] = blocks;
    const found = [columns.map(([name]) => name), ...lines.map((_, row) => columns.map(([, cells]) => cells[row]))];
    return { table, text, found, doubts };
  }

  test('come back the same when the job describes the dialect', async () => {
    const property = fc.asyncProperty(files(Object.keys(DIALECTS)), async (file) => {
      const { table, found, doubts } = await roundTrip(file, (options) => options);
      expect({ found, doubts }).toEqual({ found: table, doubts: [] });
    });
    await fc.assert(property, { seed: 11, numRuns: RUNS });
  });

  test('come back the same, or are refused, when it does not', async () => {
    const outcomes = { same: 0, refused: 0 };
    const property = fc.asyncProperty(files(['excel', 'quoteAll']), async (file) => {
      const { table, text, found } = await roundTrip(file, () => ({}));
      if (found) expect(found, text).toEqual(table);
      if (file.hasHeader) outcomes[found ? 'same' : 'refused']++;
    });
    await fc.assert(property, { seed: 12, numRuns: RUNS });
    expect(outcomes.refused).toBeLessThan(outcomes.same / 10);
  });

  // `a\\b` is sound text in every dialect, so only the job can tell. Until it does, such cells stay as written.
  test('with backslash escapes differ only under a warning that names the setting', async () => {
    const property = fc.asyncProperty(files(['spark', 'sparkQuoteAll', 'copy']), async (file) => {
      const { table, text, found, doubts } = await roundTrip(file, () => ({}));
      if (found && !doubts.some((doubt) => /escape:|quote: none/.test(doubt))) expect(found, text).toEqual(table);
      if (found) expect(found, text).toHaveLength(table.length);
    });
    await fc.assert(property, { seed: 13, numRuns: RUNS });
  });
});
