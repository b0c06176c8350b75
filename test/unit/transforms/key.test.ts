import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { makeBatch } from '../../../src/data/batches';
import { buildData } from '../../../src/data/build';
import { joinKeys, splitKey } from '../../../src/transforms/key/joined';
import { columnsOf, runTransform } from '../../support/run-transform';

const pair = columnsOf({ tenant: { type: 'VarChar', nullable: true }, id: { type: 'Int64', nullable: true } });
const key = (step, columns, rows, options?) => runTransform({ type: 'key', ...step }, columns, rows, options);

test('the joined columns become the key, which is unique if they were', async () => {
  const columns = columnsOf({ tenant: 'VarChar', id: 'Int32' });
  const rows = ['a', 'b'].flatMap((tenant) => [1, 2].map((id) => ({ tenant, id })));

  const both = await key({ from: ['tenant', 'id'] }, columns, rows, { key: ['tenant', 'id'] });
  const one = await key({ from: 'id', to: 'ref' }, columns, rows, { key: ['tenant', 'id'] });

  expect(both.values('pk')).toEqual(['a|1', 'a|2', 'b|1', 'b|2']);
  expect(both).toMatchObject({ output: { key: ['pk'], keyIsUnique: true }, reads: ['tenant', 'id'] });
  expect(one.output).toMatchObject({ key: ['ref'], keyIsUnique: false });
});

test('joined keys are spelled as stored collections have them', async () => {
  const columns = columnsOf({
    ...{ text: 'VarChar', none: { type: 'VarChar', nullable: true }, big: 'UInt64', small: 'Int8' },
    ...{ float: 'Float', double: 'Double', flag: 'Bool', bytes: 'Bytes' },
  });
  const row = {
    ...{ text: 'é a|b%N"\\\n', none: null, big: 2n ** 64n - 1n, small: -3 },
    ...{ float: 0.1, double: 2, flag: true, bytes: Uint8Array.of(0, 255) },
  };
  const { values } = await key({ from: Object.keys(row) }, columns, [row]);
  expect(values('pk')).toEqual(['é a%7Cb%25N%22%5C%0A|%N|18446744073709551615|-3|0.1|2|true|00ff']);
});

test('every joined key gives its values back, so no two rows share one', () => {
  const text = fc.string({ unit: fc.constantFrom(...'|%N7C25\\"\0 é😀\ufeff'), maxLength: 5 });
  const values = {
    VarChar: text,
    Int64: fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }),
    Int16: fc.integer({ min: -32768, max: 32767 }),
    Float: fc.float().map((number) => number + 0),
    Double: fc.double().map((number) => number + 0),
    Bool: fc.boolean(),
    Bytes: fc.uint8Array({ maxLength: 4 }),
  };
  const columns = columnsOf({ first: 'VarChar', ...Object.fromEntries(Object.keys(values).map((t) => [t, t])) });
  const rows = fc.tuple(text, ...Object.values(values).map((each) => fc.option(each)));
  fc.assert(
    fc.property(rows, (row) => {
      const batch = makeBatch(columns.map((column, at) => [column.name, buildData(column, [row[at]])]));
      expect(splitKey(joinKeys(batch, columns)[0]!, columns)).toEqual(row);
    }),
    { seed: 1, numRuns: 500 },
  );
});

test.each(['a', 'a|1|2', 'a|01', 'a|x', 'a%|1', 'a%41|1', 'a|9223372036854775808', '%N|%N'])(
  'no row has the key %s',
  (text) => expect(splitKey(text, pair)).toBeUndefined(),
);

test('a row whose key would be all null or too long is rejected, without its values', async () => {
  const rows = [
    { tenant: null, id: null },
    { tenant: null, id: 1 },
    { tenant: 'x'.repeat(65_534), id: 1 },
  ];
  const { values, bad } = await key({ from: ['tenant', 'id'] }, pair, rows);

  expect(values('pk')).toEqual(['%N|1']);
  expect(bad).toEqual([
    { row: 0, field: 'tenant, id', reason: 'is null, so there is nothing to make a key of' },
    { row: 2, field: 'tenant, id', reason: expect.stringMatching(/^makes a key of 65536 bytes.*without `from`/) },
  ]);
  expect((await key({}, pair, rows)).values('pk')).toHaveLength(3);
});

test('hashed keys are as stored collections have them', async () => {
  const columns = columnsOf({
    ...{ text: 'VarChar', id: 'Int64', meta: 'JSON', vec: { type: 'FloatVector', dim: 2 } },
    tags: { type: 'Array', elementType: 'Double' },
  });
  const row = { text: 'é', id: 7, meta: { b: 1, a: 2 }, vec: [-0, 1], tags: [0.5] };
  const hashed = '"id"1:7"meta"13:{"a":2,"b":1}"tags"7:["0.5"]"text"2:é"vec"8:';
  const expected = createHash('sha256').update(hashed).update(Float32Array.of(0, 1)).digest('hex').slice(0, 32);
  expect((await key({}, columns, [row])).values('pk')).toEqual([expected]);
});

test('a hashed key depends on the values alone', async () => {
  const text = { type: 'VarChar', nullable: true };
  const rows = [
    { a: 'xy', b: '', n: 1 },
    { a: 'x', b: 'y', n: 1 },
    { a: 'xy', b: null, n: 1 },
    { a: null, b: 'xy', n: 1 },
    { a: 'xy', b: '', n: 1 },
  ];
  const keys = (await key({}, columnsOf({ a: text, b: text, n: 'Int8' }), rows)).values('pk');
  const widened = await key({}, columnsOf({ n: 'Double', b: text, a: text, added: text }), rows);

  expect(new Set(keys).size).toBe(4);
  expect(keys[4]).toBe(keys[0]);
  expect(widened.values('pk')).toEqual(keys);
});

test("a model's vector is not hashed, and one whose text is gone is refused", async () => {
  const made = (spec) => ({ type: 'FloatVector', dim: 1, origin: undefined, encoder: [{ spec }] });
  const vec = made({ type: 'embed', from: 'text' });
  const rows = [1, 2].map((number) => ({ text: 'same', vec: [number] }));

  const [first, second] = (await key({}, columnsOf({ text: 'VarChar', vec }), rows)).values('pk');

  expect(second).toBe(first);
  await expect(key({}, columnsOf({ vec }), rows)).rejects.toThrow('before the embed transform');
  await expect(key({}, columnsOf({ vec: made({ type: 'pca' }) }), rows)).rejects.toThrow('before the pca transform');
});

test.each([
  [{ to: 'id' }, 'would overwrite the column "id"'],
  [{ from: ['idd'] }, 'Did you mean "id"'],
  [{ from: ['meta'] }, 'cannot join "meta", which is JSON'],
])('%j is refused', async (step, message) => {
  await expect(key(step, columnsOf({ id: 'Int32', meta: 'JSON' }), [])).rejects.toThrow(message);
});
