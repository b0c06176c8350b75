import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { dataOf, flatValues, sliceRows } from '../../../src/data/batches';
import { packSparse } from '../../../src/data/sparse';
import { JobError, TransientError } from '../../../src/job/errors';
import { decodeFields } from '../../../src/milvus/wire/decode';
import { encodeField } from '../../../src/milvus/wire/encode';
import { protos } from '../../support/milvus';
import { plainRows } from '../../support/source-suite';
import { batchOf, field } from '../../support/typed-rows';

const FieldData = protos.lookupType('milvus.proto.schema.FieldData');
const settings = { seed: 7, numRuns: 40 };
const bytes = (...args) => Buffer.from(...args);
const integers = (bits) => fc.integer({ min: -(2 ** (bits - 1)), max: 2 ** (bits - 1) - 1 });
const unsigned = (bits) => fc.nat(2 ** bits - 1);

/** For each scalar type: its values, and its place in `ScalarField`. */
const SCALARS = {
  Bool: [fc.boolean(), 'boolData'],
  Int8: [integers(8), 'intData'],
  Int16: [integers(16), 'intData'],
  Int32: [integers(32), 'intData'],
  Int64: [
    fc.integer({ min: 1, max: 64 }).chain((bits) => fc.bigInt(-(2n ** BigInt(bits - 1)), 2n ** BigInt(bits - 1) - 1n)),
    'longData',
  ],
  Float: [fc.float({ noNaN: true }), 'floatData'],
  Double: [fc.double({ noNaN: true }), 'doubleData'],
  VarChar: [fc.string({ unit: 'binary', maxLength: 60, size: 'max' }), 'stringData'],
};
const list = (type, values) => ({ [SCALARS[type][1]]: { data: type === 'Int64' ? values.map(String) : values } });

const dense = (type, dim, length, number, pack) => ({
  column: field('f', type, { dim }),
  value: fc.array(number, { minLength: length, maxLength: length }),
  blank: new Array(length).fill(0),
  message: (rows) => ({ vectors: { dim, ...pack(rows.flat()) } }),
});
const sparseEntries = fc.uniqueArray(fc.tuple(fc.nat(2 ** 32 - 2), fc.float({ noNaN: true })), {
  selector: ([i]) => i,
});
const sparseDim = (rows) =>
  Math.max(0, ...rows.map((row) => (row.length ? bytes(row).readUInt32LE(row.length - 8) + 1 : 0)));

/** Each kind of column, with the `FieldData` that the protos prescribe for its values. */
const KINDS = [
  ...Object.entries(SCALARS).flatMap(([type, [value]]) => [
    {
      column: field('f', type),
      value,
      blank: fc.sample(value, { seed: 1 })[0],
      message: (rows) => ({ scalars: list(type, rows) }),
    },
    {
      column: field('f', 'Array', { elementType: type }),
      value: fc.array(value, { maxLength: 20 }),
      blank: [],
      message: (rows) => ({ scalars: { arrayData: { data: rows.map((row) => list(type, row)), elementType: type } } }),
    },
  ]),
  {
    column: field('f', 'JSON'),
    value: fc.json({ maxDepth: 2 }),
    blank: '',
    message: (rows) => ({ scalars: { jsonData: { data: rows.map((row) => bytes(row)) } } }),
  },
  dense('FloatVector', 5, 5, fc.float({ noNaN: true }), (data) => ({ floatVector: { data } })),
  dense('BinaryVector', 24, 3, unsigned(8), (all) => ({ binaryVector: bytes(all) })),
  dense('Int8Vector', 3, 3, integers(8), (all) => ({ int8Vector: bytes(all) })),
  dense('Float16Vector', 3, 3, unsigned(16), (all) => ({ float16Vector: bytes(Uint16Array.from(all).buffer) })),
  dense('BFloat16Vector', 3, 3, unsigned(16), (all) => ({ bfloat16Vector: bytes(Uint16Array.from(all).buffer) })),
  {
    column: field('f', 'SparseFloatVector'),
    value: sparseEntries.map((entries) => Array.from(packSparse(entries))),
    blank: [],
    message: (rows) => ({
      vectors: {
        dim: sparseDim(rows),
        sparseFloatVector: { contents: rows.map((row) => bytes(row)), dim: sparseDim(rows) },
      },
    }),
  },
].map((kind) => ({ ...kind, title: `${kind.column.type} ${kind.column.elementType ?? ''}`.trim() }));

const official = (kind, values, validData?) =>
  FieldData.encode(
    FieldData.fromObject({ type: kind.column.type, fieldName: 'f', ...kind.message(values), validData }),
  ).finish();
const parsed = (message) => FieldData.toObject(FieldData.decode(message), { longs: String, defaults: true });
const toBatch = (field, values) =>
  batchOf(
    [field],
    values.map((f) => ({ f })),
  );
