import { join } from 'node:path';
import { ListObjectsV2Command } from '@aws-sdk/client-s3';
import { expect, onTestFinished, test } from 'vitest';
import { withEnvironment } from '../../../src/engine/environment';
import { MilvusJobs, MilvusPlugin } from '../../../src/index';
import { cleanStaging } from '../../../src/operations/clean';
import { s3Client } from '../../stand-ins/import-jobs.mjs';
import { startNewerMilvus } from '../../stand-ins/newer-milvus.mjs';
import { errorOf, exactly, rowsSource, someRows, startWorker, stored, until } from '../../support/jobs';
import { fakeDns, stubEnv } from '../../support/network';
import { sdk } from '../../support/sdk';
import { codePath, diskPath, servers, uniqueName } from '../../support/servers';
import { useSteps } from '../../support/steps';
import { WorkerProcess } from '../../support/worker-process.mjs';

const STARTED = 2;

let standIn: Awaited<ReturnType<typeof startNewerMilvus>>;
const env = useSteps({
  async connections() {
    standIn = await startNewerMilvus(servers);
    env.after(standIn.stop);
    return { newer: standIn.connection };
  },
});
const smallJob = () => env.run({ source: rowsSource(someRows(10)), sink: env.sink() });

test('chunks that hang in a `custom` function end with their job, and free their slots', async () => {
  let hung = 0;
  const hangs = env.watch(() => new Promise(() => hung++));
  const spec = {
    source: rowsSource(someRows(40)),
    transforms: [hangs],
    sink: env.sink('milvus', { via: 'upsert' }),
    chunkRows: 10,
  };
  const job = await env.jobs.start(spec);
  await until(() => hung === 4);

  await job.cancel();

  expect(await errorOf(job.result())).toMatchObject({ kind: 'Cancelled' });
  expect(await smallJob()).toMatchObject({ written: 10 });
});

test('imports that are waited for hold no slot', async () => {
  onTestFinished(standIn.fix);
  const sink = env.sink('milvus', { via: 'import' });
  const stageImport = (run) => Object.assign(standIn.faults, { stall: true }) && run();
  const spec = { source: rowsSource(someRows(60)), sink: { ...sink, connection: 'newer' }, chunkRows: 10 };
  const job = await env.startHooked(spec, { stageImport });

  await until(async () => {
    const waiting = (await env.pendingSteps(job)).filter(({ activityType }) => /awaitImport/.test(activityType.name));
    return waiting.length === 6 && waiting.every(({ state }) => state !== STARTED);
  });
  expect(await smallJob()).toMatchObject({ written: 10 });

  standIn.fix();
  await job.result();
  expect(await stored(sink)).toEqual(exactly(someRows(60)));
});

test('a request to import that got lost is found out on a server that always has a new import', async () => {
  const sink = env.sink('milvus', { via: 'import' });
  let others: NodeJS.Timeout;
  async function submitImport(run) {
    if (others) return run();
    const { collectionID: collectionId } = await sdk().describeCollection({ collection_name: sink.collection });
    let newest = {};
    const begin = () => {
      Object.assign(newest, { showsFiles: true, state: 'Completed' });
      newest = { id: uniqueName('other'), collectionId, key: 'other.json', state: 'Importing' };
      standIn.jobs.push(newest);
    };
    begin();
    others = setInterval(begin, 1000);
    onTestFinished(() => clearInterval(others));
    throw new Error('The request was lost.');
  }

  const spec = { source: rowsSource(someRows(10)), sink: { ...sink, connection: 'newer' }, retryFor: '5s' };
  await (await env.startHooked(spec, { submitImport })).result();

  expect(await stored(sink)).toEqual(exactly(someRows(10)));
});

test('`clean` removes the probe of a worker that was killed while it planned', async () => {
  onTestFinished(standIn.fix);
  standIn.faults.blind = true;
  const taskQueue = uniqueName('queue');
  const config = { taskQueue, staging: { connection: 'disk' }, connections: env.config.connections };
  const log = join(diskPath, 'worker.log');
  const worker = new WorkerProcess({
    address: servers.temporal.address,
    config,
    codePath,
    log,
  });
  onTestFinished(() => worker.kill());
  worker.start();
  const known = standIn.jobs.length;
  const sink = { ...env.sink('milvus', { via: 'import' }), connection: 'newer' };
  const job = await new MilvusJobs(env.client, { taskQueue }).start({ source: rowsSource(someRows(5)), sink });
  const { collectionName, key } = await until(() => standIn.jobs[known]);
  await worker.kill();
  await env.client.workflow.getHandle(job.id).terminate();
  const leftovers = async () => ({
    collection: (await sdk().hasCollection({ collection_name: collectionName })).value,
    file: await isInBucket(key),
  });
  expect(await leftovers()).toEqual({ collection: true, file: true });

  await withEnvironment(config, (environment) => cleanStaging(environment, async () => false));

  expect(await leftovers()).toEqual({ collection: false, file: false });
});

test.for([
  ['finds no host for MySQL', 'ENOTFOUND'],
  ['gets no credentials for S3', 'found no credentials'],
])('a worker that joins a job and at first %s tries again', async ([what, complaint]) => {
  const dns = fakeDns();
  const keys = { AWS_ACCESS_KEY_ID: servers.s3.accessKey, AWS_SECRET_ACCESS_KEY: servers.s3.secretKey };
  const noFile = join(diskPath, 'absent');
  stubEnv({ ...keys, AWS_CONFIG_FILE: noFile, AWS_SHARED_CREDENTIALS_FILE: noFile });
  const { mysql, bucket } = env.config.connections;
  const connections = {
    ...env.config.connections,
    mysql: { ...mysql, url: mysql.url.replace('127.0.0.1', 'localhost') },
    bucket: { ...bucket, accessKey: undefined, secretKey: undefined },
  };
  const taskQueue = uniqueName('queue');
  const newWorker = () => startWorker({ taskQueue, plugins: [new MilvusPlugin({ ...env.config, connections })] });
  const { source } = await env.table('id INT PRIMARY KEY, vec JSON', [
    [1, '[1.5, 2]'],
    [2, '[2.5, 2]'],
  ]);
  const stopFirst = await newWorker();
  const job = await new MilvusJobs(env.client, { taskQueue }).start({ source, sink: env.sink(), rowsPerSecond: 0.2 });
  await until(async () => (await job.progress()).chunks > 0);
  await job.pause();
  await until(async () => (await env.pendingSteps(job)).length === 0);
  await stopFirst();

  if (what.includes('MySQL')) dns.code = 'ENOTFOUND';
  else stubEnv({ AWS_ACCESS_KEY_ID: undefined, AWS_SECRET_ACCESS_KEY: undefined });
  onTestFinished(await newWorker());
  await job.throttle(0);
  await job.resume();
  await Promise.race([job.result(), until(async () => (await job.progress()).retrying?.includes(complaint))]);
  dns.code = undefined;
  stubEnv(keys);

  expect(await job.result()).toMatchObject({ written: 2 });
});

async function isInBucket(Key: string): Promise<boolean> {
  const client = s3Client(servers.s3);
  const { KeyCount } = await client.send(new ListObjectsV2Command({ Bucket: servers.s3.bucket, Prefix: Key }));
  client.destroy();
  return KeyCount > 0;
}
