import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { sliceRows } from '../../../src/data/batches';
import { batchFromRows, columnsFromRows } from '../../../src/data/from-rows';
import { readArrow, writeArrow } from '../../../src/formats/arrow-stream';
import { readCsv } from '../../../src/formats/csv-read';
import { RowScanner } from '../../../src/formats/json/scan';
import { writeJson } from '../../../src/formats/json-write';
import { bytesOf, collect, folderWith } from '../../support/folders';
import { plainRows, SUITE_COLUMNS, suiteBatch } from '../../support/source-suite';

describe('staged rows', () => {
  const rows = [1, 2, 3].map((n) => ({ id: BigInt(n), text: `row ${n}`, score: n, vec: [n, 0, 0, 1] }));
  const staged = () => bytesOf(writeArrow([sliceRows(suiteBatch(rows), 0, 1), sliceRows(suiteBatch(rows), 1, 3)]));

  test('come back as they were, even if there are none', async () => {
    const { store } = folderWith({ some: await staged(), none: await bytesOf(writeArrow([])) });
    expect((await collect(readArrow(store, 'some'))).flatMap((batch) => plainRows(batch, SUITE_COLUMNS))).toEqual(rows);
    expect(await collect(readArrow(store, 'none'))).toEqual([]);
  });

  test('are refused, by name, when cut short or changed', async () => {
    const file = await staged();
    const { store, put } = folderWith();
    const changed = Buffer.from(file);
    changed.write('X', file.indexOf('row 2'));
    const zeroed = Buffer.from(file).fill(0, 8);
    for (const bytes of [
      changed,
      zeroed,
      ...[0, 2, 50, 4 + file.readUInt32LE(), -4, -1].map((end) => file.subarray(0, end)),
    ]) {
      put('rows', bytes);
      await expect(collect(readArrow(store, 'rows'))).rejects.toThrow(`${store.url('rows')} is damaged or cut short`);
    }
  });
});

describe('written JSON', () => {
  const rows = [
    { id: 2n ** 63n - 1n, $meta: { colour: 'red' } },
    { id: 2n, $meta: {} },
    { id: 3n, $meta: null },
  ];
  const columns = columnsFromRows(rows);
  const written = async (format, some) =>
    String(await bytesOf(writeJson(format, columns, [batchFromRows(some, columns)])));

  test('has exact integers, and the dynamic fields as keys of the row', async () => {
    expect(await written('jsonl', rows)).toBe('{"id":9223372036854775807,"colour":"red"}\n{"id":2}\n{"id":3}\n');
  });

  test('is one object with `rows` as mjson, also with no rows', async () => {
    expect(JSON.parse(await written('mjson', rows.slice(1)))).toEqual({ rows: [{ id: 2 }, { id: 3 }] });
    expect(JSON.parse(await written('mjson', []))).toEqual({ rows: [] });
  });
});

describe('the scanner of JSON rows', () => {
  const key = fc.oneof(fc.string(), fc.constantFrom('}', '"]', '\\'));
  const rows = fc.array(fc.dictionary(key, fc.jsonValue({ maxDepth: 2 })), { minLength: 1 });
  const layout = fc.constantFrom(
    (all) => JSON.stringify({ rows: all }),
    (all) => JSON.stringify({ before: { rows: [{}] }, rows: all, after: [1] }, null, 2),
    (all) => JSON.stringify(all, null, 1),
  );
  function scan(text, size) {
    const scanner = new RowScanner('file.json');
    const found = [];
    for (let at = 0; at < text.length; at += size) found.push(...scanner.scan(text.slice(at, at + size)));
    return [...found, ...scanner.scan('', true)].map((row) => JSON.stringify(JSON.parse(row.text)));
  }

  test('finds every row, wherever the pieces end', () => {
    const lines = fc.constant((all) => all.map((row) => JSON.stringify(row)).join('\r\n'));
    const property = fc.property(rows, fc.oneof(layout, lines), fc.integer({ min: 1, max: 40 }), (all, write, size) => {
      expect(scan(write(all), size)).toEqual(all.map((row) => JSON.stringify(row)));
    });
    fc.assert(property, { seed: 4 });
  });

  test('notices wherever an array is cut short', () => {
    const property = fc.property(rows, layout, fc.nat(), (all, write, cut) => {
      const text = write(all);
      expect(() => scan(text.slice(0, 1 + (cut % (text.length - 1))), 7)).toThrow(
        /file.json has JSON that is never closed/,
      );
    });
    fc.assert(property, { seed: 5 });
  });
});

test('CSV gives back any cells, whatever its delimiter', async () => {
  const cell = fc.string({ unit: fc.constantFrom(...'ab ,;|\t"\n\\é'), minLength: 1 });
  const table = fc.array(fc.tuple(cell, cell), { minLength: 1 });
  const property = fc.asyncProperty(table, fc.constantFrom(...',;\t|'), async (rows, delimiter) => {
    const quoted = (text) =>
      /["\n]/.test(text) || text.includes(delimiter) ? `"${text.replaceAll('"', '""')}"` : text;
    async function* text() {
      yield [['id', 'x', 'y'], ...rows.map((row, at) => [`${at}`, ...row])]
        .map((row) => row.map(quoted).join(delimiter))
        .join('\n');
    }
    const [{ columns }] = await collect(
      readCsv(text(), 'file.csv', { quote: '"', escape: '"' }, { warn: expect.unreachable, guess() {} }),
    );
    expect(columns.slice(1)).toEqual([
      ['x', rows.map(([x]) => x)],
      ['y', rows.map(([, y]) => y)],
    ]);
  });
  await fc.assert(property, { seed: 6, numRuns: 200 });
});
