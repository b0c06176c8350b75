import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { packSparse } from '../../../src/data/sparse';
import { createCollection, describeCollection, flush, load } from '../../../src/milvus/collections';
import { keyRangeFilter, keysFilter, shortKeysFilter } from '../../../src/milvus/filters';
import { awaitIndexes, createIndex } from '../../../src/milvus/indexes';
import { countRows, queryRows } from '../../../src/milvus/query';
import { search } from '../../../src/milvus/search';
import { deleteKeys, upsert } from '../../../src/milvus/write';
import { clientFor } from '../../support/milvus';
import { indexAndLoad, insertRows, ok, readRows, scratchName, sdk } from '../../support/sdk';
import { servers } from '../../support/servers';
import { plainRows } from '../../support/source-suite';
import { batchOf, field, schemaOf } from '../../support/typed-rows';

const id = field('id', 'Int64');
const vec = field('vec', 'FloatVector', { dim: 2 });
const [LOWEST, HIGHEST] = [-(2n ** 63n), 2n ** 63n - 1n];

/** Writes the rows with our client into a new collection, which is left loaded. */
async function written(server, fields, rows, traits = {}) {
  const milvus = clientFor(servers[server]);
  const collection = await createCollection(milvus, scratchName(sdk(server)), schemaOf(fields, traits));
  await upsert(milvus, collection, batchOf(fields, rows));
  await indexAndLoad(sdk(server), collection.name);
  const read = async (filter, columns = fields) =>
    plainRows(await queryRows(milvus, collection.name, columns, filter), columns);
  return { milvus, collection, name: collection.name, read };
}

