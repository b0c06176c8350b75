import { expect, test } from 'vitest';
import { batchFromRows } from '../../../src/data/from-rows';
import { serverOf } from '../../../src/milvus/server';
import { pickWriteMethod, whyUpsertIsFaster } from '../../../src/sinks/milvus/write-method';

const columns = [{ name: 'vec', type: 'FloatVector', dim: 256, nullable: false }];
const sample = batchFromRows([{ vec: new Array(256).fill(0.5) }], columns);

test.each([
  ['v2.3.5', 1_000_000, false, 'upsert'],
  ['v2.6.1', 100_000, false, 'upsert'],
  ['v2.6.1', 1_000_000, false, 'import'],
  ['v2.3.5', 4, true, 'import'],
])('`via: auto` on %s, for %i rows of 1 KB with autoId %s, is an %s', (version, rows, autoId, via) => {
  const upsertIsFaster = whyUpsertIsFaster(serverOf(version, false), { sample, rows });
  expect(pickWriteMethod({ via: 'auto', mode: 'merge' }, { autoId }, { upsertIsFaster }, 0)).toMatchObject({ via });
});
