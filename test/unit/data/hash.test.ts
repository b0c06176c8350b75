import { expect, test } from 'vitest';
import { makeBatch } from '../../../src/data/batches';
import { buildData } from '../../../src/data/build';
import { hashRows } from '../../../src/data/hash';
import { packSparse } from '../../../src/data/sparse';
import { columnOf, slicedData } from '../../support/columns';

function hashes(type: string, values: unknown[], build = slicedData) {
  const column = columnOf(type);
  return [...hashRows(makeBatch([['value', build(column, values)]]), [column])];
}

const DISTINCT = {
  Bool: [true, false],
  Int8: [-1, 0],
  Int32: [1, 0, 0x6e75_6c6c],
  Int64: [2n ** 53n + 1n, 2n ** 53n, 0n, -(2n ** 63n)],
  Float: [0.1, 0],
  Double: [0.1, 0, 0.10000000000000002],
  VarChar: ['café 茶', '', '\0', '\0\0', 'null'],
  JSON: ['{"b":[1.50,"é"],"a":9007199254740993}', '{"b":[1.50,"é"],"a":9007199254740992}', '1', '"1"', '{}', '{'],
  'Array<VarChar>': [['a', 'b'], ['ab'], ['ab', ''], [], [null]],
  'Array<Float>': [[1, 2], [2, 1], [0], []],
  'FloatVector(2)': [
    [1, 2],
    [2, 1],
    [-1, -2],
    [0, 0],
  ],
  'Float16Vector(2)': [
    [0x3c00, 0],
    [0, 0x3c00],
    [0, 0],
  ],
  'Int8Vector(5)': [
    [-1, 2, 3, 4, -5],
    [-1, 2, 3, 4, 5],
  ],
  'BinaryVector(16)': [
    [255, 1],
    [0, 0],
  ],
  SparseFloatVector: [packSparse([[3, 0.5]]), packSparse([[4, 0.5]]), packSparse([])],
};

test.each(Object.entries(DISTINCT))(
  'different values of %s, and null, hash differently, in a slice or not',
  (type, values) => {
    const found = hashes(type, [...values, null]);
    expect(new Set(found).size).toBe(values.length + 1);
    expect(hashes(type, [...values, null], buildData)).toEqual(found);
  },
);

test('hashes never change, because receipts and sync state store them', () => {
  const firsts = Object.entries(DISTINCT).map(([type, [value]]) => `${type} ${hashes(type, [value])[0].toString(16)}`);
  expect([...firsts, hashes('Bool', [null])[0].toString(16)]).toMatchInlineSnapshot(`
    [
      "Bool 8df76ebc078b8e15",
      "Int8 51503524d043559",
      "Int32 8df76ebc078b8e15",
      "Int64 15509de1c1ff3967",
      "Float bb47cda3a6687d4f",
      "Double 2a76c6e28c8c416b",
      "VarChar 71667d75972aa3ec",
      "JSON 9f808c41be06594d",
      "Array<VarChar> b8cf46cb2bf0426a",
      "Array<Float> 1e84df4e8b7e267a",
      "FloatVector(2) 4cb074237a792073",
      "Float16Vector(2) 8b82621757cea312",
      "Int8Vector(5) c22c151b90e18ec7",
      "BinaryVector(16) fdba01d649072bc2",
      "SparseFloatVector 181898e63340f2f3",
      "f065924e5c3070a0",
    ]
  `);
});

test.each([
  ['Float', 0, -0],
  ['Double', 0, -0],
  ['Array<Double>', [0], [-0]],
  ['FloatVector(2)', [0, 1], [-0, 1]],
  ['BFloat16Vector(2)', [0, 1], [0x8000, 1]],
  ['SparseFloatVector', packSparse([[1, 0]]), packSparse([[1, -0]])],
  ['JSON', '{"a":[1,0,0.5],"b":"<é/"}', '{ "b": "\\u003c\\u00e9\\/",\n"a": [1.0, -0, 5e-1] }'],
  ['JSON', '{"n":9007199254740993,"x":100}', '{"x":1E2,"n":9007199254740993}'],
])('a %s that Milvus spells another way hashes the same (%#)', (type, sent, stored) => {
  expect(hashes(type, [stored])).toEqual(hashes(type, [sent]));
});

test('a value that moves to the next column changes the hash', () => {
  const columns = ['a', 'b'].map((name) => columnOf('VarChar', { name }));
  const values = { a: ['xy', 'x', null, 'xy'], b: ['', 'y', 'xy', null] };
  const batch = makeBatch(columns.map((column) => [column.name, buildData(column, values[column.name])]));
  expect(new Set(hashRows(batch, columns)).size).toBe(4);
});

test('vectors that differ in any one or two bits have different hashes', () => {
  const flipped = (...bits: number[]) => {
    const floats = Float32Array.of(0.5, -1.25, 3, 0.1, 7, 1e-3);
    for (const bit of new Set(bits)) new Uint8Array(floats.buffer)[bit >> 3] ^= 1 << (bit & 7);
    return floats;
  };
  const vectors = [flipped()];
  for (let first = 0; first < 192; first++)
    for (let second = 0; second <= first; second++) vectors.push(flipped(first, second));
  expect(new Set(hashes('FloatVector(6)', vectors)).size).toBe(vectors.length);
});
