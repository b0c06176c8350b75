import { expect, test } from 'vitest';
import { hashRows } from '../../../src/data/hash';
import { load } from '../../../src/milvus/collections';
import { createIndex } from '../../../src/milvus/indexes';
import { queryRows } from '../../../src/milvus/query';
import { upsert } from '../../../src/milvus/write';
import { connect, importTarget, outcomeOf } from '../../support/importing';
import { batchOf, everyType, schemaOf } from '../../support/typed-rows';

const RESPELT = {
  vec: Float32Array.of(-0, 7.038531e-26),
  single: -0,
  double: -0,
  text: '\ufeff\u2028',
  document:
    '{ "z": [1.0, 1E2, -0, 0.10, 18446744073709551615],\n"a": "\\u00e9\\/<\\ud83e\\uded6\\ud800", "b": 1, "b": 2 }',
};

test('a row hashes the same as it is sent and as Milvus gives it back, by upsert, Parquet and JSON', async () => {
  const every = everyType('FloatVector');
  // Milvus 2.3 really changes an array of doubles that comes as JSON.
  const fields = every.columns.filter((column) => column.elementType !== 'Double');
  const [byUpsert, byParquet, byJson] = [0, 10, 20].map((first) =>
    batchOf(
      fields,
      [...every.rows, { ...every.rows[0], ...RESPELT }].map((row, at) => ({ ...row, id: BigInt(first + at) })),
    ),
  );
  const clients = connect();
  const { milvus } = clients;
  const { name, importer, stage } = await importTarget(clients, schemaOf(fields));

  await upsert(milvus, { name, fields }, byUpsert);
  const imports = [await importer.submit(await stage(byParquet)), await importer.submit(await stage(byJson, 'mjson'))];
  for (const id of imports) expect(await outcomeOf(importer, id)).toMatchObject({ state: 'done' });
  await createIndex(milvus, name, 'vec', { params: { index_type: 'FLAT', metric_type: 'L2', params: '{}' } });
  await load(milvus, name);

  const sent = [byUpsert, byParquet, byJson].flatMap((batch) => [...hashRows(batch, fields)]);
  const stored = hashRows(await queryRows(milvus, name, fields, 'id >= 0'), fields);
  expect(new Set(stored)).toEqual(new Set(sent));
  expect(stored).toHaveLength(12);
});
