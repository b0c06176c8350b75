import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { countRows } from '../../dist/milvus/query.js';
import { countActions } from '../actions.mjs';
import { FLAT } from '../rig.mjs';

const CHANGES_A_SECOND = 100;
const WRITING_MS = 20_000;
const IDLE_MS = 120_000;
const FOLLOWS = 10;

const DATABASES = {
  async mysql({ url }) {
    const connection = await mysql.createConnection(url);
    return { connection, vector: 'JSON', upTo: (last) => `seq_1_to_${last}` };
  },
  async postgres({ url }) {
    const connection = new pg.Pool({ connectionString: url, max: 1 });
    return { connection, vector: 'vector(4)', upTo: (last) => `generate_series(1, ${last}) AS seq` };
  },
};

async function until(isDone) {
  while (!(await isDone())) await sleep(50);
}

function deferred() {
  let resolve;
  const promise = new Promise((given) => {
    resolve = given;
  });
  return { promise, resolve };
}

async function contendersOf(rig, type) {
  const { connection, vector, upTo } = await DATABASES[type](rig.addresses[type]);
  rig.afterLine(() => connection.end());
  const rows = rig.scaled(200_000);
  const worker = await rig.workers();
  const insert = (table, ids, from = '') =>
    connection.query(`INSERT INTO ${table} SELECT ${ids}, CONCAT('product ', ${ids}), '[1, 2, 3, 4.5]' ${from}`);
  const jobOf = (table) => ({
    source: { type, table },
    sink: {
      type: 'milvus',
      collection: rig.newName(),
      via: 'upsert',
      index: FLAT,
      schema: { vec: { type: 'FloatVector', dim: 4 } },
    },
  });
  async function newTable() {
    const table = rig.newName();
    await connection.query(
      `CREATE TABLE ${table} (id BIGINT PRIMARY KEY, title VARCHAR(40) NOT NULL, vec ${vector} NOT NULL)`,
    );
    await insert(table, 0);
    return table;
  }
  /** Has `work` measure a follow of a new table that has one row. */
  async function following(work) {
    const table = await newTable();
    const job = { ...jobOf(table), sync: { deletes: true } };
    const { collection } = job.sink;
    const follow = await worker.jobs.follow(job);
    await until(async () => (await follow.progress()).follow?.position);
    const result = await work({ table, follow, count: () => countRows(rig.milvus, collection) });
    await worker.jobs.unfollow(follow.id);
    await rig.drop(collection);
    return result;
  }

  /** Rows come in the order of their ids, so a count tells which can be seen. */
  const lag = () =>
    following(async ({ table, count }) => {
      const [committed, lags, start] = [[], [], performance.now()];
      const changes = (CHANGES_A_SECOND * WRITING_MS) / 1000;
      async function write() {
        for (let id = 1; id <= changes; id++) {
          await sleep(start + (1000 * id) / CHANGES_A_SECOND - performance.now());
          await insert(table, id);
          committed.push(performance.now());
        }
      }
      async function look() {
        while (lags.length < changes) {
          const seen = Math.min((await count()) - 1, committed.length);
          while (lags.length < seen) lags.push(performance.now() - committed[lags.length]);
        }
      }
      await Promise.all([write(), look()]);
      lags.sort((a, b) => a - b);
      return {
        rows: changes,
        seconds: lags[Math.floor(0.95 * changes)] / 1000,
        medianSeconds: lags[changes / 2] / 1000,
      };
    });

  const catchUp = (changes) => () =>
    following(async ({ table, follow, count }) => {
      await follow.pause();
      await sleep(4000);
      await insert(table, 'seq', `FROM ${upTo(changes)}`);
      const result = await worker.measure(async () => {
        await follow.resume();
        // A count costs the server as much as the follow's own checks do, so it is not asked for often.
        while ((await count()) <= changes) await sleep(300);
      });
      return { ...result, rows: changes };
    });

  async function plain() {
    const table = await newTable();
    const job = jobOf(table);
    // As for the follow, the collection is there and loaded.
    await worker.run(job);
    await insert(table, 'seq', `FROM ${upTo(rows)}`);
    return worker.run({ ...job, verify: undefined }).finally(() => rig.drop(job.sink.collection));
  }

  const idle = () =>
    following(async ({ follow }) => {
      const result = await worker.measure(() => countActions(rig.client, follow.id, IDLE_MS));
      return {
        ...result,
        rows: 1,
        actionsAMinute: (result.actions * 60) / result.seconds,
        coreShare: result.cpuSeconds / result.seconds,
      };
    });

  async function besideTen() {
    const [started, done] = [[], deferred()];
    const follows = Array.from({ length: FOLLOWS }, () => following(() => started.push(true) && done.promise));
    await Promise.race([until(() => started.length === FOLLOWS), ...follows]);
    const result = await plain().finally(done.resolve);
    await Promise.all(follows);
    assert.equal(result.rows, rows + 1);
    return result;
  }

  return { lag, catchUp: catchUp(rows), plain, idle, besideTen, million: catchUp(rig.scaled(1_000_000)) };
}

export const followMysql = (rig) => contendersOf(rig, 'mysql');
export const followPostgres = (rig) => contendersOf(rig, 'postgres');
