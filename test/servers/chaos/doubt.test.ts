import { setTimeout as sleep } from 'node:timers/promises';
import { DeleteObjectCommand } from '@aws-sdk/client-s3';
import { describe, test, vi } from 'vitest';
import { startGrpcProxy, startHttpProxy } from '../../../chaos/proxies.mjs';
import { s3Client } from '../../stand-ins/import-jobs.mjs';
import { startNewerMilvus } from '../../stand-ins/newer-milvus.mjs';
import { errorOf, exactly, rowsSource, someRows, stored, until, useJobs } from '../../support/jobs';
import { sdk } from '../../support/sdk';
import { servers } from '../../support/servers';

const VERSIONS = { stalling: '2.4.23', forgetting: '2.4.23', paused: '2.4.23', blind: '2.6.24', fenced: '2.4.23' };
const standIns = {};
const proxies = {};

const env = useJobs({
  async connections() {
    const connections = {};
    for (const [name, version] of Object.entries(VERSIONS)) {
      standIns[name] = await startNewerMilvus(servers, { version });
      env.after(standIns[name].stop);
      connections[name] = standIns[name].connection;
    }
    for (const name of ['lateImport', 'lateUpsert']) {
      proxies[name] = await startGrpcProxy(servers.milvus.uri);
      env.after(proxies[name].close);
      connections[name] = { type: 'milvus', uri: `127.0.0.1:${proxies[name].port}`, storage: 'bucket' };
    }
    proxies.bucket = await startHttpProxy(servers.s3.endpoint, []);
    proxies.bothLate = await startGrpcProxy(servers.milvus.uri);
    env.after(proxies.bucket.close);
    env.after(proxies.bothLate.close);
    connections.lateBucket = { type: 's3', ...servers.s3, endpoint: `http://127.0.0.1:${proxies.bucket.port}` };
    connections.bothLate = { type: 'milvus', uri: `127.0.0.1:${proxies.bothLate.port}`, storage: 'lateBucket' };
    return connections;
  },
});

const rows = someRows(200);
const importsOf = (standIn) => standIn.jobs.filter(({ key }) => key.endsWith('.parquet'));

/** Starts a job, and calls `setFaults` once the bucket's probe, which is an import too, is behind it. */
async function startImporting(connection: string, setFaults: () => void, options = {}) {
  const sink = env.sink('milvus', { via: 'import' });
  const job = await env.jobs.start({
    source: rowsSource(rows),
    sink: { ...sink, connection },
    rowsPerSecond: 1,
    ...options,
  });
  await until(async () => (await job.progress()).phase === 'move');
  setFaults();
  await job.throttle(0);
  return { job, sink };
}

/** Waits for every import into the collection to end. */
async function completedImports({ collection }) {
  const states = async () =>
    (await sdk().listImportTasks({ collection_name: collection })).tasks.map(({ state }) => state);
  await until(async () => (await states()).every((state) => /Completed|Failed/.test(state)));
  return (await states()).filter((state) => state === 'ImportCompleted').length;
}

vi.setConfig({ maxConcurrency: 10 });