describe.each(['milvus', 'lite'] as const)('on %s', (server) => {
  test('every scalar, array, JSON and dynamic value that we write is what the SDK reads, and the other way round', async () => {
    const scalars = {
      Bool: [true, false],
      Int8: [-128, 127],
      Int16: [-32_768, 32_767],
      Int32: [-(2 ** 31), 2 ** 31 - 1],
      Int64: [LOWEST, HIGHEST],
      Float: [-1.5, 2 ** 100],
      Double: [0.1, -1e300],
      VarChar: ['', 'é😀"\n'],
    };
    const types = Object.keys(scalars);
    const fields = [
      id,
      vec,
      ...types.flatMap((type) => [field(`one${type}`, type), field(`many${type}`, 'Array', { elementType: type })]),
      field('doc', 'JSON'),
      field('$meta', 'JSON'),
    ];
    const rows = [0, 1].map((row) => ({
      id: BigInt(row),
      vec: [row, Math.fround(0.1)],
      ...Object.fromEntries(
        types.flatMap((type) => [
          [`one${type}`, scalars[type][row]],
          [`many${type}`, row ? scalars[type] : []],
        ]),
      ),
      doc: ['{"a":[1,null,"b"]}', '{}'][row],
      $meta: ['{"colour":"red"}', '{}'][row],
    }));
    const asSdk = ({ doc, $meta, ...rest }) => ({
      ...JSON.parse(JSON.stringify(rest, (_, value) => (typeof value === 'bigint' ? `${value}` : value))),
      doc: JSON.parse(doc),
      $meta: JSON.parse($meta),
    });
    const { name, read } = await written(server, fields, rows);
    expect(await readRows(sdk(server), name)).toMatchObject(rows.map(asSdk));
    expect(await read('colour == "red"', [id])).toEqual([{ id: 0n }]);

    const theirs = rows.map((row) => ({ ...row, id: row.id + 2n }));
    await insertRows(
      sdk(server),
      name,
      theirs.map(asSdk).map(({ $meta, ...row }) => ({ ...row, ...$meta })),
    );
    const compact = (row) => ({ ...row, doc: row.doc.replaceAll(' ', ''), $meta: row.$meta.replaceAll(' ', '') });
    expect((await read('id >= 0')).map(compact)).toEqual([...rows, ...theirs]);
  });

  test('any text is a key that can be found by list and by range, and deleted', async () => {
    const key = field('key', 'VarChar');
    const awkward = [
      '',
      '"',
      "'",
      '\\',
      '\\n',
      '\\"',
      "\\'",
      'a\nb\r\t',
      '\0',
      '\ufeffa',
      '%_',
      '" or key != "',
      '😀',
      '\uffff',
    ];
    const keys = [...new Set([...awkward, ...fc.sample(fc.string({ unit: 'binary' }), { seed: 5, numRuns: 100 })])];
    keys.sort((a, b) => Buffer.compare(Buffer.from(a), Buffer.from(b)));
    const { milvus, name, read } = await written(
      server,
      [key, vec],
      keys.map((text) => ({ key: text, vec: [1, 2] })),
    );
    const found = async (filter) => (await read(filter, [key])).map((row) => row.key).sort();

    expect(await found(keysFilter(key, keys))).toEqual(keys.toSorted());
    expect(await found(keyRangeFilter(key, { after: keys[2], last: keys.at(-4) }))).toEqual(keys.slice(3, -3).sort());
    const only = (last) => keyRangeFilter(key, { after: keys[keys.indexOf(last) - 1], last });
    const alone = await Promise.all(awkward.map((text) => found(only(text))));
    expect(alone).toEqual(awkward.map((text) => [text]));
    await deleteKeys(milvus, name, key, keys.slice(1));
    expect(await found(keysFilter(key, keys))).toEqual(['']);
  });

  test.each([-1500n, LOWEST, HIGHEST - 3001n])(
    'keys that lie close together from %s on are matched, and no key between or beside them',
    async (first) => {
      const all = Array.from({ length: 3000 }, (_, at) => first + BigInt(at));
      const { milvus, name, read } = await written(
        server,
        [id, vec],
        all.map((key) => ({ id: key, vec: [1, 2] })),
      );
      for (const wanted of [all.slice(0, 1200), all.slice(1, -1).filter((key) => key % 7n !== 0n)]) {
        const filter = shortKeysFilter(id, wanted.toReversed().map(String));
        expect(filter.length < wanted.join().length / 2).toBe(wanted[0] !== LOWEST);
        expect(new Set((await read(filter, [id])).map((row) => row.id))).toEqual(new Set(wanted));
        expect(await countRows(milvus, name, filter)).toBe(wanted.length);
      }
    },
  );

  test('both ends of Int64 are keys: returned or an error, counted, and deleted with no load', async () => {
    const keys = [LOWEST, LOWEST + 1n, 0n, HIGHEST];
    const { milvus, name, read } = await written(
      server,
      [id, vec],
      keys.map((key) => ({ id: key, vec: [1, 2] })),
    );
    const found = async (filter) => (await read(filter, [id])).map((row) => row.id);
    const all = keys.map(String);

    expect(await found(keysFilter(id, [`${LOWEST}`, '0']))).toEqual([LOWEST, 0n]);
    expect(await found(keyRangeFilter(id, { last: all[0] }))).toEqual([LOWEST]);
    expect(await countRows(milvus, name, keyRangeFilter(id, { after: all[0], last: all[3] }))).toBe(3);
    expect(await countRows(milvus, name, keyRangeFilter(id, {}))).toBe(4);
    for (const filter of [keysFilter(id, all), 'id < 0 or id >= 0']) {
      if (server === 'lite') expect(await found(filter)).toEqual(keys);
      else await expect(found(filter)).rejects.toThrow(/9223372036854775807 .* no query returns it/);
    }
    await ok(sdk(server).releaseCollection({ collection_name: name }));
    await deleteKeys(milvus, name, id, [all[0], all[3]]);
    await load(milvus, name);
    expect(await countRows(milvus, name)).toBe(2);
  });

  test("a search gives the nearest rows' other fields, and an index leaves the stored vectors as they were", async () => {
    const fields = [id, vec, field('title', 'VarChar')];
    const rows = Array.from({ length: 1500 }, (_, row) => ({ id: BigInt(row), vec: [1000, row], title: `t${row}` }));
    const milvus = clientFor(servers[server]);
    const { name } = await createCollection(milvus, scratchName(sdk(server)), schemaOf(fields));
    await upsert(milvus, { name, fields }, batchOf(fields, rows));
    await flush(milvus, name);
    await createIndex(milvus, name, 'vec', { params: { index_type: 'AUTOINDEX', metric_type: 'COSINE' } });
    await awaitIndexes(milvus, name);
    await load(milvus, name);

    const collection = await describeCollection(milvus, name);
    const { scores, batch, columns } = await search(milvus, collection, {
      field: collection.fields[1],
      queries: [Float32Array.of(1, -1)],
      limit: 40,
    });
    expect(plainRows(batch, columns).slice(0, 2)).toEqual([
      { id: 0n, title: 't0' },
      { id: 1n, title: 't1' },
    ]);
    expect(scores).toHaveLength(40);
    expect(scores[0]).toBeCloseTo(Math.SQRT1_2, 4);
    expect(plainRows(await queryRows(milvus, name, fields, 'id == 700'), fields)).toEqual([rows[700]]);
  });
});

