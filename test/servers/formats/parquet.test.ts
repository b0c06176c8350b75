import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import zlib from 'node:zlib';
import fc from 'fast-check';
import parquetjs from 'parquetjs-lite';
import { describe, expect, test, vi } from 'vitest';
import { makeBatch, sliceRows, vectorData } from '../../../src/data/batches';
import { batchFromArrow, columnsFromArrow } from '../../../src/data/from-arrow';
import { batchFromRows } from '../../../src/data/from-rows';
import { unsnap } from '../../../src/formats/parquet/snappy';
import * as threads from '../../../src/formats/parquet/threads';
import { encodeStruct, ThriftReader } from '../../../src/formats/parquet/thrift';
import { openParquet, openParquetBytes } from '../../../src/formats/parquet-read';
import { writeParquet } from '../../../src/formats/parquet-write';
import { bytesOf, collect, folderWith, parquetOf } from '../../support/folders';
import { plainRows } from '../../support/source-suite';

const fixture = (name) => readFileSync(join(__dirname, '../../fixtures/parquet', `${name}.parquet`));

async function rowsOf(reader, options?) {
  return (await collect(reader.read(options))).flatMap((batch) => {
    const columns = columnsFromArrow(batch.schema);
    return plainRows(batchFromArrow(batch, columns), columns);
  });
}

/** What make.py wrote. */
const PAGED_ROWS = Array.from({ length: 300 }, (_, i) => ({
  id: BigInt(i),
  text: i % 7 === 0 ? null : `text ${i % 40}`,
  list: i % 11 === 0 ? null : Array.from({ length: i === 100 ? 150 : i % 9 }, (_, j) => i + j / 4),
  nested: JSON.stringify({ flag: i % 2 === 0, lists: Array.from({ length: i % 4 }, (_, j) => Array(j).fill(i)) }),
}));

const FULL_LISTS = Array.from({ length: 300 }, (_, i) => {
  const length = i === 100 ? 150 : 1 + (i % 9);
  return {
    floats: Array.from({ length }, (_, j) => i + j / 4),
    id: BigInt(i),
    doubles: Array.from({ length }, (_, j) => (i % 5) + j / 8),
    fixed: [i, 0.5, -i - 1],
  };
});