describe.concurrent('an import', () => {
  test('that stays at 80% shows in the progress, is never submitted again, and fails with its id', async ({
    expect,
  }) => {
    const server = standIns.stalling;
    const { job } = await startImporting('stalling', () => Object.assign(server.faults, { stall: true }), {
      retryFor: '5s',
    });
    await until(async () => (await job.progress()).note?.includes('80%'));

    const error = await errorOf(job.result());
    expect(importsOf(server)).toHaveLength(1);
    expect(error.message).toContain(`Import ${importsOf(server)[0].id} is at 80%`);
    expect(error.message).toContain('An import may still be running');
  });

  test('that the server forgets while its job is terminated is not repeated on resume', async ({ expect }) => {
    const server = standIns.forgetting;
    const { job, sink } = await startImporting('forgetting', () => Object.assign(server.faults, { stall: true }));
    await until(async () => (await job.progress()).note?.includes('80%'));
    await env.client.workflow.getHandle(job.id).terminate();
    // Outlasts the attempt that was following the import, which would otherwise see it end.
    await sleep(16_000);
    Object.assign(server.faults, { stall: false, loseRecords: 1 });
    await until(() => importsOf(server)[0].forgotten);

    await job.resume();
    expect(await job.result()).toMatchObject({ written: 200 });
    expect(importsOf(server)).toHaveLength(1);
    expect(await stored(sink)).toEqual(exactly(rows));
  });

  test('that the server forgets while its job is paused is not repeated', async ({ expect }) => {
    const server = standIns.paused;
    const faults = { stall: true, loseRecords: 1 };
    const { job, sink } = await startImporting('paused', () => Object.assign(server.faults, faults));
    await until(async () => (await job.progress()).note?.includes('80%'));
    await job.pause();
    await until(async () => (await job.progress()).paused);
    server.faults.stall = false;
    await until(async () => (await job.progress()).written === 200);
    await job.resume();

    await job.result();
    expect(importsOf(server)).toHaveLength(1);
    expect(await stored(sink)).toEqual(exactly(rows));
  });

  test('whose reply is lost is known by its idempotency key, though it shows no file yet', async ({ expect }) => {
    const server = standIns.blind;
    const { job, sink } = await startImporting('blind', () =>
      Object.assign(server.faults, { blind: true, dropReplies: 1 }),
    );
    await until(async () => (await job.progress()).note?.includes('10%'));
    server.fix();

    await job.result();
    expect(importsOf(server)).toHaveLength(1);
    expect(await stored(sink)).toEqual(exactly(rows));
  });

  test('that fails in unknown words once its file is gone is made again', async ({ expect }) => {
    const server = standIns.fenced;
    const faults = { stall: true, failWith: ['unexpected end of the footer'] };
    const { job, sink } = await startImporting('fenced', () => Object.assign(server.faults, faults));
    const { key } = await until(() => importsOf(server).find(({ showsFiles }) => showsFiles));
    await s3Client(servers.s3).send(new DeleteObjectCommand({ Bucket: servers.s3.bucket, Key: key }));
    server.faults.stall = false;

    await job.result();
    expect(await stored(sink)).toEqual(exactly(rows));
  });

  test('whose request reaches Milvus only after the job has ended adds nothing', async ({ expect }) => {
    let delivered: Promise<void>;
    const { job, sink } = await startImporting('lateImport', () => {
      delivered = proxies.lateImport.deliverLate(/^Import$/, () => job.result());
    });
    await delivered;

    expect(await completedImports(sink)).toBe(1);
    expect(await stored(sink)).toEqual(exactly(rows));
  });

  test('adds nothing even if a late upload of its file comes just before it', async ({ expect }) => {
    let delivered: Promise<void>;
    const { job, sink } = await startImporting('bothLate', () => {
      const makesFile = /^(PUT \S+\.parquet\?x-id=PutObject|POST \S+\.parquet\?uploadId=)/;
      const uploaded = proxies.bucket.deliverLate(makesFile, () => job.result());
      delivered = proxies.bothLate.deliverLate(/^Import$/, () => uploaded);
    });
    await delivered;

    expect(await completedImports(sink)).toBe(1);
    expect(await stored(sink)).toEqual(exactly(rows));
  });
});

test.concurrent('a late upsert of a superseded row does not undo the row that won', async ({ expect }) => {
  const sink = env.sink('milvus', { via: 'upsert' });
  const source = rowsSource([...rows.map((row) => ({ ...row, text: 'superseded' })), ...rows]);
  const delivered = proxies.lateUpsert.deliverLate(/^Upsert$/, () => sleep(30_000));
  const report = await env.run({ source, sink: { ...sink, connection: 'lateUpsert' }, chunkRows: 200, concurrency: 1 });
  await delivered;

  expect(report).toMatchObject({ written: 200, superseded: 200 });
  expect(await stored(sink)).toEqual(exactly(rows));
});
