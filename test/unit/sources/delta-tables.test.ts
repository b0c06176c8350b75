import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import digests from '../../fixtures/delta/tables.json';
import { digestOf, useDeltaTables } from '../../support/delta-archive';

// Spark wrote these tables, by make-tables.py.
const { read, copyOf } = useDeltaTables(join(__dirname, '../../fixtures/delta/tables.tar.gz'));

test.each(Object.keys(digests))("every version of %s has the values that Python's deltalake reads", async (name) => {
  const ours = [];
  for (const version of digests[name].keys()) ours.push(digestOf(await read(`delta/${name}`, version)));
  expect(ours).toEqual(digests[name]);
});

test.each(['checkpoint', 'multi-part-checkpoint', 'v2-checkpoint', 'deletion-vectors'])(
  '%s is read from its checkpoint, without the commits before it',
  async (name) => {
    const copy = copyOf(name, (file) => !/^0+[0-3]\.json$/.test(file));
    expect(digestOf(await read(copy, 3))).toBe(digests[name][3]);
    expect(digestOf(await read(copy))).toBe(digests[name][4]);
    await expect(read(copy, 0)).rejects.toThrow('lacks commits that version 0 needs');
  },
);

test('a checkpoint that lacks a part is not used', async () => {
  const copy = copyOf('multi-part-checkpoint', (file) => !file.includes('0000000002.0000000002'));
  expect(digestOf(await read(copy))).toBe(digests['multi-part-checkpoint'].at(-1));
});

test('a missing sidecar is an error, not a smaller table', async () => {
  const copy = copyOf('v2-checkpoint');
  rmSync(join(copy, '_delta_log/_sidecars'), { recursive: true });
  await expect(read(copy)).rejects.toThrow(/_sidecars.*which is gone/);
});

test('a changed byte in a deletion vector is an error that names its file', async () => {
  const copy = copyOf('deletion-vectors');
  for (const name of readdirSync(copy).filter((file) => file.startsWith('deletion_vector_'))) {
    const path = join(copy, name);
    const bytes = readFileSync(path);
    bytes[bytes.length - 6] ^= 1;
    writeFileSync(path, bytes);
  }
  await expect(read(copy)).rejects.toThrow(/deletion_vector_.*\.bin\) is damaged: its checksum is wrong/);
});