describe('reading Parquet', () => {
  test.each(['pages-none', 'pages-snappy', 'pages-zstd-v2'])(
    'gives every row of %s, however it is sliced',
    async (name) => {
      const reader = await openParquetBytes(fixture(name), name);
      expect(await rowsOf(reader)).toEqual(PAGED_ROWS);
      for (const rows of [3, 50, 101]) {
        expect(await rowsOf(reader, { rowGroups: await reader.slice(0, rows) })).toEqual(PAGED_ROWS);
      }
    },
  );

  test('gives full lists of floats beside other columns, however they are sliced', async () => {
    const reader = await openParquetBytes(fixture('full-lists'), 'file');
    expect(await rowsOf(reader)).toEqual(FULL_LISTS);
    for (const rows of [3, 50, 101]) {
      const rowGroups = [...(await reader.slice(0, rows)), ...(await reader.slice(1, rows))];
      expect(await rowsOf(reader, { rowGroups })).toEqual(FULL_LISTS);
    }
  });

  test('needs no parquet-wasm for them', async () => {
    const reader = await openParquetBytes(fixture('full-lists'), 'file');
    const runTask = vi.spyOn(threads, 'runTask');
    const rowGroups = [...(await reader.slice(0, 30)), 1];
    const rows = await rowsOf(reader, { rowGroups, columns: ['floats', 'doubles', 'fixed'] });
    expect(rows).toEqual(FULL_LISTS.map(({ id, ...lists }) => lists));
    expect(runTask).not.toHaveBeenCalled();
  });

  test('gives only the columns asked for', async () => {
    const reader = await openParquetBytes(fixture('pages-snappy'), 'file');
    const rows = await rowsOf(reader, { rowGroups: await reader.slice(0, 150), columns: ['list', 'id', 'absent'] });
    expect(rows).toEqual(PAGED_ROWS.map(({ id, list }) => ({ id, list })));
  });

  test('takes a large row group in bounded ranges and batches', async () => {
    const [rows, dim] = [20_000, 512];
    const values = Float32Array.from({ length: rows * dim }, (_, at) => at % 1_000_003);
    const batch = makeBatch([['vec', vectorData({ type: 'FloatVector', dim }, values)]]);
    const { store } = folderWith({ file: await bytesOf(writeParquet(batch.schema, [batch])) });
    const ranges: number[] = [];
    const watched = Object.create(store);
    watched.read = (key, range) => ranges.push(range.end - range.start) && store.read(key, range);

    const reader = await openParquet(watched, (await store.stat('file'))!);
    const pieces = (await collect(reader.read())).map((each) => each.data.children[0].children[0].values);
    const asBytes = (floats) => Buffer.from(floats.buffer, floats.byteOffset, floats.byteLength);
    expect(reader.rowGroups).toHaveLength(1);
    expect(Buffer.concat(pieces.map(asBytes)).equals(asBytes(values))).toBe(true);
    expect(Math.max(...ranges, ...pieces.map((piece) => piece.byteLength))).toBeLessThan(values.byteLength / 3);
  });

  test('names a file that is cut short', async () => {
    const file = fixture('pages-none');
    for (const length of [0, 3, 4, 100, file.length - 1]) {
      await expect(openParquetBytes(file.subarray(0, length), 'cut.parquet')).rejects.toThrow(
        /^cut.parquet cannot be read/,
      );
    }
  });

  test.skipIf(!zlib.crc32)('notices a changed value in a page that has a checksum', async () => {
    const file = fixture('pages-snappy');
    file[file.indexOf('text ')] ^= 1;
    await expect(rowsOf(await openParquetBytes(file, 'file'))).rejects.toThrow('a page fails its checksum');
  });

  test.each([
    ['pages-none', PAGED_ROWS],
    ['full-lists', FULL_LISTS],
  ])(
    'gives all the rows of a damaged %s or an error that names it, and reads the next file right',
    async (name, rows) => {
      const file = fixture(name);
      const places = fc.oneof(fc.nat(file.length - 1), fc.integer({ min: file.length - 1500, max: file.length - 1 }));
      let failures = 0;
      for (const [at, flip] of fc.sample(fc.tuple(places, fc.integer({ min: 1, max: 255 })), {
        seed: 1,
        numRuns: 80,
      })) {
        const damaged = Buffer.from(file);
        damaged[at] ^= flip;
        const outcome = await openParquetBytes(damaged, 'bad.parquet')
          .then((reader) => collect(reader.read()))
          .catch((error) => error);
        if (outcome instanceof Error) {
          failures++;
          expect(outcome).toMatchObject({ kind: 'BadData', message: expect.stringMatching(/^bad.parquet/) });
        } else expect(outcome.reduce((sum, batch) => sum + batch.numRows, 0)).toBe(300);
      }
      expect(failures).toBeGreaterThan(5);
      expect(await rowsOf(await openParquetBytes(file, 'good'))).toEqual(rows);
    },
  );
});

