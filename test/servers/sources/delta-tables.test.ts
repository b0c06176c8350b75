import { describe, expect, test } from 'vitest';
import digests from '../../fixtures/delta/digests.json';
import { digestOf, useDeltaTables } from '../../support/delta-archive';
import { sharedData } from '../../support/shared-data';

const archive = sharedData('delta.tar.gz');

/** The counts that the tables' origins state, by version or for the newest. */
const STATED = {
  'table-without-dv-small': { newest: 10 },
  'basic-with-inserts-deletes-checkpoint': { newest: 41, 4: 50, 10: 35 },
  'multi-part-checkpoint': { newest: 31 },
  'v2-checkpoint-parquet': { newest: 10 },
  'checkpoint-v2-table': { newest: 44, 6: 32, 8: 43 },
  'data-reader-partition-values': { newest: 3 },
  'delta-0.8.0-special-partition': { newest: 2 },
  'data-reader-array-primitives': { newest: 10 },
  'data-reader-timestamp_ntz': { newest: 9, 0: 0 },
  'type-widening': { newest: 2 },
  'table-with-columnmapping-mode-id': { newest: 6 },
  table_with_column_mapping: { newest: 5 },
  'dv-partitioned-with-checkpoint': { newest: 35, 0: 50, 7: 43 },
  'cdf-table-with-dv': { newest: 10, 0: 10, 1: 8, 2: 10, 3: 6, 4: 8, 5: 9 },
  'cdf-table-with-cdc-and-dvs': { newest: 5 },
};

describe.skipIf(!archive)('Delta tables that Spark and Databricks wrote', () => {
  const { read, copyOf } = useDeltaTables(archive);

  test.each(Object.entries(STATED))('%s has its stated counts', async (name, counts) => {
    for (const [version, count] of Object.entries(counts)) {
      const { lines, description } = await read(`delta/${name}`, version === 'newest' ? undefined : Number(version));
      expect(lines, `version ${version}`).toHaveLength(count);
      expect(description.sample.numRows > 0).toBe(count > 0);
    }
  });

  test.each(Object.keys(STATED))("every version of %s has the values that Python's deltalake reads", async (name) => {
    const ours = [];
    for (const version of digests[name].keys()) ours.push(digestOf(await read(`delta/${name}`, version)));
    expect(ours).toEqual(digests[name]);
  });

  test.each([
    ['basic-with-inserts-deletes-checkpoint', 10],
    ['multi-part-checkpoint', 1],
    ['v2-checkpoint-parquet', 2],
    ['checkpoint-v2-table', 6],
    ['checkpoint-v2-table', 8],
    ['dv-partitioned-with-checkpoint', 10],
  ])('%s is read from its checkpoint %i alone, in the order that its commits give', async (name, version) => {
    const checkpointed = copyOf(name, (file) => !/^\d+\.json$/.test(file) || Number.parseInt(file, 10) > version);
    const replayed = copyOf(name, (file) => !file.includes('.checkpoint.'));

    expect(digestOf(await read(checkpointed, version))).toBe(digests[name][version]);
    expect(digestOf(await read(checkpointed))).toBe(digests[name].at(-1));
    expect((await read(checkpointed)).lines).toEqual((await read(replayed)).lines);
    await expect(read(checkpointed, 0)).rejects.toThrow('lacks commits that version 0 needs');
  });

  test('a partition time without a zone is read as UTC, with a warning', async () => {
    const { description, rows } = await read('delta/data-reader-partition-values');
    expect(rows.map((row) => row.as_timestamp)).toContain('2021-09-08T11:11:11.000000Z');
    expect(description.warnings).toEqual([expect.stringMatching(/"as_timestamp".*UTC/)]);
  });
});
