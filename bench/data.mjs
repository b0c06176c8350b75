// The rows that every contender is given, and the sums by which its result is checked.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { dataOf, flatValues, vectorData, withColumn } from '../dist/data/batches.js';
import { openParquet } from '../dist/formats/parquet-read.js';
import { cached } from '../dist/storage/cache.js';
import { python } from './python.mjs';

/** A Parquet file of `id`, `text` and `vec`, as pyarrow writes one by default. It is made once. */
export async function vectorFile(rows, dim) {
  const name = `${rows}x${dim}`;
  const folder = await cached(`bench-data/${name}`, async (draft) => {
    const sums = await python('pymilvus', 'make_data', { path: join(draft, 'rows.parquet'), rows, dim });
    writeFileSync(join(draft, 'sums.json'), JSON.stringify(sums));
  });
  return {
    ...JSON.parse(readFileSync(join(folder, 'sums.json'), 'utf8')),
    dim,
    path: join(folder, 'rows.parquet'),
    source: { type: 'files', connection: 'data', path: `${name}/rows.parquet` },
  };
}

export function writeLines(path, rows) {
  writeFileSync(path, rows.map((row) => `${JSON.stringify(row)}\n`).join(''));
}

/** The batches of every Parquet file in a store whose key starts with `prefix`. */
export async function* readParquet(store, prefix) {
  for await (const file of store.list(prefix)) {
    if (file.key.endsWith('.parquet')) yield* (await openParquet(store, file)).read();
  }
}

/** Calls `visit` with the id and the vector of each row, and gives their number. */
export async function eachVector(batches, visit) {
  let rows = 0;
  for await (const batch of batches) {
    const [ids, vectors] = [dataOf(batch, 'id').values, dataOf(batch, 'vec')];
    const { valueOffsets, stride } = vectors;
    const values = valueOffsets ? vectors.children[0].values : flatValues(vectors);
    const start = (row) => valueOffsets?.[row] ?? row * stride;
    for (let row = 0; row < batch.numRows; row++) visit(Number(ids[row]), values.subarray(start(row), start(row + 1)));
    rows += batch.numRows;
  }
  return rows;
}

/** A sum over every bit of every vector, weighted by its id. The order of the rows does not matter. */
export async function digest(batches) {
  let sum = 0;
  const rows = await eachVector(batches, (id, vector) => {
    const words = new Int32Array(vector.buffer, vector.byteOffset, vector.length);
    let bits = 0;
    for (let at = 0; at < words.length; at++) bits = (bits + words[at]) | 0;
    sum = (sum + Math.imul(bits, 2 * id + 1)) >>> 0;
  });
  return { rows, digest: sum };
}

export function assertSame(found, { rows, digest }) {
  assert.deepEqual(
    { rows: found.rows, digest: found.digest },
    { rows, digest },
    'These are not the rows of the source.',
  );
}

/** Checks that there are `rows` vectors of `dim` numbers, and gives the mean of their squared lengths. */
export async function meanSquare(batches, rows, dim) {
  let sum = 0;
  const found = await eachVector(batches, (_, vector) => {
    assert.equal(vector.length, dim);
    for (let at = 0; at < dim; at++) sum += vector[at] * vector[at];
  });
  assert.equal(found, rows);
  assert.ok(sum > 0, 'The vectors are zero or not numbers.');
  return sum / rows;
}

/** The rows of a `vectorFile`, with the fields that their collection has. */
export async function* batchesOf(rig, { source, dim }) {
  for await (const batch of readParquet(rig.store('data'), source.path)) {
    const { valueOffsets, children } = dataOf(batch, 'vec');
    const values = children[0].values.subarray(valueOffsets[0], valueOffsets[batch.numRows]);
    yield withColumn(batch, 'vec', vectorData({ type: 'FloatVector', dim }, values));
  }
}

/** The same as objects, for libraries that take nothing else. */
export async function plainRowsOf(rig, file) {
  const rows = [];
  await eachVector(batchesOf(rig, file), (id, vector) => rows.push({ id, text: `row ${id}`, vec: [...vector] }));
  return rows;
}