describe('writing Parquet', () => {
  const columns = [
    { name: 'id', type: 'Int64', nullable: true },
    { name: 'flag', type: 'Bool', nullable: true },
    { name: 'text', type: 'VarChar', nullable: true },
    { name: 'tags', type: 'Array', elementType: 'VarChar', nullable: true },
    { name: 'vec', type: 'FloatVector', dim: 2, nullable: true },
    { name: 'full', type: 'Array', elementType: 'Float', nullable: true },
    { name: 'doubles', type: 'Array', elementType: 'Double', nullable: true },
  ] as const;

  test('keeps any rows, also of slices and of none', async () => {
    const float = fc.float({ noNaN: true });
    const row = fc.record(
      {
        id: fc.option(fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })),
        flag: fc.option(fc.boolean()),
        text: fc.option(fc.string({ unit: 'grapheme' })),
        tags: fc.option(fc.array(fc.string())),
        vec: fc.option(fc.tuple(float, float)),
        full: fc.array(float, { minLength: 1 }),
        doubles: fc.option(fc.array(fc.double({ noNaN: true })), { freq: 30 }),
      },
      { noNullPrototype: true },
    );
    const property = fc.asyncProperty(fc.array(row, { maxLength: 30, size: 'max' }), fc.nat(30), async (rows, cut) => {
      const batch = batchFromRows(rows, [...columns]);
      const at = Math.min(cut, rows.length);
      const file = await bytesOf(
        writeParquet(batch.schema, [sliceRows(batch, 0, at), sliceRows(batch, at, rows.length)]),
      );
      const reader = await openParquetBytes(file, 'file');
      expect(reader.schema.names).toEqual(columns.map(({ name }) => name));
      expect(await rowsOf(reader)).toEqual(rows);
    });
    await fc.assert(property, { seed: 2, numRuns: 40, examples: [[[], 0]] });
  });

  test('agrees with parquetjs-lite in both directions', async () => {
    const { path } = folderWith({ ours: await parquetOf([{ id: 7n, text: 'tea', vec: Float32Array.of(0.5, -2) }]) });
    const theirReader = await parquetjs.ParquetReader.openFile(join(path, 'ours'));
    const { id, text, vec } = await theirReader.getCursor().next();
    await theirReader.close();
    expect([BigInt(id), text, vec.list.map(({ item }) => item)]).toEqual([7n, 'tea', [0.5, -2]]);

    const schema = new parquetjs.ParquetSchema({
      id: { type: 'INT64' },
      text: { type: 'UTF8', optional: true },
      vec: { type: 'FLOAT', repeated: true },
    });
    const writer = await parquetjs.ParquetWriter.openFile(schema, join(path, 'theirs'));
    const rows = [
      { id: 1n, text: 'a', vec: [0.5, -2] },
      { id: 2n, text: null, vec: [1, 2] },
      { id: 3n, text: 'c', vec: [3, 4] },
    ];
    for (const row of rows) await writer.appendRow({ ...row, id: Number(row.id) });
    await writer.close();
    const reader = await openParquetBytes(readFileSync(join(path, 'theirs')), 'theirs');
    expect(await rowsOf(reader)).toEqual(rows);
    expect(await rowsOf(reader, { rowGroups: await reader.slice(0, 1) })).toEqual(rows);
  });
});

test('Snappy gives the content of each kind of element, stops where asked, and refuses a copy from nowhere', () => {
  const long = 'x'.repeat(300);
  const block = Buffer.concat([
    Buffer.from([0xbc, 0x02, 2 << 2, ...Buffer.from('abc')]),
    Buffer.from([(3 << 2) | 1, 3, (1 << 2) | 2, 2, 0, (3 << 2) | 3, 12, 0, 0, 0]),
    Buffer.from([61 << 2, 299 % 256, 1, ...Buffer.from(long)]),
  ]);
  const text = (bytes, length) => Buffer.from(unsnap(bytes, new Uint8Array(length))).toString();
  expect(text(block, 316)).toBe(`abcabcabcacaabca${long}`);
  expect(text(block, 5)).toBe('abcab');
  expect(() => text(block, 317)).toThrow('damaged');
  expect(() => text(block.subarray(0, -1), 316)).toThrow('damaged');
  for (const distance of [0, 4]) expect(() => text(block.with(7, distance), 10)).toThrow('damaged');
});

test('Thrift gives back what was encoded, skips unknown fields, and notices a cut', () => {
  const layout = { a: [1, 'i64'], b: [3, [{ text: [2, 'string'] }]], c: [15, 'i32', '?'] } as const;
  const struct = fc.record({
    a: fc.integer({ min: -(2 ** 51), max: 2 ** 51 }),
    b: fc.array(fc.record({ text: fc.string({ unit: 'grapheme' }) }), { maxLength: 20, size: 'max' }),
    c: fc.integer(),
  });
  const property = fc.property(struct, fc.nat(), (value, cut) => {
    const bytes = encodeStruct(layout, value);
    expect(new ThriftReader(bytes).struct(layout)).toEqual(value);
    expect(new ThriftReader(bytes).struct({ c: layout.c })).toEqual({ c: value.c });
    expect(() => new ThriftReader(bytes.subarray(0, cut % bytes.length)).struct(layout)).toThrow('ends too soon');
  });
  fc.assert(property, { seed: 3 });
});
