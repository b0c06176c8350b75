import assert from 'node:assert/strict';
import mysql from 'mysql2/promise';
import { readMilvusCollection } from '../../dist/index.js';
import { FLAT, timed } from '../rig.mjs';

const EMBED = { type: 'embed', from: 'title', to: 'vec', model: { type: 'custom', name: 'instant', dim: 4 } };

/** A table of narrow rows with an indexed watermark, and a worker that has synced it once. */
async function synced(rig, rows, sync) {
  const table = rig.newName();
  const database = await mysql.createConnection(rig.addresses.mysql.url);
  rig.afterLine(() => database.query(`DROP TABLE ${table}`).finally(() => database.end()));
  await database.query(
    `CREATE TABLE ${table} (id BIGINT PRIMARY KEY, title VARCHAR(40) NOT NULL, stamp DATETIME(6) NOT NULL)`,
  );
  await database.query(
    `INSERT INTO ${table} SELECT seq, CONCAT('product ', seq), '2020-01-01' + INTERVAL seq SECOND FROM seq_1_to_${rows}`,
  );
  await database.query(`CREATE INDEX by_stamp ON ${table} (stamp)`);
  await database.query(`ANALYZE TABLE ${table}`);

  const sink = { type: 'milvus', collection: rig.newName(), index: FLAT };
  rig.afterLine(() => rig.drop(sink.collection));
  const job = { source: { type: 'mysql', table }, transforms: [EMBED], sink, sync };
  await (await rig.workers()).report({ ...job, chunkRows: 250_000, verify: 'none' });
  const worker = await rig.workers();

  async function run(expected, more, start) {
    const { report, ...figures } = await worker.report({ ...job, ...more }, start);
    for (const [count, value] of Object.entries(expected)) assert.equal(report[count], value, count);
    return { ...figures, rows, phases: report.secondsByPhase };
  }
  let edits = 0;
  async function oneChanged(more) {
    await database.query(`UPDATE ${table} SET title = 'edit ${++edits}', stamp = UTC_TIMESTAMP(6) WHERE id = 7`);
    return run({ written: 1, compared: 1 }, more);
  }
  /** As a bare client would. */
  const list = (columns) =>
    new Promise((resolve, reject) => {
      let count = 0;
      const query = database.connection.query({ sql: `SELECT ${columns} FROM ${table}`, rowsAsArray: true });
      query
        .on('result', () => count++)
        .on('error', reject)
        .on('end', () => resolve({ rows: count }));
    });
  return { job, run, oneChanged, list };
}

export async function sync(rig) {
  const [rows, tenth] = [rig.scaled(1_000_000), rig.scaled(100_000)];
  const watermark = { watermark: 'stamp' };
  const [large, small] = [await synced(rig, rows, watermark), await synced(rig, tenth, watermark)];
  const deleting = await synced(rig, rows, { ...watermark, deletes: true });
  // A worker's first job also loads its code.
  for (const each of [large, small, deleting]) await each.oneChanged();

  return {
    oneRow: () => large.oneChanged(),
    oneRowOfTenth: () => small.oneChanged(),
    nothing: () => large.run({ written: 0, deleted: 0 }),
    withDeletes: () => deleting.oneChanged(),
    listKeys: () => timed(() => deleting.list('id')),
    audit: () => large.run({ matching: rows, unchecked: 0 }, {}, 'audit'),
    readBoth: () =>
      timed(async () => {
        let stored = 0;
        for await (const { numRows } of readMilvusCollection(rig.config, { collection: large.job.sink.collection }))
          stored += numRows;
        assert.equal(stored, rows);
        return large.list('*');
      }),
  };
}

/** A sync without a watermark, in which nothing has changed. */
export async function compare(rig) {
  const contender = async (rows) => {
    const { run } = await synced(rig, rows, {});
    return () => run({ unchanged: rows });
  };
  return { tenth: await contender(rig.scaled(1_000_000)), ours: await contender(rig.scaled(10_000_000)) };
}
