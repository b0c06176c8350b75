import { readdirSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { parseJson } from '../../../../src/data/json';
import { JobError } from '../../../../src/job/errors';
import { readBinlog } from '../../../../src/milvus/binlog/read-binlog';
import { listSegments } from '../../../../src/milvus/binlog/segments';
import { toError } from '../../../../src/milvus/status';
import { openStore } from '../../../../src/storage/open';
import { binlogsOf, connect, PLAIN_FIELDS, plainRows } from '../../../support/importing';
import { DELTA_LOGS, insertLogOf, NEWER_TYPES, parquetOf } from '../../../support/made-binlogs';
import { testConnections, uniqueName } from '../../../support/servers';
import { sharedData } from '../../../support/shared-data';
import { field, rowsOf, schemaOf } from '../../../support/typed-rows';

// No local server writes storage v2 or level-zero segments. Here the files are in the real S3, and the replies that
// list them are made up.

const TS = { name: 'ts', type: 'Int64', id: 1 };
const FLUSHED_AT = 2n ** 62n;

function madeUpCollection(fields, { id = '7', partitions = { 8: '_default', 9: 'other' } } = {}) {
  const usual = testConnections();
  const rootPath = uniqueName('root');
  const { milvus: real, connections } = connect({ milvus: { ...usual.milvus, rootPath }, bucket: usual.bucket });
  const root = openStore(connections, 'bucket', real.signal).folder(rootPath);
  onTestFinished(() => root.clear());

  const columns = fields.map((column, at) => ({ ...column, id: 100 + at }));
  const [infos, tasks] = [[], []];
  const replies = {
    DescribeCollection: {
      collectionID: id,
      schema: { fields: columns.map(({ name, id }) => ({ name, fieldID: `${id}` })) },
    },
    ShowPartitions: { partitionIDs: Object.keys(partitions), partitionNames: Object.values(partitions) },
    ListImportTasks: { tasks },
    Flush: { collSegIDs: {}, collFlushTs: { made: `${FLUSHED_AT}` } },
    GetFlushState: { flushed: true },
    GetPersistentSegmentInfo: { infos },
  };
  const milvus = { ...real, call: async (method) => replies[method] };

  /** Lists a segment, and gives the way to write its files. */
  function segment(segmentID, numRows, more = {}) {
    const info = {
      segmentID,
      collectionID: id,
      partitionID: '8',
      numRows,
      state: 'Flushed',
      storageVersion: '0',
      ...more,
    };
    infos.push(info);
    const path = `${id}/${info.partitionID}/${segmentID}`;
    return {
      insertLog: async (key, bytes) => root.write(`insert_log/${path}/${key}`, await bytes),
      deltaLog: async (bytes) => root.write(`delta_log/${path}/1`, await bytes),
    };
  }
  async function v1Segment(segmentID, rows, more = {}) {
    const files = segment(segmentID, rows.length, more);
    for (const column of [TS, ...columns]) await files.insertLog(`${column.id}/1`, insertLogOf(column, rows));
    return files;
  }
  const binlogs = binlogsOf({ milvus, connections }, { ...schemaOf(fields), id, name: 'made' });
  return { milvus, root, infos, tasks, columns, segment, v1Segment, binlogs };
}

const at = (ts, rows) => rows.map((row) => ({ ...row, ts }));
const idsOf = async (binlogs) => (await binlogs.all()).map(({ id }) => Number(id));

test('column groups of storage v2 line up by row number, however their files are cut, beside a segment of v1', async () => {
  const fields = [field('id', 'Int64'), ...NEWER_TYPES.map(([kind], index) => field(`c${index}`, kind.type, kind))];
  const rows = Array.from({ length: 30 }, (_, id) => ({
    id: BigInt(id),
    ...Object.fromEntries(NEWER_TYPES.map(([, values], index) => [`c${index}`, values[id % 3 === 0 ? 0 : 1]])),
  }));
  const { columns, segment, v1Segment, binlogs } = madeUpCollection(fields);
  await v1Segment('1', at(5n, rows.slice(25)));

  const v2 = segment('2', 25, { storageVersion: '2' });
  const [key, half, ...others] = columns;
  const part = (start, end) => at(5n, rows.slice(start, end));
  await v2.insertLog('0/1', parquetOf([key, TS], part(0, 25)));
  await v2.insertLog('1/9', parquetOf(others.toReversed(), part(0, 11)));
  await v2.insertLog('1/10', parquetOf(others.toReversed(), part(11, 25)));
  for (const [log, start, end] of [
    [1, 0, 3],
    [2, 3, 20],
    [3, 20, 25],
  ]) {
    await v2.insertLog(`101/${log}`, parquetOf([half], part(start, end)));
  }

  expect(await binlogs.all()).toEqual(rows);
  expect(await binlogs.all(7)).toEqual(rows);
  expect((await binlogs.split(7)).map((chunk) => chunk.rows)).toEqual([5, 6, 7, 6, 6]);
});

test.each(Object.keys(DELTA_LOGS))(
  'level-zero deletes spelled as %s reach their partition, or all',
  async (spelling) => {
    const { segment, v1Segment, binlogs } = madeUpCollection(PLAIN_FIELDS);
    const rows = plainRows(8);
    await v1Segment('1', at(10n, rows.slice(0, 6)));
    await v1Segment('2', at(10n, rows.slice(6)), { partitionID: '9' });
    const deletes = (...records) => DELTA_LOGS[spelling](records.map(([pk, ts]) => ({ pk: BigInt(pk), ts })));

    // Of these, 1 is an upsert's own delete, 2 came before the row, 3 after the flush, and 6 is in another partition.
    await segment('3', 0, { level: 'L0' }).deltaLog(
      deletes([0, 11n], [1, 10n], [2, 9n], [3, FLUSHED_AT + 1n], [6, 11n]),
    );
    await segment('4', 2, { level: 'L0', partitionID: '-1' }).deltaLog(deletes([4, 11n], [7, 11n]));
    expect(await idsOf(binlogs)).toEqual([1, 2, 3, 5, 6]);
  },
);

test('the segments of a failed import, which no query shows, are not read', async () => {
  const { tasks, v1Segment, binlogs } = madeUpCollection(PLAIN_FIELDS);
  const rows = plainRows(4);
  await v1Segment('1', at(10n, rows.slice(0, 2)));
  await v1Segment('2', at(10n, rows.slice(2)));
  tasks.push({ state: 'ImportCompleted', segmentIds: ['1'] }, { state: 'ImportFailed', segmentIds: ['2'], infos: [] });
  expect(await idsOf(binlogs)).toEqual([0, 1]);
});

test('a field that is newer than a segment is its default there, or null', async () => {
  const added = [field('note', 'VarChar', { nullable: true }), field('rank', 'Int64', { default: '9007199254740993' })];
  const { columns, segment, binlogs } = madeUpCollection([...PLAIN_FIELDS, ...added]);
  const old = segment('1', 2, { storageVersion: '2' });
  await old.insertLog('0/1', parquetOf([TS, ...columns.slice(0, 2)], at(1n, plainRows(2))));
  expect(await binlogs.all()).toEqual(plainRows(2).map((row) => ({ ...row, note: null, rank: 2n ** 53n + 1n })));
});

test('when files vanish in mid-chunk, the rest comes from the compacted segment, in the same order', async () => {
  const { root, infos, v1Segment, binlogs } = madeUpCollection(PLAIN_FIELDS);
  const rows = plainRows(7);
  const changed = (id, ts) => ({ id, vec: Float32Array.of(-1, -1), ts });
  await v1Segment('1', at(5n, rows.slice(0, 2)));
  await v1Segment('2', at(5n, rows.slice(2)));
  const chunks = await binlogs.split();
  expect(chunks).toHaveLength(1);

  // Since the split, 3 was deleted (an older row of it lingers), 4 overwritten, and 5 inserted again.
  infos.pop();
  await root.remove('insert_log/7/8/2/101/1');
  await v1Segment('3', [...at(5n, [rows[6], rows[5], rows[2]]), changed(3n, 1n), changed(4n, 9n), changed(5n, 9n)]);
  const overwritten = { id: 4n, vec: Float32Array.of(-1, -1) };
  expect(await binlogs.read(chunks)).toEqual([...rows.slice(0, 3), overwritten, ...rows.slice(5)]);
});

test('a listing that a compaction interrupts is asked for again', async () => {
  const { milvus, segment } = madeUpCollection(PLAIN_FIELDS);
  segment('1', 4);
  const interrupted = toError({ code: 600, reason: 'segment not found[segment=9]' }, 'Milvus', 'the listing');
  vi.spyOn(milvus, 'call').mockRejectedValueOnce(interrupted);
  expect(await listSegments(milvus, 'made')).toMatchObject([{ id: '1', rows: 4 }]);
});

describe('files that do not add up are a permanent error, never wrong rows', () => {
  const rows = at(1n, plainRows(4));
  const vec = { ...PLAIN_FIELDS[1], id: 101 };

  test.each([
    ['storage v3', ({ segment }) => segment('2', 1, { storageVersion: '3' }), /Segment 2 .* storage v3/],
    [
      'the leftover of a write',
      (_, files) => files.insertLog('101/2', insertLogOf(vec, rows)),
      /1\/101 holds 2 files, not 1/,
    ],
    [
      'too many rows',
      (_, files) => files.insertLog('1/1', insertLogOf(TS, rows, rows)),
      /counts 4 rows .* holds 8 rows/,
    ],
    [
      'a short field',
      (_, files) => files.insertLog('101/1', insertLogOf(vec, rows.slice(1))),
      /101\/1 is damaged: it holds 3 rows/,
    ],
    [
      'another type',
      (_, files) => files.insertLog('101/1', insertLogOf(TS, rows)),
      /101\/1 is damaged: .* FloatVector\(2\)/,
    ],
    ['a lost field', ({ root }) => root.remove('insert_log/7/8/1/101/1'), /no binlogs of the field "vec"/],
    ['a broken deltalog', (_, files) => files.deltaLog(Buffer.from('not a deltalog')), /delta_log\/7\/8\/1\/1/],
  ])('%s', async (_fault, spoil, message) => {
    const made = madeUpCollection(PLAIN_FIELDS);
    await spoil(made, await made.v1Segment('1', rows));
    const error = await made.binlogs.all().catch((caught) => caught);
    expect(error).toBeInstanceOf(JobError);
    expect(error.message).toMatch(message);
  });

  test('a file that is lost while its segment lives', async () => {
    const { root, v1Segment, binlogs } = madeUpCollection(PLAIN_FIELDS);
    await v1Segment('1', rows);
    const chunks = await binlogs.split();
    await root.remove('insert_log/7/8/1/101/1');
    await expect(binlogs.read(chunks)).rejects.toThrow('101/1 does not exist');
  });
});

const backup = sharedData('milvus/backup_demo/binlogs');

test.skipIf(!backup)('a backup of 2023 gives its 3,000 rows, less those that its deltalog names', async () => {
  const [id, partitionID, segmentID] = ['442958042415517552', '442958042415517553', '442958042415717570'];
  const fields = [
    field('id', 'Int64'),
    field('random', 'Double'),
    field('text', 'VarChar'),
    field('vec', 'FloatVector', { dim: 8 }),
  ];
  const { root, segment, binlogs } = madeUpCollection(fields, { id, partitions: { [partitionID]: '_default' } });
  segment(segmentID, 3000, { partitionID });
  for (const entry of readdirSync(backup, { recursive: true, withFileTypes: true })) {
    const path = join(entry.parentPath ?? entry.path, entry.name);
    if (entry.isFile() && path.includes(id)) await root.write(relative(backup, path), readFileSync(path));
  }

  const records = await rowsOf([field('val', 'VarChar')], readBinlog(join(backup, 'delta_log')));
  const deleted = new Set(records.map(({ val }) => BigInt(`${parseJson(val).pk}`)));
  expect(records).toHaveLength(15);
  const rows = await binlogs.all();
  expect(rows).toHaveLength(3000 - deleted.size);
  expect(rows.filter((row) => deleted.has(row.id))).toEqual([]);
});
