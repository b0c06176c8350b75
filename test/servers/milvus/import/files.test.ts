import { describe, expect, test } from 'vitest';
import { sliceRows } from '../../../../src/data/batches';
import { importFormatFor } from '../../../../src/milvus/import/files';
import { binlogsOf, connect, importTarget, outcomeOf, PLAIN_FIELDS } from '../../../support/importing';
import { batchOf, everyType, field, schemaOf, VECTORS } from '../../../support/typed-rows';

async function importAndReadBack(columns, content, format) {
  const clients = connect();
  const { collection, importer, stage } = await importTarget(clients, schemaOf(columns));
  expect(await outcomeOf(importer, await importer.submit(await stage(content, format)))).toMatchObject({
    state: 'done',
  });
  return binlogsOf(clients, collection).all();
}

const vec = Float32Array.of(1, 2);

describe.each(['parquet', 'mjson'])('a staged %s file', (format) => {
  test.each(Object.keys(VECTORS))('brings every scalar type and a %s into Milvus unchanged', async (vectorType) => {
    const server = await connect().milvus.server();
    const { columns: all, rows } = everyType(vectorType);
    const columns = all.filter((column) => importFormatFor(server, format, [column]).format === format);
    expect(all.length - columns.length).toBe(format === 'mjson' ? 1 : 0);

    const slice = sliceRows(batchOf(columns, [rows[1], ...rows, rows[0]]), 1, 4);
    const expected = rows.map((row) => Object.fromEntries(columns.map(({ name }) => [name, row[name]])));
    expect(await importAndReadBack(columns, slice, format)).toEqual(expected);
  });

  test('may hold JSON that is no object', async () => {
    const rows = ['[1,2]', '3', '"tea"', 'true', 'null'].map((document, id) => ({ id: BigInt(id), vec, document }));
    expect(await importAndReadBack([...PLAIN_FIELDS, field('document', 'JSON')], rows, format)).toEqual(rows);
  });
});

test('Milvus 2.3 rounds an array of doubles that comes as JSON, which is why Parquet is staged for one', async () => {
  const columns = [...PLAIN_FIELDS, field('doubles', 'Array', { elementType: 'Double', maxCapacity: 1 })];
  const [row] = await importAndReadBack(columns, [{ id: 1n, vec, doubles: [0.1] }], 'mjson');
  expect(row.doubles).toEqual([Math.fround(0.1)]);
});

test('vectors and lists stay with their rows across the row groups of a large file', async () => {
  const columns = [
    field('id', 'Int64'),
    field('vec', 'FloatVector', { dim: 512 }),
    field('tags', 'Array', { elementType: 'Int64', maxCapacity: 2 }),
  ];
  const rows = Array.from({ length: 13_000 }, (_, id) => ({
    id: BigInt(id),
    vec: new Float32Array(512).fill(id),
    tags: Array(id % 3).fill(BigInt(id)),
  }));
  const brief = ({ id, vec, tags }) => `${id} ${vec[0]} ${vec[511]} ${tags}`;
  expect((await importAndReadBack(columns, rows, 'parquet')).map(brief)).toEqual(rows.map(brief));
});
