import * as arrow from 'apache-arrow';
import { expect, test } from 'vitest';
import { dataOf, makeBatch } from '../../../src/data/batches';
import { arrowType, typeName } from '../../../src/data/columns';
import { batchFromArrow, columnsFromArrow } from '../../../src/data/from-arrow';
import { columnOf, valuesOf } from '../../support/columns';

const field = (name, type) => new arrow.Field(name, type, true);
const list = (type) => new arrow.List(field('element', type));
const struct = (types) => new arrow.Struct(Object.entries(types).map(([name, type]) => field(name, type)));

/** Each makes three rows: the value, null, the value. */
const built = (type, value) => arrow.vectorFromArray([value, null, value], type).data[0];
const raw = (type, ...words) =>
  arrow.makeData({
    type,
    length: 3,
    nullBitmap: Uint8Array.of(5),
    data: type.ArrayType.from([...words, ...words, ...words]),
  });

const SPARK_VECTOR = struct({
  type: new arrow.Int8(),
  size: new arrow.Int32(),
  indices: list(new arrow.Int32()),
  values: list(new arrow.Float64()),
});
const INT_MAP = new arrow.Map_(field('entries', struct({ key: new arrow.Int32(), value: new arrow.Float32() })));

test.each([
  [built(new arrow.Bool(), true), 'Bool', true],
  [built(new arrow.Uint8(), 255), 'Int16', 255],
  [built(new arrow.Uint16(), 65_535), 'Int32', 65_535],
  [built(new arrow.Uint32(), 2 ** 32 - 1), 'Int64', 2n ** 32n - 1n],
  [built(new arrow.Uint64(), 2n ** 64n - 1n), 'UInt64', 2n ** 64n - 1n],
  [raw(new arrow.Float16(), 0xc100), 'Float', -2.5],
  [built(new arrow.LargeUtf8(), '茶'), 'VarChar', '茶'],
  [built(new arrow.Utf8View(), '\ufefflonger than twelve bytes'), 'VarChar', '\ufefflonger than twelve bytes'],
  [built(new arrow.Dictionary(new arrow.Utf8(), new arrow.Int8()), 'tea'), 'VarChar', 'tea'],
  [built(new arrow.LargeBinary(), Uint8Array.of(1)), 'Bytes', [1]],
  [built(new arrow.BinaryView(), Uint8Array.of(1)), 'Bytes', [1]],
  [raw(new arrow.FixedSizeBinary(2), 1, 255), 'Bytes', [1, 255]],
  [raw(new arrow.Decimal(3, 9, 128), -5, -1, -1, -1), 'VarChar', '-0.005'],
  [raw(new arrow.Decimal(0, 70, 256), 1, 0, 0, 0, 0, 0, 1, 0), 'VarChar', String(2n ** 192n + 1n)],
  [raw(new arrow.DateDay(), -719_162), 'VarChar', '0001-01-01'],
  [raw(new arrow.DateMillisecond(), 1_709_164_800_000n), 'VarChar', '2024-02-29'],
  [raw(new arrow.TimeSecond(), 3661), 'VarChar', '01:01:01'],
  [raw(new arrow.TimeNanosecond(), 1n), 'VarChar', '00:00:00.000000001'],
  [raw(new arrow.TimestampMicrosecond(), -1n), 'VarChar', '1969-12-31T23:59:59.999999'],
  [raw(new arrow.TimestampNanosecond('Asia/Tokyo'), 2n ** 63n - 1n), 'VarChar', '2262-04-11T23:47:16.854775807Z'],
  [raw(new arrow.TimestampMillisecond('UTC'), 2n ** 63n - 1n), 'VarChar', '+292278994-08-17T07:12:55.807Z'],
  [raw(new arrow.DurationMillisecond(), 1500n), 'VarChar', 'PT1.500S'],
  [raw(new arrow.IntervalYearMonth(), 14), 'VarChar', 'P14M'],
  [raw(new arrow.IntervalDayTime(), 2, 500), 'VarChar', 'P2DT0.500S'],
  [raw(new arrow.IntervalMonthDayNano(), 1, 2, 3, 0), 'VarChar', 'P1M2DT0.000000003S'],
  [built(list(new arrow.Uint8()), [255, null]), 'Array<Int16>', [255, null]],
  [built(new arrow.LargeList(field('element', new arrow.Utf8())), ['a']), 'Array<VarChar>', ['a']],
  [built(new arrow.FixedSizeList(2, field('element', new arrow.Float32())), [1.5, 2]), 'Array<Float>', [1.5, 2]],
  [built(list(list(new arrow.Int64())), [[2n ** 63n - 1n], []]), 'JSON', '[[9223372036854775807],[]]'],
  [
    built(struct({ 'a"': new arrow.Float32(), b: list(new arrow.Utf8()) }), { 'a"': 0.1, b: ['x'] }),
    'JSON',
    '{"a\\"":0.1,"b":["x"]}',
  ],
  [built(INT_MAP, new Map([[3, 0.5]])), 'JSON', '{"3":0.5}'],
  [built(new arrow.Null(), null), 'VarChar', null],
])('Arrow type %# is read exactly as $1, whole or sliced', (data, type, value) => {
  for (const [piece, expected] of [
    [data, [value, null, value]],
    [data.slice(1, 2), [null, value]],
  ]) {
    const batch = makeBatch([['value', piece]]);
    const [column] = columnsFromArrow(batch.schema);
    const read = dataOf(batchFromArrow(batch, [column]), 'value');
    expect([typeName(column), String(read.type)]).toEqual([type, String(arrowType(column))]);
    expect(valuesOf(column, read)).toEqual(expected);
  }
});

test("Spark's dense and sparse vectors are both lists of doubles", () => {
  const rows = [
    { type: 1, size: null, indices: null, values: [1, 2, 3] },
    { type: 0, size: 3, indices: [2], values: [0.5] },
    { type: 0, size: 2, indices: [2], values: [0.5] },
  ];
  const batch = makeBatch([['value', arrow.vectorFromArray(rows, SPARK_VECTOR).data[0]]]);
  const [column] = columnsFromArrow(batch.schema);
  expect(valuesOf(column, dataOf(batchFromArrow(batch, [column]), 'value'))).toEqual([
    [1, 2, 3],
    [0, 0, 0.5],
    [Number.NaN, Number.NaN],
  ]);
});

test.each([
  [built(new arrow.Int8(), 5), 'Int64', 5n],
  [built(new arrow.Float32(), Number.NaN), 'Double', Number.NaN],
  [built(new arrow.Utf8(), 'tea'), 'JSON', '"tea"'],
  [built(list(new arrow.Float32()), [1.5]), 'Array<Double>', [1.5]],
  [built(new arrow.Null(), null), 'Array<Int64>', null],
])('a narrower column is widened to $1, and a missing one is null', (data, type, value) => {
  const columns = [columnOf('FloatVector(2)', { name: 'missing' }), columnOf(type)];
  const batch = batchFromArrow(makeBatch([['value', data]]), columns);
  expect(columns.map((column) => valuesOf(column, dataOf(batch, column.name)))).toEqual([
    [null, null, null],
    [value, null, value],
  ]);
});
