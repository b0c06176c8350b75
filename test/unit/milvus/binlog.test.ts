import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { readDeletes, TIMESTAMP } from '../../../src/milvus/binlog/deletes';
import { readBinlog } from '../../../src/milvus/binlog/read-binlog';
import { field, rowsOf } from '../../support/typed-rows';

const pathOf = (name) => join(__dirname, '../../fixtures/binlog', `${name}.binlog`);
const valuesOf = async (name, kind) =>
  (await rowsOf([{ name: 'val', ...kind }], readBinlog(pathOf(name)))).map(({ val }) => val);

// The values are those that make.mjs, beside the files, gave to Milvus.
describe('binlogs that Milvus wrote', () => {
  test.each([
    ['id', { type: 'Int64' }, [1n, 2n, 9007199254740993n]],
    [
      'vec',
      { type: 'FloatVector', dim: 2 },
      [Float32Array.of(0.5, -1.25), Float32Array.of(0, 3), Float32Array.of(8, 9)],
    ],
    ['flag', { type: 'Bool' }, [true, false, true]],
    ['tiny', { type: 'Int8' }, [-128, 0, 127]],
    ['score', { type: 'Double' }, [0.1, 1e21, -2]],
    ['text', { type: 'VarChar' }, ['', '茶', 'tea']],
    ['document', { type: 'JSON' }, ['{}', '{"a":[1]}', '{}']],
    ['tags', { type: 'Array', elementType: 'VarChar' }, [['a', 'b'], [], ['']]],
  ])('the insert log of %s gives the values that were inserted', async (name, kind, values) => {
    expect(await valuesOf(name, kind)).toEqual(values);
  });

  test('the deltalog gives the deleted keys, at a time after their insert', async () => {
    const key = field('id', 'Int64');
    const deletes = await rowsOf([key, TIMESTAMP], readDeletes(readFileSync(pathOf('deletes')), 'deletes', key));
    const [insertedAt] = await valuesOf('timestamp', { type: 'Int64' });

    expect(new Set(deletes.map(({ id }) => id))).toEqual(new Set([2n, 9007199254740993n]));
    for (const record of deletes) expect(record[TIMESTAMP.name]).toBeGreaterThan(insertedAt);
  });
});
