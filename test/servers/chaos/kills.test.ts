import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { describe, test, vi } from 'vitest';
import { MilvusJobs } from '../../../src/index';
import { startNewerMilvus } from '../../stand-ins/newer-milvus.mjs';
import { exactly, rowsSource, someRows, stored, useJobs } from '../../support/jobs';
import { codePath, diskPath, servers, uniqueName } from '../../support/servers';
import { digestVector, WorkerProcess } from '../../support/worker-process.mjs';

const env = useJobs({ worker: false });

/** Runs a job on a worker that dies at `boundary`, and then on a new one whose disk is empty. */
async function runWithKill(job, boundary: string, { connections = {}, whileDead = (_job) => {} } = {}) {
  const taskQueue = uniqueName('queue');
  const config = { taskQueue, staging: env.config.staging, connections: { ...env.config.connections, ...connections } };
  const settings = { address: servers.temporal.address, config, codePath, log: join(diskPath, `${taskQueue}.log`) };
  const [first, second] = [new WorkerProcess(settings), new WorkerProcess(settings)];
  const startOnEmptyDisk = (worker) => {
    const disk = mkdtempSync(join(diskPath, 'disk-'));
    env.after(() => worker.kill());
    return worker.start({ HOME: disk, TMPDIR: disk, XDG_CACHE_HOME: disk });
  };
  const embeddedAfter: string[] = [];
  second.on('embedded', (texts) => embeddedAfter.push(...texts));

  first.setTraps({ [boundary]: 'SIGKILL' });
  const handle = await new MilvusJobs(env.client, { taskQueue }).start(job);
  const signal = await startOnEmptyDisk(first).ended();
  if (signal !== 'SIGKILL') throw new Error(`The worker never came to "${boundary}".`);
  await whileDead(handle);
  startOnEmptyDisk(second);
  const report = await handle.result();
  await second.kill();
  return { report, embeddedAfter };
}

// At once, since each waits 20 s for Temporal to notice the death.
vi.setConfig({ maxConcurrency: 10 });

describe.concurrent('a worker that is killed', () => {
  const rows = someRows(500);

  test.for([
    ['upsert', 'after writeChunk 2'],
    ['import', 'after awaitImport 2'],
  ])('in the midst of a job by %s leaves each row once', async ([via, boundary], { expect }) => {
    const sink = env.sink('milvus', { via });
    const job = { source: rowsSource(rows), sink, chunkRows: 100, concurrency: 2 };
    expect((await runWithKill(job, boundary)).report).toMatchObject({ read: 500, written: 500, via });
    expect(await stored(sink)).toEqual(exactly(rows));
  });

  test('just after Milvus accepts an import of 500 rows leaves 500 rows', async ({ expect }) => {
    const sink = env.sink('milvus', { via: 'import' });
    await runWithKill({ source: rowsSource(rows), sink }, 'after submitImport');
    expect(await stored(sink)).toEqual(exactly(rows));
  });

  test.for([
    ['without', '2.4.23'],
    ['with', '2.6.24'],
  ])(
    'just after a stand-in %s idempotency keys accepts an import leaves one import',
    async ([, version], { expect }) => {
      const server = await startNewerMilvus(servers, { version });
      env.after(server.stop);
      const sink = env.sink('milvus', { via: 'import' });
      const connections = { milvus: server.connection };
      await runWithKill({ source: rowsSource(rows), sink }, 'after submitImport', { connections });
      expect(server.jobs.filter(({ key }) => key.endsWith('.parquet'))).toHaveLength(1);
      expect(await stored(sink)).toEqual(exactly(rows));
    },
  );

  test('while its job is being cancelled leaves the job cancelled, not failed', async ({ expect }) => {
    const job = { source: rowsSource(rows), sink: env.sink('milvus', { via: 'upsert' }) };
    const killed = runWithKill(job, 'after writeChunk', { whileDead: (handle) => handle.cancel() });
    await expect(killed).rejects.toMatchObject({ kind: 'Cancelled' });
  });

  test('after 6 of 10 chunks neither reads nor embeds those again', async ({ expect }) => {
    const texts = someRows(100).map(({ id, text }) => ({ id, text }));
    const { source, sql } = await env.table('id INT PRIMARY KEY, text TEXT', texts.map(Object.values));
    const sink = env.sink('milvus', { via: 'upsert' });
    const transforms = [{ type: 'embed', from: 'text', to: 'vec', model: { type: 'custom', name: 'digest', dim: 8 } }];
    const job = {
      source,
      transforms,
      sink,
      chunkRows: 10,
      concurrency: 1,
    };

    // The sixth chunk has its receipt, and Temporal has not heard of it. Reading any of the six again would show.
    const whileDead = () => sql("UPDATE ? SET text = 'read again' WHERE id <= 60");
    const { report, embeddedAfter } = await runWithKill(job, 'after writeChunk 5', { whileDead });

    expect(embeddedAfter).toEqual(texts.slice(60).map(({ text }) => text));
    expect(report.transforms[0].texts).toBe(100);
    expect(await stored(sink)).toEqual(exactly(texts.map((row) => ({ ...row, vec: digestVector(row.text) }))));
  });
});
