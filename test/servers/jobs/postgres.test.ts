import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { parse } from 'csv-parse/sync';
import { describe, test } from 'vitest';
import { postgres } from '../../../src/dev/servers/postgres';
import { withEnvironment } from '../../../src/engine/environment';
import { MilvusJobs } from '../../../src/index';
import { checkConnections } from '../../../src/operations/check-connections';
import { exactly, stored, useJobs, vectorOf } from '../../support/jobs';
import { postgresSchema, upTo } from '../../support/postgres';
import { sdk } from '../../support/sdk';
import { codePath, diskPath, servers, uniqueName } from '../../support/servers';
import { WorkerProcess } from '../../support/worker-process.mjs';

const env = useJobs();

async function tableOf(setUp: string) {
  const { name, sql } = await postgresSchema(setUp, env.after);
  return { source: { type: 'postgres', table: `${name}.t` }, sql };
}

/** The rows as psql shows them in UTC. */
async function psql(query: string) {
  const program = join(await postgres.install(() => {}), 'bin/psql');
  const args = ['--no-psqlrc', '--csv', '--pset=null=<null>', '--command', query, servers.postgres.url];
  const output = execFileSync(program, args, { env: { PGTZ: 'UTC', PGCLIENTENCODING: 'UTF8' } });
  return parse(output, { columns: true });
}

const same = (text) => text;
const iso = (text) => text.replace(' ', 'T').replace(/\+00$/, 'Z');
const elements = (text) => text.slice(1, -1).split(',');
const floats = (text) => elements(text).map((each) => Math.fround(Number(each)));
/** Big numbers as text, so that no parser rounds them. */
const json = (text) => JSON.parse(text.replace(/\d{16,}/g, '"$&"'));

/** By column: its type, two values, and how what psql shows is written in Milvus. */
const COLUMNS = {
  id: ['bigint PRIMARY KEY', ['-9223372036854775807', '9007199254740993'], same],
  price: ['numeric', ['12345678901234567890.000000000000000000010', 'NaN'], same],
  local: ['timestamp', ['2024-03-10 02:30:00.000001', '1969-12-31 23:59:59.999999'], iso],
  instant: ['timestamptz', ['2024-11-03 01:30:00.123456-05', '-infinity'], iso],
  day: ['date', ['infinity', '1582-10-10'], same],
  doc: ['jsonb', ['{"big": 9007199254740993, "é": [1.5, null]}', '{}'], json],
  counts: ['bigint[]', ['{9007199254740993,-1}', '{0}'], elements],
  gaps: ['int[]', ['{1,NULL,3}', '{NULL}'], (text) => elements(text).map((each) => JSON.parse(each.toLowerCase()))],
  mood: ['mood', ['so-so', 'happy'], same],
  amount: ['positive', ['1.50', '<null>'], same],
  code: ['uuid', ['A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11', '<null>'], same],
  title: ['text', ['café 茶 🫖\n"\\', ''], same],
  blob: ['bytea', ['\\x00ff10', '\\x'], (text) => Buffer.from(text.slice(2), 'hex').toString('base64')],
  dense: ['vector(3)', ['[0.1,-3.4e38,1e-30]', '[1,2,3]'], floats],
  half: ['halfvec(2)', ['[0.1,65504]', '[-1,0.5]'], floats],
  sparse: [
    'sparsevec(1000)',
    ['{1:0.1,1000:2}/1000', '{7:1}/1000'],
    // pgvector's text counts from 1, and Milvus from 0.
    (text) =>
      Object.fromEntries([...text.matchAll(/(\d+):([^,}]+)/g)].map(([, at, value]) => [at - 1, Math.fround(value)])),
  ],
  bits: [
    'bit(16)',
    ['1000000000000011', '0000000011111111'],
    (text) => text.match(/.{8}/g).map((byte) => Number.parseInt(byte, 2)),
  ],
};

