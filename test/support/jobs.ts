import { createHash } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { NativeConnection, Worker } from '@temporalio/worker';
import mysql from 'mysql2/promise';
import { afterAll, beforeAll, vi } from 'vitest';
import { readRejects } from '../../src/engine/chunk/rejects';
import { withEnvironment } from '../../src/engine/environment';
import { MilvusJobs, MilvusPlugin } from '../../src/index';
import { previewJob } from '../../src/operations/preview';
import { rollback } from '../../src/operations/rollback';
import { listVersions } from '../../src/operations/versions';
import { countStored, dropCollection, readRows, sdk } from './sdk';
import { codePath, diskPath, servers, testConnections, uniqueName } from './servers';

/** A client, a task queue and a configuration for the tests of one file. With `worker`, also a worker in this process. */
export function useJobs({
  worker = true,
  connections = () => ({}),
  sources = {},
  keysPerBucket = undefined,
  sliceMs = undefined,
  slots = 12,
  ...functions
} = {}) {
  const taskQueue = uniqueName('queue');
  const cleanUps = [];
  const [transforms, embedders] = [{ ...functions.transforms }, { ...functions.embedders }];
  const env = {
    taskQueue,
    config: undefined,
    client: undefined as Client,
    jobs: undefined as MilvusJobs,

    async run(job, options?) {
      return (await env.jobs.start(job, options)).result();
    },

    /** What `plan` shows. */
    plan: (input, more = {}) =>
      withEnvironment(env.config, (environment) =>
        previewJob(environment, { workflow: 'milvusTransfer', input, ...more }),
      ),

    rebuild: async (job, options?) => (await env.jobs.rebuild(job, options)).result(),
    promote: async ({ collection, connection }, options?) =>
      (await env.jobs.promote(collection, { connection, ...options })).result(),
    rollback: (sink) => withEnvironment(env.config, (environment) => rollback(environment, sink)),
    versions: (sink) => withEnvironment(env.config, (environment) => listVersions(environment, sink)),

    /** Schedules a job, and gives a function that has the schedule run it now and gives the report. */
    async schedule(job) {
      const schedule = await env.jobs.schedule(job, { every: '1000h', id: uniqueName('schedule') });
      cleanUps.push(() => schedule.delete());
      return async function tick() {
        const before = (await schedule.describe()).info.numActionsTaken;
        await schedule.trigger('BUFFER_ALL');
        const { info } = await until(async () => {
          const now = await schedule.describe();
          return now.info.numActionsTaken > before && now;
        });
        return env.jobs.get(info.recentActions.at(-1).action.workflow.workflowId).result();
      };
    },

    /** The error of a job that must fail. */
    async failure(job, options?) {
      return errorOf((await env.jobs.start(job, options)).result());
    },

    /** A sink whose collection, with any versions of it, is dropped after the file's tests. */
    sink(connection: 'milvus' | 'lite' = 'lite', options = {}) {
      const collection = uniqueName('job');
      cleanUps.push(async () => {
        await dropCollection(sdk(connection), collection);
        const { data } = await sdk(connection).listCollections();
        for (const { name } of data) if (name.startsWith(collection)) await dropCollection(sdk(connection), name);
      });
      return { type: 'milvus', connection, collection, ...options };
    },

    /** A MySQL table that is dropped after the file's tests, and a way to run SQL with `?` for its name. */
    async table(columns: string, rows = []) {
      const table = uniqueName('job');
      const pool = mysql.createPool({ uri: servers.mysql.url, supportBigNumbers: true, connectionLimit: 1 });
      const sql = async (statement: string, ...values) => (await pool.query(statement.replace('?', table), values))[0];
      cleanUps.push(() => sql('DROP TABLE ?').finally(() => pool.end()));
      await sql(`CREATE TABLE ? (${columns})`);
      for (let start = 0; start < rows.length; start += 5000)
        await sql('INSERT INTO ? VALUES ?', rows.slice(start, start + 5000));
      return { source: { type: 'mysql', connection: 'mysql', table }, sql };
    },

    /** A `custom` step that runs this function. */
    step(transform) {
      const name = uniqueName('step');
      transforms[name] = transform;
      return { type: 'custom', name };
    },

    /** A step that awaits `act` with the first id of each batch but the sample, and passes the rows on. */
    watch(act) {
      let isSample = true;
      return env.step(async (batch) => {
        if (!isSample) await act(Number(batch.getChild('id').get(0)));
        isSample = false;
        return batch;
      });
    },

    /** A `custom` model that embeds with this function, and the texts that it has been given. */
    model(embed = vectorOf) {
      const [name, texts] = [uniqueName('model'), []];
      embedders[name] = (given) => {
        for (const text of given) texts.push(text);
        return given.map((text) => embed(text));
      };
      return { model: { type: 'custom', name, dim: embed('a').length }, texts };
    },

    rejects: (job) =>
      withEnvironment(env.config, async (environment) => {
        const rejects = [];
        for await (const reject of readRejects(environment.state(AbortSignal.timeout(60_000)), await job.folder()))
          rejects.push(reject);
        return rejects;
      }),

    /** The keys of the files that a job has in staging. */
    staged: (job) =>
      withEnvironment(env.config, async (environment) => {
        const keys = [];
        for await (const { key } of environment
          .staging(AbortSignal.timeout(60_000))
          .folder(await job.folder())
          .list())
          keys.push(key);
        return keys;
      }),

    /** The configuration without what only a program can give. */
    configFile: () => ({ taskQueue, staging: env.config.staging, connections: env.config.connections }),

    after: (cleanUp) => cleanUps.push(cleanUp),
  };

  beforeAll(async () => {
    const staging = { connection: 'bucket', prefix: `${taskQueue}/staging` };
    env.config = {
      taskQueue,
      staging,
      connections: { ...testConnections(), ...(await connections()) },
      transforms,
      embedders,
      sources,
      keysPerBucket,
      sliceMs,
    };
    const connection = await Connection.connect({ address: servers.temporal.address });
    env.client = new Client({ connection });
    env.jobs = new MilvusJobs(env.client, { taskQueue });
    cleanUps.push(() => connection.close());
    if (worker)
      cleanUps.push(
        await startWorker({
          taskQueue,
          plugins: [new MilvusPlugin(env.config)],
          maxConcurrentActivityTaskExecutions: slots,
        }),
      );
  });
  afterAll(async () => {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  });
  return env;
}

