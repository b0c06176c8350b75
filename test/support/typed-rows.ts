import { dataOf, makeBatch } from '../../src/data/batches';
import { buildData } from '../../src/data/build';
import { valueReader } from '../../src/data/read';

/** Rows as plain values, to and from batches. */

export const field = (name: string, type: string, traits = {}) => ({ name, type, nullable: false, ...traits });

export function schemaOf(fields, traits = {}) {
  return {
    fields,
    primaryKey: fields[0].name,
    autoId: false,
    properties: {},
    partitions: [],
    functions: [],
    ...traits,
  };
}

export function batchOf(columns, rows) {
  const valuesOf = ({ name }) => rows.map((row) => row[name]);
  return makeBatch(columns.map((column) => [column.name, buildData(column, valuesOf(column))]));
}

function plainReader(column, data) {
  const read = valueReader(column, data);
  return column.type === 'Array' ? (row) => read(row) && [...read(row)] : read;
}

export async function rowsOf(columns, batches) {
  const rows = [];
  for await (const batch of batches) {
    const readers = columns.map((column) => [column.name, plainReader(column, dataOf(batch, column.name))]);
    for (let row = 0; row < batch.numRows; row++) {
      rows.push(Object.fromEntries(readers.map(([name, read]) => [name, read(row)])));
    }
  }
  return rows;
}

export const byId = (rows) => rows.toSorted((a, b) => (a.id < b.id ? -1 : 1));

const list = (name, elementType) => field(name, 'Array', { elementType, maxCapacity: 4, maxLength: 16 });

/** Each type that Milvus 2.3 has, with three awkward values. It allows one vector field, so that comes apart. */
const SCALARS = [
  [field('id', 'Int64'), [-(2n ** 63n) + 1n, 2n ** 53n + 1n, 2n ** 63n - 2n]],
  [field('flag', 'Bool'), [true, false, true]],
  [field('tiny', 'Int8'), [-128, 0, 127]],
  [field('small', 'Int16'), [-32_768, 1, 32_767]],
  [field('medium', 'Int32'), [-(2 ** 31), 2, 2 ** 31 - 1]],
  [field('single', 'Float'), [Math.fround(0.1), -3, Math.fround(1e-30)]],
  [field('double', 'Double'), [0.1, 1e21, -5e-324]],
  [field('text', 'VarChar', { maxLength: 64 }), ['', 'a "b" \\ \n<c>', '茶 🫖']],
  [field('document', 'JSON'), ['{}', '{"big":9007199254740993,"a":[1.5,null]}', '{"é":"<\\n>"}']],
  [list('flags', 'Bool'), [[true, false], [], [true]]],
  [list('tinies', 'Int8'), [[-128, 127], [], [0]]],
  [list('smalls', 'Int16'), [[-32_768], [], [1, 2]]],
  [list('mediums', 'Int32'), [[-1, 2 ** 31 - 1], [], [3]]],
  [list('larges', 'Int64'), [[2n ** 53n + 1n, -1n], [], [0n]]],
  [list('singles', 'Float'), [[0.5], [], [Math.fround(0.1), 2]]],
  [list('doubles', 'Double'), [[0.1], [], [1e300, -2]]],
  [list('texts', 'VarChar'), [['a', 'b'], [], ['', '茶']]],
  [field('$meta', 'JSON'), ['{"colour":"red"}', '{}', '{"n":9007199254740993}']],
];

export const VECTORS = {
  FloatVector: [2, [Float32Array.of(0.1, -1.25), Float32Array.of(0, 3), Float32Array.of(1e-30, 1e30)]],
  BinaryVector: [16, [Uint8Array.of(255, 1), Uint8Array.of(0, 0), Uint8Array.of(128, 7)]],
};

export function everyType(vectorType: keyof typeof VECTORS) {
  const [dim, vectors] = VECTORS[vectorType];
  const table = SCALARS.toSpliced(1, 0, [field('vec', vectorType, { dim }), vectors]);
  const columns = table.map(([column]) => column);
  const rows = [0, 1, 2].map((row) => Object.fromEntries(table.map(([{ name }, values]) => [name, values[row]])));
  return { columns, rows };
}
