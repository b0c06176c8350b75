import { createRequire } from 'node:module';
import { Int32, type RecordBatch, tableFromArrays } from 'apache-arrow';
import { expect, test } from 'vitest';
import { withColumn } from '../../../src/data/batches';
import { batchFromRows } from '../../../src/data/from-rows';
import { hashRows } from '../../../src/data/hash';
import { fromIpc, toIpc } from '../../../src/formats/ipc';
import { customTransform } from '../../../src/transforms/custom';
import { RejectRow } from '../../../src/transforms/reject-row';
import { columnsOf, runTransform } from '../../support/run-transform';

const columns = columnsOf({ id: 'Int32', title: { type: 'VarChar', maxLength: 4, milvus: { description: 'A name' } } });
const rows = ['tea', 'milk', 'jam', 'salt'].map((title, id) => ({ id, title }));
const plain = (batch: RecordBatch) => batch.toArray().map((row) => row.toJSON());
const custom = (clean, input = columns, given = rows) =>
  runTransform({ type: 'custom', name: 'clean' }, input, given, {
    functions: { transforms: { clean } },
    key: ['id'],
    chunkRows: 2,
    sampleRows: 2,
  });

test('a function may change, add to and drop plain rows', async () => {
  const result = await custom(async (batch) =>
    plain(batch)
      .filter(({ id }) => id !== 2)
      .map(({ id, title }) => ({ id, title: `${title} for two`, vec: [id, 0.5] })),
  );

  expect(result.values('title')).toEqual(['tea for two', 'milk for two', 'salt for two']);
  expect(result.output).toEqual({
    columns: [
      { name: 'id', type: 'Int32', nullable: false },
      { name: 'title', type: 'VarChar', nullable: false, milvus: { description: 'A name' } },
      { name: 'vec', type: 'Array', elementType: 'Double', dim: 2, nullable: false },
    ],
    key: ['id'],
    keyIsUnique: false,
  });
});

const everyType = columnsOf({
  id: 'Int64',
  small: 'Int8',
  flag: 'Bool',
  price: 'Float',
  whole: 'Double',
  note: { type: 'VarChar', nullable: true, maxLength: 7 },
  meta: 'JSON',
  raw: 'Bytes',
  tags: { type: 'Array', elementType: 'VarChar' },
  counts: { type: 'Array', elementType: 'Int16' },
  vec: { type: 'FloatVector', dim: 2, encoder: [] },
  half: { type: 'Float16Vector', dim: 2 },
  tiny: { type: 'Int8Vector', dim: 2 },
  bits: { type: 'BinaryVector', dim: 16 },
  sparse: 'SparseFloatVector',
});
const everyValue = [null, null, 'late'].map((note, at) => ({
  ...{ id: 2n ** 62n + BigInt(at), small: -3, flag: true, price: 0.1, whole: at > 1 ? 0.5 : 2, note },
  ...{ meta: { a: [1, 'b'] }, raw: Uint8Array.of(1, 2, 3), tags: ['a', 'b'], counts: [at], sparse: { 70000: 1 } },
  ...{ vec: [1, at === 1 ? Number.NaN : 2], half: [1, -0.333], tiny: [-1, 2], bits: [255, 1] },
}));

test.each([
  ['plain rows', (batch) => plain(batch).map((row) => ({ ...row, added: 'x' }))],
  [
    'a batch',
    (batch) => withColumn(batch, 'added', tableFromArrays({ x: plain(batch).map(() => 'x') }).data[0].children[0]),
  ],
])('every type passes unchanged through a function that returns %s', async (_, clean) => {
  const result = await custom(clean, everyType, everyValue);

  expect(result.output.columns.slice(0, -1)).toEqual(everyType.map(({ origin: _origin, ...column }) => column));
  const hashes = result.batches.flatMap((batch) => [...hashRows(batch, everyType)]);
  expect(hashes).toEqual([...hashRows(batchFromRows(everyValue, everyType), everyType)]);
  expect(result.values('added')).toEqual(['x', 'x', 'x']);
});

test('a vector that the function changes loses its encoder, which would no longer fit', async () => {
  const input = columnsOf({ id: 'Int32', vec: { type: 'FloatVector', dim: 2, encoder: [] } });
  const result = await custom(() => [{ id: 1, vec: [2, 4] }], input, [{ id: 1, vec: [1, 2] }]);
  expect(result.column('vec')).toEqual({ name: 'vec', type: 'FloatVector', dim: 2, nullable: false });
});

test("when no row of the sample is kept, the columns are the input's, or those of an empty batch", async () => {
  expect((await custom((batch) => plain(batch).filter(({ id }) => id > 2))).values('title')).toEqual(['salt']);
  const { output } = await custom((batch) => batch.select(['title']).slice(0, 0));
  expect(output).toMatchObject({ columns: [{ name: 'title' }], key: [] });
});

const late = (change) => (batch) => plain(batch).map((row) => (row.id > 1 ? change(row) : row));

test.each([
  ['adds rows', (batch) => [...plain(batch), ...plain(batch)], 'returned 4 rows for 2'],
  ['returns nothing', () => {}, 'must return a RecordBatch or an array of objects'],
  ['adds a column late', late((row) => ({ ...row, extra: 1 })), 'returned the column "extra", unlike for the sample'],
  ['drops a column late', late(({ id }) => ({ id })), 'returned no column "title"'],
  ['changes a type late', late((row) => ({ ...row, id: 'x' })), 'returned a value of another type'],
  ['shows its columns late', (batch) => (batch.get(0).id ? [{ other: 1 }] : []), 'kept no row of the sample'],
])('a function that %s is named in a permanent error', async (_, clean, message) => {
  await expect(custom(clean)).rejects.toMatchObject({
    name: 'JobError',
    message: expect.stringContaining(`The function "clean" ${message}`),
  });
});