/** Gives the function that stops the worker. With the key `workflowsPath`, even undefined, it bundles its own workflows. */
export async function startWorker(options) {
  const connection = await NativeConnection.connect({ address: servers.temporal.address });
  const workflows = 'workflowsPath' in options ? {} : { workflowBundle: { codePath } };
  const worker = await Worker.create({ connection, ...workflows, ...options });
  const running = worker.run();
  return async () => {
    worker.shutdown();
    await running;
    await connection.close();
  };
}

export function errorOf(promise: Promise<unknown>) {
  return promise.then(
    (result) => Promise.reject(new Error(`It should have failed, but gave ${JSON.stringify(result)}`)),
    (error) => error,
  );
}

export function until<Value>(check: () => Value | Promise<Value>) {
  return vi.waitUntil(check, { timeout: 150_000, interval: 100 });
}

/** Rows with exact float32 vectors, so that they come back equal. */
export function someRows(count: number, first = 1) {
  return Array.from({ length: count }, (_, index) => {
    const id = first + index;
    return { id, text: `row ${id}`, vec: [id / 4, 0.5, (id % 7) - 3.5, 1.25] };
  });
}

export function vectorOf(text: string) {
  return [...createHash('sha256').update(text).digest().subarray(0, 4)].map((byte) => byte + 0.5);
}

export const rowsSource = (rows) => ({ type: 'rows', rows });

/** A source of JSON Lines on the `disk` connection, for more rows than a job may hold. */
export function linesSource(rows) {
  const path = `${uniqueName('rows')}.jsonl`;
  writeFileSync(join(diskPath, path), rows.map((row) => `${JSON.stringify(row)}\n`).join(''));
  return { type: 'files', connection: 'disk', path };
}

/** What the official SDK finds in a sink: its rows with numeric ids, and `count(*)`, which shows doubled ones. */
export async function stored({ connection, collection }, options?) {
  const rows = await readRows(sdk(connection), collection, options);
  const count = await countStored(sdk(connection), collection);
  return { count, rows: rows.map((row) => (/^-?\d{1,15}$/.test(row.id) ? { ...row, id: Number(row.id) } : row)) };
}

export const exactly = (rows) => ({ count: rows.length, rows });

/** A source of these files on the `disk` connection. */
export function filesSource(files: Record<string, string | Uint8Array>) {
  const path = uniqueName('files');
  mkdirSync(join(diskPath, path));
  for (const [name, content] of Object.entries(files)) putFile({ path }, name, content);
  return { type: 'files', connection: 'disk', path };
}

export function putFile({ path }, name: string, content: string | Uint8Array) {
  writeFileSync(join(diskPath, path, name), content);
}
