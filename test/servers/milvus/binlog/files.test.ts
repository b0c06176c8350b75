import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { afterAll, describe, expect, test } from 'vitest';
import { openParquetBytes } from '../../../../src/formats/parquet-read';
import { JobError } from '../../../../src/job/errors';
import { readDeletes, TIMESTAMP } from '../../../../src/milvus/binlog/deletes';
import { openBinlogFile } from '../../../../src/milvus/binlog/file';
import { readBinlog } from '../../../../src/milvus/binlog/read-binlog';
import { fieldIdsOf } from '../../../../src/milvus/binlog/segments';
import { DirectoryStore } from '../../../../src/storage/directory';
import { DELTA_LOGS, envelopeOf, insertLogOf, NEWER_TYPES, parquetOf } from '../../../support/made-binlogs';
import { sharedData } from '../../../support/shared-data';
import { field, rowsOf } from '../../../support/typed-rows';

const dir = mkdtempSync(join(tmpdir(), 'temporal-milvus-binlog-'));
afterAll(() => rmSync(dir, { recursive: true }));
const store = new DirectoryStore(dir, new AbortController().signal);

function saved(key, bytes) {
  mkdirSync(dirname(join(dir, key)), { recursive: true });
  writeFileSync(join(dir, key), bytes);
  return join(dir, key);
}
const valuesOf = async (kind, batches) => (await rowsOf([{ name: 'val', ...kind }], batches)).map(({ val }) => val);
const asRows = (values) => values.map((val) => ({ val }));
const INT64 = field('val', 'Int64');

describe('readBinlog', () => {
  test.each(NEWER_TYPES)('reads %j, and tells its type from the file', async (kind, values) => {
    const column = { name: 'val', nullable: false, ...kind };
    const path = saved('typed', await insertLogOf({ ...column, id: 101 }, asRows(values)));
    expect((await openBinlogFile(store, await store.stat('typed'))).column).toEqual(column);
    expect(await valuesOf(column, readBinlog(path))).toEqual(values);
  });

  test('reads a folder in the order of the log ids, every event of each, from disk or through a connection', async () => {
    saved('field/10', await insertLogOf(INT64, asRows([4n])));
    saved('field/9', await insertLogOf(INT64, asRows([1n, 2n]), asRows([3n])));
    saved('field/.9.crc', 'not a binlog');
    expect(await valuesOf(INT64, readBinlog(join(dir, 'field')))).toEqual([1n, 2n, 3n, 4n]);

    const config = { connections: { disk: { type: 'directory', path: dir } } };
    expect(await valuesOf(INT64, readBinlog(config, { path: '/field/' }))).toEqual([1n, 2n, 3n, 4n]);
  });

  test('says what is wrong with no file, mixed fields, plain Parquet and an encrypted file', async () => {
    saved('mixed/1', await insertLogOf(INT64, asRows([1n])));
    saved('mixed/2', await insertLogOf(field('val', 'Bool'), asRows([true])));
    const parquet = await parquetOf([INT64], asRows([1n]));
    for (const [path, message] of [
      [join(dir, 'absent'), /no binlog at .*absent/],
      [join(dir, 'mixed'), /mixed.2 holds Bool, and the files before it Int64/],
      [saved('plain', parquet), /plain is not a Milvus binlog. It is plain Parquet/],
      [saved('secret', envelopeOf([parquet], { extras: { edek: 'x' } })), /secret is encrypted/],
    ]) {
      await expect(valuesOf(INT64, readBinlog(path))).rejects.toThrow(message);
    }
  });

  test('a file that is cut short anywhere gives an error that names it', async () => {
    const whole = await insertLogOf(INT64, asRows([1n, 2n, 3n]));
    for (let length = 0; length < whole.length; length += length < 150 ? 1 : 29) {
      const reading = valuesOf(INT64, readBinlog(saved('cut', whole.subarray(0, length))));
      await expect(reading).rejects.toThrow(join(dir, 'cut'));
    }
  });

  test('any damaged byte of the envelope gives the same rows, or an error that names the file', async () => {
    const whole = await insertLogOf(field('val', 'VarChar'), asRows(['a', 'b']));
    const damage = fc.tuple(fc.nat(whole.indexOf('PAR1') - 1), fc.integer({ min: 1, max: 255 }));
    const property = fc.asyncProperty(damage, async ([at, bits]) => {
      const path = saved('damaged', whole.with(at, whole[at] ^ bits));
      await valuesOf({ type: 'VarChar' }, readBinlog(path)).then(
        (values) => expect(values).toEqual(['a', 'b']),
        (error) => expect(error instanceof JobError && error.message).toContain(path),
      );
    });
    await fc.assert(property, { seed: 4, numRuns: 60 });
  });
});

