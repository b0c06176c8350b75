import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, test } from 'vitest';
import { loadEncoder } from '../../src/index';
import { mapAhead } from '../../src/util/map-ahead';
import { errorOf, exactly, rowsSource, someRows, stored, until, useJobs } from '../support/jobs';
import { diskPath, servers, uniqueName } from '../support/servers';
import { bundleWorkflows, digestVector, WorkerProcess } from '../support/worker-process.mjs';
import { buildRelease, RELEASES } from './releases';

const env = useJobs({ worker: false });

const BY_DIGEST = { type: 'embed', from: 'text', to: 'vec', model: { type: 'custom', name: 'digest', dim: 8 } };
const SYNC_STEPS =
  `lockTarget planJob scanChunk prepareTarget compareKeys beginSync writeChunk completeTarget verifyChunk
  reconcileKeys deleteRows publishTarget removeStaging`.split(/\s+/);
const SMALL = { chunkRows: 4, concurrency: 1, verify: 'full' };

/** An embedding sync of six rows, from a table or a folder. Its texts start with its name. */
async function embeddingSync(kind: 'table' | 'watermark' | 'folder') {
  const name = uniqueName('sync');
  const rows = new Map();
  const table = kind !== 'folder' && (await env.table('id INT PRIMARY KEY, text TEXT, version INT'));
  if (!table) mkdirSync(join(diskPath, name));
  let version = 0;
  const sync = {
    name,
    job: {
      ...SMALL,
      source: table ? table.source : { type: 'files', connection: 'disk', path: name },
      transforms: [BY_DIGEST],
      sink: env.sink(),
      sync: { deletes: true, ...(kind === 'watermark' && { watermark: 'version', overlap: 0 }) },
    },
    async put(id, text = `${name} ${id} ${version}`) {
      const row = { id, text, version: ++version };
      rows.set(id, row);
      if (table) await table.sql('REPLACE INTO ? VALUES ?', [Object.values(row)]);
      else writeFileSync(join(diskPath, name, `${id}.jsonl`), JSON.stringify(row));
      return row.text;
    },
    async remove(id) {
      rows.delete(id);
      if (table) await table.sql('DELETE FROM ? WHERE id = ?', id);
      else rmSync(join(diskPath, name, `${id}.jsonl`));
    },
    expected: () =>
      exactly(
        [...rows.values()]
          .sort((a, b) => a.id - b.id)
          .map((row) => ({ ...row, version: table ? row.version : String(row.version), vec: digestVector(row.text) })),
      ),
  };
  for (let id = 1; id <= 6; id++) await sync.put(id);
  return sync;
}

/**
 * Each case does its first half on the release, where `hold` starts a job that gets as far as the boundary which is
 * named beside the case. It gives its second half, which runs once today's worker has replaced the release's.
 */
