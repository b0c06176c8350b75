// Private servers, workers on them, and what the lines of the benchmark share.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { Connections } from '../dist/config/connections.js';
import { startServers } from '../dist/dev/index.js';
import { MilvusJobs, readMilvusCollection } from '../dist/index.js';
import { openMilvus } from '../dist/milvus/client.js';
import { createCollection, dropCollection, storedRows } from '../dist/milvus/collections.js';
import { cached } from '../dist/storage/cache.js';
import { openStore } from '../dist/storage/open.js';
import { assertSame, digest, vectorFile } from './data.mjs';

/** Building it takes no time, and a collection needs an index to be queried. */
export const FLAT = { index_type: 'FLAT', metric_type: 'L2' };

const busyMs = () => cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys + times.irq, 0);

/** Adds to the result of `work` how long it took, and the CPU time that the whole machine spent meanwhile. */
export async function timed(work) {
  const [start, busyBefore] = [performance.now(), busyMs()];
  const result = await work();
  return { ...result, seconds: (performance.now() - start) / 1000, machineCpuSeconds: (busyMs() - busyBefore) / 1000 };
}

export function fieldsOf(dim) {
  return [
    { name: 'id', type: 'Int64', nullable: false },
    { name: 'text', type: 'VarChar', nullable: false, maxLength: 65_535 },
    { name: 'vec', type: 'FloatVector', nullable: false, dim },
  ];
}

/** `scale` is the share of each line's rows to use. */
export async function startRig(scale) {
  const dir = mkdtempSync(join(tmpdir(), 'temporal-milvus-bench-'));
  // Also after Ctrl-C, since it grows to many gigabytes.
  process.on('exit', () => rmSync(dir, { recursive: true, force: true, maxRetries: 3 }));
  process.on('SIGINT', () => process.exit(130));
  const servers = await startServers({ dir, postgres: true });
  const { addresses, config } = servers;
  config.connections.data = { type: 'directory', path: await cached('bench-data', async () => {}) };
  const connections = new Connections(config.connections);
  const { signal } = new AbortController();
  const temporal = await Connection.connect(addresses.temporal);
  const client = new Client({ connection: temporal });
  const milvus = openMilvus(connections, {}, signal);
  const cleanUps = [];
  let [names, loaded] = [0, undefined];

  async function startWorker(workerConfig) {
    const settings = JSON.stringify({ config: workerConfig, address: addresses.temporal.address });
    const child = fork(new URL('worker.mjs', import.meta.url), [settings]);
    const exit = once(child, 'exit');
    cleanUps.push(() => {
      if (child.connected) child.disconnect();
      return exit;
    });
    const died = exit.then(([code]) => Promise.reject(new Error(`A worker ended with ${code}.`)));
    const reply = async () => (await Promise.race([once(child, 'message'), died]))[0];
    await reply();
    return (name, input) => child.send({ name, input }) && reply();
  }

  const rig = {
    addresses,
    config,
    connections,
    milvus,
    client,
    store: (connection) => openStore(connections, connection, signal),
    onDisk: (name) => join(config.connections.disk.path, name),
    newName: () => `bench_${++names}`,
    scaled: (rows) => Math.ceil(rows * scale),
    vectors: (rows = 200_000, dim = 768) => vectorFile(rig.scaled(rows), dim),
    rowsOf: (collection) => readMilvusCollection(config, { collection, via: 'binlog' }),
    drop: (collection) => dropCollection(milvus, collection),

    /** Workers on a task queue of their own, which live until the line ends. */
    async workers(count = 1, moreConnections = {}) {
      const taskQueue = rig.newName();
      const own = { ...config, taskQueue, connections: { ...config.connections, ...moreConnections } };
      const workers = await Promise.all(Array.from({ length: count }, () => startWorker(own)));
      const askAll = (name) => Promise.all(workers.map((ask) => ask(name)));
      const jobs = new MilvusJobs(client, { taskQueue });

      async function measure(work) {
        await askAll('begin');
        const result = await timed(work);
        const usage = await askAll('end');
        const all = (key) => usage.map((each) => each[key]);
        const sums = ['cpuSeconds', 'requests', 'stateMB'].map((key) => [
          key,
          all(key).reduce((sum, each) => sum + each),
        ]);
        return {
          ...result,
          ...Object.fromEntries(sums),
          peakMB: Math.max(...all('peakMB')),
          delayMs: Math.max(...all('delayMs')),
        };
      }

      return {
        config: own,
        jobs,
        measure,
        read: (options) => measure(() => workers[0]('read', options)),
        /** Gives the whole report of a job, or with `audit` of its audit. */
        report: (job, start = 'start') =>
          measure(async () => ({ report: await (await jobs[start](job, { id: rig.newName() })).result() })),
        /** From the start of the workflow to its result. Unless the job says otherwise, nothing is verified. */
        run: (job) =>
          measure(async () => {
            const id = rig.newName();
            const report = await (await jobs.start({ verify: 'none', ...job }, { id })).result();
            const { written, secondsByPhase, verified } = report;
            return { id, rows: written, verified, phases: secondsByPhase };
          }),
      };
    },

    history: async (id) => (await client.workflow.getHandle(id).fetchHistory()).events,

    afterLine: (cleanUp) => cleanUps.push(cleanUp),

    async endLine() {
      for (const cleanUp of cleanUps.splice(0)) await cleanUp();
    },

    createCollection: (name, dim) =>
      createCollection(milvus, name, {
        fields: fieldsOf(dim),
        primaryKey: 'id',
        autoId: false,
        properties: {},
        partitions: [],
        functions: [],
      }),

    /** Has `fill` write the file's rows to a new collection, which is then checked and dropped. */
    async filling(file, fill) {
      const collection = rig.newName();
      const result = await fill(collection);
      assert.equal(await storedRows(milvus, collection), file.rows);
      assertSame(await digest(rig.rowsOf(collection)), file);
      await rig.drop(collection);
      return { ...result, rows: file.rows };
    },

    /** The name of a loaded collection with the rows of `vectors()`. */
    async loadedCollection() {
      if (loaded) return loaded;
      loaded = rig.newName();
      const sink = { type: 'milvus', collection: loaded, via: 'upsert', index: FLAT };
      await (await rig.workers()).run({ source: (await rig.vectors()).source, sink });
      return loaded;
    },

    async stop() {
      await rig.endLine();
      await Promise.all([temporal.close(), connections.close()]);
      await servers.stop();
    },
  };
  return rig;
}