describe.concurrent('a job from PostgreSQL', () => {
  test.for(['America/New_York', 'Asia/Kathmandu'])(
    'on a worker in %s stores what psql shows',
    async (TZ, { expect }) => {
      const columns = Object.entries(COLUMNS);
      const { source, sql } = await tableOf(`CREATE TYPE mood AS ENUM ('happy', 'so-so');
      CREATE DOMAIN positive AS numeric(5, 2) CHECK (VALUE > 0);
      CREATE TABLE t (${columns.map(([name, [type]]) => `${name} ${type}`)})`);
      for (const row of [0, 1]) {
        const values = columns.map(([, [, given]]) => (given[row] === '<null>' ? null : given[row]));
        await sql(`INSERT INTO t VALUES (${values.map((_, at) => `$${at + 1}`)})`, values);
      }
      const taskQueue = uniqueName('queue');
      const config = { taskQueue, staging: env.config.staging, connections: env.config.connections };
      const settings = { address: servers.temporal.address, config, log: join(diskPath, `${taskQueue}.log`) };
      const worker = new WorkerProcess({ ...settings, codePath }).start({ TZ });
      env.after(() => worker.kill());
      const sink = env.sink('lite', {
        schema: {
          gaps: { type: 'JSON' },
          half: { type: 'FloatVector' },
          bits: { type: 'Array', elementType: 'Int16' },
        },
      });

      const job = await new MilvusJobs(env.client, { taskQueue }).start({ source, sink, verify: 'full' });

      expect(await job.result()).toMatchObject({ written: 2, verified: 'full' });
      const shown = await psql(`SELECT * FROM ${source.table} ORDER BY id`);
      const parsed = (name, text) => [name, text === '<null>' ? null : COLUMNS[name][2](text)];
      const expected = shown.map((row) => Object.fromEntries(Object.entries(row).map((entry) => parsed(...entry))));
      const { rows } = await stored(sink);
      const docs = await storedJson(sink, 'doc');
      expect(rows.map((row, at) => ({ ...row, doc: json(docs[at]) }))).toEqual(expected);
    },
  );

  test.for([
    ['import', {}, [], 'L2'],
    ['upsert', {}, [{ type: 'pca', field: 'vec', dim: 2 }], 'L2'],
    ['upsert', { metric: 'IP' }, [], 'IP'],
  ])(
    'by %s, with %j and %j, gives a collection with the metric %s',
    async ([via, options, transforms, metric], { expect }) => {
      const { source } = await tableOf(`CREATE TABLE t (id int PRIMARY KEY, vec vector(3));
      CREATE INDEX ON t USING hnsw (vec vector_l2_ops); INSERT INTO t SELECT seq, ARRAY[seq, seq % 7, seq % 3] FROM ${upTo(50)}`);
      const sink = env.sink('milvus', { via, ...options });

      expect(await env.run({ source, transforms, sink, chunkRows: 25, verify: 'full' })).toMatchObject({
        written: 50,
        via,
      });

      const [{ params }] = (await sdk().describeIndex({ collection_name: sink.collection })).index_descriptions;
      expect(params).toContainEqual({ key: 'metric_type', value: metric });
    },
  );

  test.for([{}, { watermark: 'changed', overlap: 0 }])(
    'with the sync %j embeds only what changed',
    async (sync, { expect }) => {
      const { source, sql } =
        await tableOf(`CREATE TABLE t (id int PRIMARY KEY, text text, changed timestamptz DEFAULT clock_timestamp());
      INSERT INTO t SELECT seq, 'item ' || seq FROM ${upTo(20)}`);
      const { model, texts } = env.model();
      const job = {
        source: { ...source, columns: ['id', 'text'] },
        transforms: [{ type: 'embed', from: 'text', to: 'vec', model }],
        sink: env.sink(),
        sync: { ...sync, deletes: true },
        chunkRows: 8,
      };
      await env.run(job);
      texts.length = 0;
      await sql(
        "UPDATE t SET text = 'new', changed = now() WHERE id = 3; DELETE FROM t WHERE id = 4; INSERT INTO t VALUES (21, 'added')",
      );

      expect(await env.run(job)).toMatchObject({ written: 2, deleted: 1 });

      expect(texts.toSorted()).toEqual(['added', 'new']);
      const rows = await sql('SELECT id, text FROM t ORDER BY id');
      expect(await stored(job.sink)).toEqual(exactly(rows.map((row) => ({ ...row, vec: vectorOf(row.text) }))));
    },
  );
});

test('`doctor` names the versions of PostgreSQL and pgvector', async ({ expect }) => {
  const { postgres: database, disk } = env.config.connections;
  const config = { staging: { connection: 'disk' }, connections: { database, disk } };
  const checks = await withEnvironment(config, checkConnections);
  expect(JSON.stringify(checks)).toMatch(/PostgreSQL \d+.*, pgvector \d/);
});

/** A JSON field's text by rising key. The SDK would parse it, and round its big numbers. */
async function storedJson({ connection, collection }, field: string): Promise<string[]> {
  const client = sdk(connection);
  const request = { collection_name: collection, expr: 'id >= 0 or id < 0', output_fields: [field] };
  const channel = await client.channelPool.acquire();
  const { fields_data: data } = await promisify(channel.Query.bind(channel))(request, {
    deadline: new Date(Date.now() + 60_000),
  }).finally(() => client.channelPool.release(channel));
  const scalars = (name) => data.find(({ field_name }) => field_name === name).scalars;
  const rows = scalars('id').long_data.data.map((id, at) => [BigInt(id), `${scalars(field).json_data.data[at]}`]);
  return rows.sort(([a], [b]) => (a < b ? -1 : 1)).map(([, text]) => text);
}