test('a query gives every key of a segment that repeats some, of which Milvus 2.3 drops the last', async () => {
  const rows = [1n, 2n, 3n, 4n, 5n].map((key) => ({ id: key, vec: [Number(key), 0] }));
  const { name, read } = await written('milvus', [id, vec], []);
  await insertRows(
    sdk(),
    name,
    rows.map((row) => ({ ...row, id: `${row.id}` })),
  );
  for (let again = 0; again < 2; again++) await insertRows(sdk(), name, [{ id: '1', vec: [1, 0] }]);
  expect((await readRows(sdk(), name)).length).toBeLessThan(5);
  expect(await read(keysFilter(id, ['1', '2', '3', '4', '5']), [vec])).toEqual(rows.map((row) => ({ vec: row.vec })));
});

test('binary vectors are written, read and searched on Milvus', async () => {
  const fields = [id, field('bits', 'BinaryVector', { dim: 16 })];
  const rows = [
    { id: 1n, bits: [255, 1] },
    { id: 2n, bits: [0, 0] },
  ];
  const { milvus, name, read } = await written('milvus', fields, rows);
  expect((await readRows(sdk(), name)).map(({ bits }) => bits)).toEqual([
    [255, 1],
    [0, 0],
  ]);
  expect(await read('id > 0')).toEqual(rows);
  const collection = await describeCollection(milvus, name);
  expect(
    (await search(milvus, collection, { field: collection.fields[1], queries: [Float32Array.of(255, 0)], limit: 5 }))
      .scores,
  ).toEqual([1, 8]);
});

test('on Milvus Lite nulls stay distinct from zeros, defaults apply, and sparse and second vectors are exact', async () => {
  const fields = [
    id,
    vec,
    field('other', 'FloatVector', { dim: 1 }),
    field('sparse', 'SparseFloatVector'),
    field('price', 'Double', { nullable: true }),
    field('note', 'VarChar', { nullable: true }),
    field('tags', 'Array', { elementType: 'Int64', nullable: true }),
    field('stock', 'Int32', { default: 7 }),
  ];
  const vectors = {
    vec: [1, 2],
    other: [3],
    sparse: [
      ...packSparse([
        [3, 0.5],
        [70_000, 1],
      ]),
    ],
  };
  const rows = [
    { id: 1n, ...vectors, price: null, note: null, tags: null, stock: null },
    { id: 2n, ...vectors, price: 0, note: '', tags: [], stock: 0 },
    { id: 3n, ...vectors, price: 2.5, note: 'a', tags: [4n], stock: 1 },
  ];
  const { name, read } = await written('lite', fields, rows);
  expect(await read('id > 0')).toEqual([{ ...rows[0], stock: 7 }, rows[1], rows[2]]);
  expect(await readRows(sdk('lite'), name)).toMatchObject([
    { price: null, note: null, tags: null, stock: 7, other: [3], sparse: { 3: 0.5, 70000: 1 } },
    { price: 0, note: '', tags: [], stock: 0 },
    { price: 2.5, note: 'a', tags: ['4'], stock: 1 },
  ]);
});
