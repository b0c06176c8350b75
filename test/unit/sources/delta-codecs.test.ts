import * as arrow from 'apache-arrow';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { makeBatch } from '../../../src/data/batches';
import { batchFromArrow, columnsFromArrow } from '../../../src/data/from-arrow';
import { decimalText } from '../../../src/data/numbers';
import { conform } from '../../../src/sources/delta/conform';
import { readDeletedRows } from '../../../src/sources/delta/deletion-vector';
import { partitionValue } from '../../../src/sources/delta/partitions';
import { decodeRoaring } from '../../../src/sources/delta/roaring';
import { primitiveType } from '../../../src/sources/spark-types';
import { encodeRoaring, inlineVector } from '../../support/deletion-vectors';
import { range } from '../../support/products';

const ROWS = 400_000;
const settings = { seed: 1, numRuns: 25 };

/** Scattered rows and long stretches, so that each kind of container occurs. */
const rowSets = fc
  .array(fc.tuple(fc.nat(ROWS - 6000), fc.constantFrom(1, 3, 4096, 4097, 6000)), { maxLength: 8 })
  .map((spans) => [...new Set(spans.flatMap(([start, length]) => range(start, start + length)))].sort((a, b) => a - b));

function valuesOf(data) {
  const batch = makeBatch([['value', data]]);
  return [...batchFromArrow(batch, columnsFromArrow(batch.schema)).getChildAt(0)];
}

test('array, bitset and run containers give back their rows', () => {
  const roundTrip = (rows, asRuns) => {
    const set = decodeRoaring(encodeRoaring(rows, asRuns), ROWS);
    const members = new Set(rows);
    return set.size === rows.length && rows.every((row) => set.has(row) && set.has(row + 1) === members.has(row + 1));
  };
  fc.assert(fc.property(rowSets, fc.boolean(), roundTrip), settings);
});

test('a bitmap that is cut short is an error', () => {
  const cutShort = (rows, asRuns, cut) => {
    const bytes = encodeRoaring(rows, asRuns);
    expect(() => decodeRoaring(bytes.subarray(0, cut % bytes.length), ROWS)).toThrow(RangeError);
  };
  fc.assert(fc.property(rowSets, fc.boolean(), fc.nat(), cutShort), settings);
});

test('an inline vector gives back its rows, and one that disagrees with the log names its file', async () => {
  const roundTrip = async (unsorted) => {
    const rows = unsorted.sort((a, b) => a - b);
    const vector = inlineVector(rows);
    expect(range(0, 500).filter((await readDeletedRows(undefined, vector, 'a.parquet', 500)).has)).toEqual(rows);
    for (const change of [{ cardinality: rows.length + 1 }, { pathOrInlineDv: `~${vector.pathOrInlineDv.slice(1)}` }]) {
      await expect(readDeletedRows(undefined, { ...vector, ...change }, 'a.parquet', 500)).rejects.toThrow(
        /a\.parquet.*damaged/,
      );
    }
  };
  await fc.assert(fc.asyncProperty(fc.uniqueArray(fc.nat(499)), roundTrip), settings);
});

test('decimals stay exact as partition values and when widened', () => {
  const staysExact = (unscaled) => {
    const narrow = partitionValue(decimalText(unscaled, 2), primitiveType('decimal(30,2)'));
    expect(valuesOf(conform(narrow, primitiveType('decimal(38,5)')))).toEqual([`${decimalText(unscaled, 2)}000`]);
  };
  fc.assert(fc.property(fc.bigInt(1n - 10n ** 30n, 10n ** 30n - 1n), staysExact), settings);
});

test('a slice with nulls is widened row for row', () => {
  const [slice] = arrow.vectorFromArray([1, null, -3, null, 5], new arrow.Int16()).slice(1, 4).data;
  expect(valuesOf(conform(slice, primitiveType('long')))).toEqual([null, -3n, null]);
  expect(valuesOf(conform(slice, primitiveType('decimal(11,1)')))).toEqual([null, '-3.0', null]);
});

test('timestamps read alike whatever unit a file has', () => {
  const [millis] = arrow.vectorFromArray([1500], new arrow.TimestampMillisecond()).data;
  expect(valuesOf(conform(millis, primitiveType('timestamp')))).toEqual(['1970-01-01T00:00:01.500000Z']);
});

test.each([
  ['long', '-9223372036854775808', -(2n ** 63n)],
  ['double', '-Infinity', -Infinity],
  ['double', '1.0E10', 1e10],
  ['decimal(9,8)', '1E-8', '0.00000001'],
  ['date', '1969-12-31', '1969-12-31'],
  ['timestamp', '2024-03-31T02:30:00.5+02:00', '2024-03-31T00:30:00.500000Z'],
  ['timestamp_ntz', '2024-03-31 02:30:00', '2024-03-31T02:30:00.000000'],
  ['string', '', null],
])('the %s partition value "%s" is read', (type, text, expected) => {
  expect(valuesOf(partitionValue(text, primitiveType(type)))).toEqual([expected]);
});

test.each([
  ['byte', '128'],
  ['boolean', 'yes'],
  ['float', 'many'],
  ['decimal(5,1)', '1.25'],
  ['date', '31.12.2024'],
])('the %s partition value "%s" is refused', (type, text) => {
  expect(() => partitionValue(text, primitiveType(type))).toThrow(`partition value "${text}"`);
});