const CASES = [
  ...['table', 'watermark', 'folder'].map((kind) => ({
    title: `a sync of a ${kind === 'watermark' ? 'table by watermark' : kind}, with nothing written or embedded again`,
    async begin() {
      const sync = await embeddingSync(kind);
      await env.run(sync.job);
      return async ({ expect, embedded }) => {
        const ours = () => embedded.filter((text) => text.startsWith(sync.name));
        expect(await env.run(sync.job)).toMatchObject({ written: 0, deleted: 0 });
        expect(ours()).toEqual([]);

        await sync.remove(2);
        const changed = await sync.put(3);
        expect(await env.run(sync.job)).toMatchObject({ written: 1, deleted: 1 });
        expect(ours()).toEqual([changed]);
        expect(await stored(sync.job.sink)).toEqual(sync.expected());
      };
    },
  })),

  ...SYNC_STEPS.map((step) => ({
    title: `a sync that was stopped after ${step}`,
    boundary: `after ${step}`,
    async begin(hold) {
      const sync = await embeddingSync('watermark');
      await env.run(sync.job);
      await Promise.all([sync.remove(2), sync.put(3), sync.put(7)]);
      const job = await hold(sync.job);
      return async ({ expect }) => {
        expect(await job.result()).toMatchObject({ written: 2, deleted: 1 });
        expect(await stored(sync.job.sink)).toEqual(sync.expected());

        await Promise.all([sync.remove(7), sync.put(1)]);
        await env.run(sync.job);
        expect(await stored(sync.job.sink)).toEqual(sync.expected());
      };
    },
  })),

  {
    title: 'a sync whose last run failed, after it had written a row that then left the source',
    async begin() {
      const sync = await embeddingSync('table');
      await env.run(sync.job);
      await Promise.all([sync.put(0), sync.put(6), sync.put(9, ' ')]);
      await errorOf((await env.jobs.start(sync.job)).result());
      return async ({ expect }) => {
        await Promise.all([sync.remove(0), sync.put(9)]);
        await env.run(sync.job);
        expect(await stored(sync.job.sink)).toEqual(sync.expected());
      };
    },
  },

  ...['after stageImport 1', 'after submitImport 1', 'after awaitImport 1'].map((boundary) => ({
    title: `an import that was stopped ${boundary}`,
    boundary,
    async begin(hold) {
      const sink = env.sink('milvus', { via: 'import' });
      const job = await hold({ ...SMALL, source: rowsSource(someRows(10)), sink });
      return async ({ expect }) => {
        expect(await job.result()).toMatchObject({ written: 10, via: 'import', verified: 'full' });
        expect(await stored(sink)).toEqual(exactly(someRows(10)));
      };
    },
  })),

  {
    title: 'a job that was learning a model',
    boundary: 'after summariseChunk 1',
    async begin(hold) {
      const sink = env.sink();
      const transforms = [{ type: 'pca', field: 'vec', dim: 2 }];
      const job = await hold({ ...SMALL, source: rowsSource(someRows(10)), transforms, sink });
      return async ({ expect }) => {
        expect(await job.result()).toMatchObject({ read: 10, written: 10 });
        expect((await stored(sink)).rows.map(({ vec }) => vec)).toEqual(
          await encoded(
            sink,
            someRows(10).map(({ vec }) => vec),
          ),
        );
      };
    },
  },

  {
    title: 'a learned model, for queries and for new rows',
    async begin() {
      const texts = ['red kettle', 'blue kettle', 'red bicycle'];
      const { source, sql } = await env.table('id INT PRIMARY KEY, text TEXT', [...texts.entries()]);
      const embed = { ...BY_DIGEST, model: { type: 'word2vec', dim: 4 } };
      const job = { source, transforms: [embed], sink: env.sink(), sync: {} };
      await env.run(job);
      const vectors = async () => (await stored(job.sink)).rows.map(({ vec }) => vec);
      const before = await vectors();
      return async ({ expect }) => {
        await sql("INSERT INTO ? VALUES (9, 'red kettle')");
        expect(await env.run(job)).toMatchObject({ written: 1, unchanged: 3 });
        expect(await vectors()).toEqual([...before, before[0]]);
        expect(await encoded(job.sink, texts)).toEqual(before);
      };
    },
  },

  {
    title: 'a job that failed, when it is resumed',
    async begin() {
      const rows = someRows(10).map(({ id }) => [id, id === 9 ? '[1]' : `[${id}, 0.5]`]);
      const { source, sql } = await env.table('id INT PRIMARY KEY, vec JSON', rows);
      const sink = env.sink('lite', { schema: { vec: { type: 'FloatVector', dim: 2 } } });
      const job = await env.jobs.start({ ...SMALL, source, sink });
      await errorOf(job.result());
      return async ({ expect }) => {
        await sql("UPDATE ? SET vec = '[9, 0.5]' WHERE id = 9");
        await job.resume();
        expect(await job.result()).toMatchObject({ read: 10, written: 10 });
        expect(await stored(sink)).toEqual(exactly(someRows(10).map(({ id }) => ({ id, vec: [id, 0.5] }))));
      };
    },
  },
];

async function encoded({ collection, connection }, queries) {
  const encoder = await loadEncoder(env.config, { collection, connection });
  const vectors = [];
  for (const query of queries) vectors.push([...(await encoder.encode(query))]);
  await encoder.close();
  return vectors;
}

describe.for(RELEASES)("after version $version, today's worker carries on with", ({ commit }) => {
  const secondHalves = new Map();
  const embedded: string[] = [];

  async function startProcess(more = {}) {
    const { taskQueue, staging } = env.config;
    // The first release would refuse a connection of a type that it lacks.
    const { postgres: _postgres, ...connections } = env.config.connections;
    const dir = mkdtempSync(join(diskPath, 'worker-'));
    const settings = { address: servers.temporal.address, config: { taskQueue, staging, connections } };
    const codePath = await bundleWorkflows(dir, more.root);
    const worker = new WorkerProcess({ ...settings, codePath, log: join(dir, 'log'), ...more });
    env.after(() => worker.kill());
    return worker.start();
  }

  beforeAll(async () => {
    const ids = CASES.map(() => uniqueName('upgrade'));
    const holds = Object.fromEntries(CASES.map(({ boundary }, index) => [ids[index], boundary]));
    // A step that is held keeps its slot, and so does each of its retries.
    const released = await startProcess({ root: await buildRelease(commit), holds, slots: 1000 });
    const held = new Set();
    released.on('held', (id) => held.add(id));
    const holder = (id) => async (spec) => {
      const job = await env.jobs.start(spec, { id });
      await until(() => held.has(id));
      return job;
    };
    const begun = mapAhead(CASES.entries(), ([index, { begin }]) => begin(holder(ids[index])), 6);
    for await (const secondHalf of begun) secondHalves.set(CASES[secondHalves.size].title, secondHalf);
    await released.kill();

    const today = await startProcess();
    today.on('embedded', (texts) => embedded.push(...texts));
    return () => today.kill();
  });

  test.concurrent.for(CASES.map(({ title }) => title))('%s', (title, { expect }) =>
    secondHalves.get(title)({ expect, embedded }),
  );
});
