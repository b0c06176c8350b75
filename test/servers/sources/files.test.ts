import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { parse } from 'csv-parse/sync';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Connections } from '../../../src/config/connections';
import { writeJson } from '../../../src/formats/json-write';
import { openStore } from '../../../src/storage/open';
import { bytesOf, folderWith, parquetOf } from '../../support/folders';
import { testConnections, uniqueName } from '../../support/servers';
import { sharedData } from '../../support/shared-data';
import { planSource, SUITE_COLUMNS, sourceSuite, suiteBatch } from '../../support/source-suite';

const csvLine = ({ id, text, score, vec }) => `${id},"${text.replaceAll('"', '""')}",${score},"[${vec}]"\n`;
const WRITERS = {
  parquet: (rows) => parquetOf(rows, SUITE_COLUMNS),
  json: (rows) => bytesOf(writeJson('mjson', SUITE_COLUMNS, [suiteBatch(rows)])),
  'jsonl.gz': async (rows) => gzipSync(await bytesOf(writeJson('jsonl', SUITE_COLUMNS, [suiteBatch(rows)]))),
  csv: (rows) => `id,text,score,vec\n${rows.map(csvLine).join('')}`,
};

for (const [extension, write] of Object.entries(WRITERS)) {
  sourceSuite(`a folder of .${extension} files on S3`, {
    connections: testConnections,
    async store(rows) {
      const connections = new Connections(testConnections());
      const path = uniqueName('files');
      const folder = openStore(connections, 'bucket', new AbortController().signal).folder(path);
      onTestFinished(() => folder.clear().finally(() => connections.close()));
      await folder.write(`a.${extension}`, await write(rows.slice(0, 4)));
      await folder.write(`b.${extension}`, await write(rows.slice(4)));
      return { type: 'files', connection: 'bucket', path };
    },
  });
}

test('5,000 files with names of 900 characters are all read, in a few chunks and with a small mark', async () => {
  const folder = folderWith();
  const deep = Array(4).fill('n'.repeat(220)).join('/');
  const ids = Array.from({ length: 5000 }, (_, id) => BigInt(id));
  for (const id of ids) folder.put(`${deep}/${String(id).padStart(12, '0')}.csv`, `id\n${id}`);
  const source = await planSource({ type: 'files', path: '**/*.csv' }, folder.specs, { sync: { deletes: false } });
  expect((await source.rows()).map(({ id }) => id)).toEqual(ids);
  expect(source.chunks).toHaveLength(5);
  expect(JSON.stringify(source.description.sync).length).toBeLessThan(5000 * 100);
});

const samples = sharedData('parquet');
const binlogs = sharedData('milvus/read_binlog_demo');
const rowsAt = async (folder, path) =>
  (await planSource({ type: 'files', path }, { disk: { type: 'directory', path: folder } })).rows();

describe.skipIf(!samples)("other writers' Parquet files", () => {
  const digests = JSON.parse(readFileSync(join(__dirname, '../../fixtures/parquet/digests.json'), 'utf8'));

  /** Spelt as digests.py spells it: the values in order, at any depth. */
  function spelt(value) {
    if (typeof value === 'string' && /^[[{]/.test(value)) return spelt(JSON.parse(value));
    if (typeof value === 'object' && value !== null) return `[${Object.values(value).map(spelt)}]`;
    return typeof value === 'number' && Number.isFinite(value) && !Number.isInteger(value)
      ? Math.floor(value * 2 ** 30)
      : String(value);
  }

  test.each(Object.entries(digests))('%s gives the values that pyarrow reads', async (name, digest) => {
    const text = (await rowsAt(samples, name)).map(spelt).join('\n');
    expect(createHash('sha1').update(text).digest('hex')).toBe(digest);
  });

  test.each(['delta_binary_packed', 'delta_byte_array'])('%s gives its published values', async (name) => {
    const expected = parse(readFileSync(join(samples, `${name}_expect.csv`)), { from: 2 });
    const rows = await rowsAt(samples, `${name}.parquet`);
    expect(rows.map((row) => Object.values(row).map((value) => String(value ?? '')))).toEqual(expected);
  });

  test('INT96 times beyond the range of nanoseconds stay right', async () => {
    expect((await rowsAt(samples, 'int96_from_spark.parquet')).map(({ a }) => a)).toEqual([
      '2024-01-01T20:34:56.123456Z',
      '2024-01-01T01:00:00.000000Z',
      '9999-12-31T03:00:00.000000Z',
      '2024-12-30T23:00:00.000000Z',
      null,
      '+290000-12-30T23:00:00.000000Z',
    ]);
  });
});

test.skipIf(!binlogs)('a binlog gives the vectors of its Parquet payload', async () => {
  const rows = await rowsAt(binlogs, 'vector_binlog');
  const payload = await rowsAt(binlogs, 'vector_binlog.parquet');
  expect(rows).toHaveLength(3000);
  expect(rows).toEqual(payload.map(({ val }) => ({ val: [...new Float32Array(Uint8Array.from(val).buffer)] })));
});
