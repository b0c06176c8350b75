import { buffer, text } from 'node:stream/consumers';
import parquetjs from 'parquetjs-lite';
import { expect, test } from 'vitest';
import { sliceRows } from '../../../../src/data/batches';
import { openParquetBytes } from '../../../../src/formats/parquet-read';
import { emptyListRows, importFormatFor, writeImportFile } from '../../../../src/milvus/import/files';
import { serverOf } from '../../../../src/milvus/server';
import { NEWER_TYPES } from '../../../support/made-binlogs';
import { batchOf, field } from '../../../support/typed-rows';

// No local server imports these types, so the files are held to the documented layouts.
const columns = NEWER_TYPES.map(([kind], at) => field(`c${at}`, kind.type, kind));
const rows = [1, 0, 1].map((row) => Object.fromEntries(NEWER_TYPES.map(([, values], at) => [`c${at}`, values[row]])));
const write = (format) => writeImportFile(format, columns, [sliceRows(batchOf(columns, rows), 1, 3)]);

test('in Parquet, half floats are lists of bytes, a sparse vector is JSON text, and nulls stay', async () => {
  const found = [];
  for await (const batch of (await openParquetBytes(await buffer(write('parquet')), 'staged')).read()) {
    for (const [at, { type }] of batch.schema.fields.entries()) {
      found.push([`${type}`, [...batch.getChildAt(at)].map((value) => (value?.toArray ? [...value] : value))]);
    }
  }
  expect(found).toEqual([
    [
      'List<Uint8>',
      [
        [0, 0x3c, 0, 0xc0, 0x54, 0x35],
        [0, 0, 1, 0, 2, 0],
      ],
    ],
    [
      'List<Uint8>',
      [
        [0x80, 0x3f, 0, 0xc0],
        [0, 0, 1, 0],
      ],
    ],
    [
      'List<Int8>',
      [
        [-128, 0, 127],
        [1, 2, 3],
      ],
    ],
    ['Utf8', ['{"3":0.5,"70000":1.0}', '{}']],
    ['List<Float32>', [null, [0.5, -2]]],
    ['Int8', [-128, null]],
    ['Utf8', [null, '']],
    ['Utf8', ['{"a":1}', null]],
    ['List<Int64>', [null, [2n ** 53n + 1n, -1n]]],
  ]);
});

test('in mjson, half floats are floats, a sparse vector is an object, and integers keep their digits', async () => {
  const json = await text(write('mjson'));
  const [first] = JSON.parse(json).rows;
  expect(first).toEqual({
    c0: [1, -2, expect.closeTo(0.333, 3)],
    c1: [1, -2],
    c2: [-128, 0, 127],
    c3: { 3: 0.5, 70000: 1 },
    c4: null,
    c5: -128,
    c6: null,
    c7: '{"a":1}',
    c8: null,
  });
  expect(json).toContain('[9007199254740993,-1]');
});

test('parquetjs-lite reads the vectors of a staged file', async () => {
  const fields = [field('vec', 'FloatVector', { dim: 2 })];
  const file = await buffer(writeImportFile('parquet', fields, [batchOf(fields, [{ vec: [0.5, -2] }])]));
  const row = await (await parquetjs.ParquetReader.openBuffer(file)).getCursor().next();
  expect(row.vec.list.map(({ item }) => item)).toEqual([0.5, -2]);
});

test('the format gives way only where the server would refuse it or round its values', () => {
  const doubles = [field('prices', 'Array', { elementType: 'Double' })];
  const pick = (version, format) => importFormatFor(serverOf(version, false), format, doubles);
  expect(pick('v2.3.3', 'parquet').format).toBe('mjson');
  expect(pick('v2.3.5', 'mjson')).toEqual({ format: 'parquet', warning: expect.stringContaining('"prices"') });
  expect(pick('v2.4.0', 'mjson')).toEqual({ format: 'mjson' });
});

test('an empty list that a newer server would import from Parquet as null is singled out', () => {
  const lists = [field('tags', 'Array', { elementType: 'Int64', nullable: true })];
  const batch = batchOf(lists, [{ tags: [] }, { tags: [1n] }, { tags: null }]);
  const atRisk = (version, format) => [0, 1, 2].filter(emptyListRows(serverOf(version, false), format, lists, batch));
  expect([atRisk('v2.5.4', 'parquet'), atRisk('v2.5.4', 'mjson'), atRisk('v2.3.5', 'parquet')]).toEqual([[0], [], []]);
});