test.each([
  [new TypeError('title is not a function'), 'JobError'],
  [Object.assign(new Error('Forbidden'), { status: 403 }), 'JobError'],
  [Object.assign(new Error('Slow down'), { status: 429 }), 'TransientError'],
  [new Error('No answer', { cause: Object.assign(new Error('reset'), { code: 'ECONNRESET' }) }), 'TransientError'],
  [new DOMException('Too slow', 'TimeoutError'), 'TransientError'],
])('%s, thrown by the function, becomes a %s', async (error, name) => {
  const message = `The function "clean" failed: ${error.message}`;
  await expect(custom(() => Promise.reject(error))).rejects.toMatchObject({ name, message });
});

test.each(['claen', 'constructor'])('the unknown name %s is refused, with the names there are', async (name) => {
  const functions = { transforms: { clean: plain } };
  await expect(runTransform({ type: 'custom', name }, columns, rows, { functions })).rejects.toThrow(
    /no function.*clean/,
  );
});

const wide = columnsOf({ id: 'Int32', secret: 'VarChar', title: 'VarChar' });
const wideRows = rows.map((row) => ({ ...row, secret: 'hidden' }));

test("`select` on the batch keeps each column's own values", async () => {
  const result = await custom((batch) => batch.select(['title', 'id']), wide, wideRows);

  expect(result.output.columns.map(({ name }) => name)).toEqual(['title', 'id']);
  expect(result.values('title')).toEqual(['tea', 'milk', 'jam', 'salt']);
  expect(result.values('id')).toEqual([0, 1, 2, 3]);
});

test("a batch that Arrow's own `select` has muddled is refused", async () => {
  const muddle = (batch) => batch.slice(0).select(['id', 'title']);
  await expect(custom(muddle, wide, wideRows)).rejects.toThrow(/does not match its schema.*`selectAt`/);
});

test("a batch that was made with another copy of Arrow, as an ES module's is, can be staged", async () => {
  const otherArrow = createRequire(import.meta.url)('apache-arrow');
  const clean = (batch) => otherArrow.tableFromArrays({ id: Int32Array.from(batch.getChild('id')) }).batches[0];
  const transform = customTransform(
    { name: 'clean' },
    { functions: { transforms: { clean } }, signal: new AbortController().signal },
  );
  const [input, batch] = [{ columns, key: [], keyIsUnique: false }, batchFromRows(rows, columns)];
  const { settings } = await transform.plan(input, batch);

  const { batch: result } = await (await transform.open(input, settings))(batch);

  expect(otherArrow.Int32).not.toBe(Int32);
  expect([...fromIpc(toIpc(result.schema, [result]))[0].getChild('id')]).toEqual([0, 1, 2, 3]);
});

const many = Array.from({ length: 100 }, (_, id) => ({ id, title: `t${id}` }));
const withFunction = (clean, step = {}, extras = {}) =>
  runTransform({ type: 'custom', name: 'clean', ...step }, columns, many, {
    functions: { transforms: { clean } },
    sampleRows: 10,
    ...extras,
  });

test("the function gets the step's options, and cannot change them for later calls", async () => {
  const clean = (batch, { options }) => {
    const suffix = options.suffixes.pop();
    return plain(batch).map((row) => ({ ...row, title: row.title + suffix }));
  };
  const result = await withFunction(clean, { options: { suffixes: ['!'] } });
  expect(result.values('title')).toEqual(many.map(({ title }) => `${title}!`));
});

test.each([[[57]], [[0, 1, 99]], [many.map(({ id }) => id)]])(
  'rows for which the function throws RejectRow are set aside, and the others kept (%#)',
  async (ids) => {
    const result = await withFunction((batch) =>
      plain(batch).map((row) => {
        if (ids.includes(row.id)) throw new RejectRow('It is rude.', { field: 'title' });
        return row;
      }),
    );

    expect(result.values('id')).toEqual(many.map(({ id }) => id).filter((id) => !ids.includes(id)));
    const reason = 'was rejected by the function "clean": It is rude';
    expect(result.bad).toEqual(ids.map((row) => ({ row, field: 'title', reason })));
  },
);

test('a function that writes into its batch and then rejects a row changes the others once', async () => {
  const result = await withFunction((batch) => {
    const ids = batch.getChild('id');
    for (let row = 0; row < batch.numRows; row++) {
      if (ids.get(row) === 50) throw new RejectRow('no');
      ids.set(row, ids.get(row) + 1000);
    }
    return batch;
  });
  expect(result.values('id')).toEqual(many.filter(({ id }) => id !== 50).map(({ id }) => id + 1000));
});

test('a function that hangs is told of an abort, and is no longer waited for', async () => {
  const stop = new AbortController();
  let given: AbortSignal | undefined;
  const hang = (_batch, { signal }) => {
    given = signal;
    setImmediate(() => stop.abort(new Error('Cancelled')));
    return new Promise(() => {});
  };

  await expect(withFunction(hang, {}, { signal: stop.signal })).rejects.toThrow(/^Cancelled$/);
  expect(given!.aborted).toBe(true);
});

test('the error for a value of another type names its column, and not the value', async () => {
  const error = await custom(late((row) => ({ ...row, id: 'private' }))).catch((error) => error);
  expect(error.message).toContain('than Int32 in "id"');
  expect(`${error.message} ${error.cause}`).not.toContain('private');
});