describe.each(Object.entries(DELTA_LOGS))('a deltalog spelled as %s', (spelling, write) => {
  const awkward = fc.constantFrom('","ts":1,"pk":"', '\uFEFFa', '1,2', '\\', '');
  const keys = {
    Int64: fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n),
    VarChar: fc.oneof(awkward, fc.string({ unit: 'grapheme' })),
  };

  test.each(spelling === 'text with a comma' ? ['Int64'] : ['Int64', 'VarChar'])(
    'gives exact %s keys',
    async (type) => {
      const key = field('pk', type);
      const records = fc.array(fc.record({ pk: keys[type], ts: fc.bigInt(0n, 2n ** 63n - 1n) }), { minLength: 1 });
      const property = fc.asyncProperty(records, async (deletes) => {
        const read = await rowsOf([key, TIMESTAMP], readDeletes(await write(deletes), 'log', key));
        expect(read).toEqual(deletes.map(({ pk, ts }) => ({ pk, [TIMESTAMP.name]: ts })));
      });
      await fc.assert(property, { seed: 4, numRuns: 8 });
    },
  );

  test('with keys of another type is an error that names it', async () => {
    const reading = readDeletes(await write([{ pk: 1n, ts: 2n }]), 'the/log', field('pk', 'VarChar'));
    await expect(rowsOf([], reading)).rejects.toThrow('The binlog the/log is damaged');
  });
});

const samples = sharedData('milvus');

describe.skipIf(!samples)("other projects' samples", () => {
  test('a binlog of vectors holds the bytes of its Parquet payload', async () => {
    const folder = join(samples, 'read_binlog_demo');
    const payload = await openParquetBytes(readFileSync(join(folder, 'vector_binlog.parquet')), 'payload');
    const expected = [];
    for await (const batch of payload.read()) expected.push(...batch.getChildAt(0));

    const vectors = await valuesOf({ type: 'FloatVector', dim: 8 }, readBinlog(join(folder, 'vector_binlog')));
    expect(vectors).toHaveLength(3000);
    expect(vectors.map((vector) => new Uint8Array(vector.buffer, vector.byteOffset, 32))).toEqual(expected);
  });

  test('the deltalog of a level-zero segment keeps every digit of its timestamps', async () => {
    const path = join(samples, 'l0_delta_log_for_testing');
    const texts = await valuesOf({ type: 'VarChar' }, readBinlog(path));
    const key = field('pk', JSON.parse(texts[0]).pkType === 5 ? 'Int64' : 'VarChar');
    const deletes = await rowsOf([TIMESTAMP], readDeletes(readFileSync(path), path, key));
    expect(deletes).toHaveLength(50);
    for (const [at, record] of deletes.entries()) expect(texts[at]).toContain(`"ts":${record[TIMESTAMP.name]},`);
  });

  test("the storage library's column groups are told apart by their field ids", async () => {
    const ids = [];
    for (const group of [0, 1, 2]) {
      const path = join(samples, `storage_column_groups/column_group_${group}.parquet`);
      ids.push(fieldIdsOf(await openParquetBytes(readFileSync(path), path)));
    }
    expect(ids).toEqual([['100', '102'], ['101'], ['103']]);
  });
});