const decoded = (message, field) => plainRows(decodeFields([message], [field]), [field]).map(({ f }) => f);
const present = (values) => values.filter((value) => value !== null);
const flags = (values) => values.map((value) => value !== null);

describe.each(KINDS)('$title', (kind) => {
  const nullable = { ...kind.column, nullable: true };
  const values = fc.array(kind.value, { maxLength: 20 });
  const withNulls = fc.array(fc.option(kind.value, { freq: 3 }), { minLength: 1, maxLength: 20 });

  test('is written as the protos prescribe, also from a slice', () => {
    const property = fc.property(values, fc.nat(9), (all, skip) => {
      const start = Math.min(skip, all.length);
      const data = dataOf(sliceRows(toBatch(kind.column, all), start, all.length), 'f');
      expect(parsed(Buffer.concat(encodeField(kind.column, data)))).toEqual(parsed(official(kind, all.slice(start))));
    });
    fc.assert(property, settings);
  });

  test('with nulls is written as a flag for each row and the other values', () => {
    const property = fc.property(withNulls, fc.nat(9), (all, skip) => {
      const start = skip % all.length;
      const data = dataOf(sliceRows(toBatch(nullable, all), start, all.length), 'f');
      const expected = official(kind, present(all.slice(start)), flags(all.slice(start)));
      expect(parsed(Buffer.concat(encodeField(nullable, data)))).toEqual(parsed(expected));
    });
    fc.assert(property, settings);
  });

  test('is read exactly, whether a null has a slot or not', () => {
    const property = fc.property(values, withNulls, (plain, some) => {
      expect(decoded(official(kind, plain), kind.column)).toEqual(plain);
      expect(decoded(official(kind, present(some), flags(some)), nullable)).toEqual(some);
      expect(
        decoded(
          official(
            kind,
            some.map((value) => value ?? kind.blank),
            flags(some),
          ),
          nullable,
        ),
      ).toEqual(some);
    });
    fc.assert(property, settings);
  });

  test('cut short or corrupted gives one of our errors, or no rows that were not sent', () => {
    const [sent] = fc.sample(fc.array(kind.value, { minLength: 3, maxLength: 3 }), { seed: 3, numRuns: 1 });
    const whole = official(kind, sent);
    const attempt = (message) => {
      try {
        return decoded(message, kind.column);
      } catch (error) {
        expect(error instanceof TransientError || error instanceof JobError, String(error)).toBe(true);
        return [];
      }
    };
    for (let at = 0; at < whole.length; at += 1 + (whole.length >> 6)) {
      expect(attempt(whole.subarray(0, at))).toEqual([]);
      attempt(bytes(whole).fill(0xff, at, at + 1));
    }
  });
});

test('a dense vector is sent from its own memory, with no copy', () => {
  const vec = field('f', 'FloatVector', { dim: 2 });
  const data = dataOf(toBatch(vec, [[1, 2]]), 'f');
  expect(encodeField(vec, data).some((part) => part.buffer === flatValues(data).buffer)).toBe(true);
});

test('a field with a default carries flags, the dynamic field is marked, and a null in a required one is refused', () => {
  const encode = (field, value) =>
    parsed(Buffer.concat(encodeField(field, dataOf(batchOf([field], [{ [field.name]: value }]), field.name))));
  expect(encode(field('f', 'Int32', { default: 0 }), 4).validData).toEqual([true]);
  expect(encode(field('$meta', 'JSON'), '{}')).toMatchObject({ isDynamic: true, validData: [] });
  expect(() => encode(field('f', 'Int32'), null)).toThrow(/"f" cannot be null/);
});

test('a reply that lacks a field, or has it as another type or dimension, is an error that names it', () => {
  const vectors = KINDS.find(({ title }) => title === 'FloatVector');
  const reply = [official(vectors, [[1, 2, 3, 4, 5]])];
  expect(() => decodeFields(reply, [field('g', 'Int64')])).toThrow(/"g" as Int64/);
  expect(() => decodeFields(reply, [field('f', 'Float')])).toThrow(/"f" as Float/);
  expect(() => decodeFields(reply, [field('f', 'FloatVector', { dim: 1 })])).toThrow(/"f" as FloatVector\(1\)/);
});

test('a reply whose fields differ in length is never taken for rows', () => {
  const message = (fieldName, data) =>
    FieldData.encode(FieldData.fromObject({ type: 'Int32', fieldName, scalars: { intData: { data } } })).finish();
  const columns = [field('a', 'Int32'), field('b', 'Int32')];
  expect(() => decodeFields([message('a', [1, 2]), message('b', [1])], columns)).toThrow(/differ in length/);
});
