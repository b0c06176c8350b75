// Makes Milvus 2.3 stall an import, and checks that the job ends by itself once the server has timed that import out.
import assert from 'node:assert/strict';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, Connection } from '@temporalio/client';
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import { MilvusClient } from '@zilliz/milvus2-sdk-node';
import { startServers } from '../dist/dev/index.js';
import { MilvusJobs, MilvusPlugin } from '../dist/index.js';
import { compare, ok, patiently, readCollection } from './reader.mjs';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

const MAX_JOBS = 100;
const ROWS_A_JOB = 10;
/** The default is 900. Milvus looks for expired imports only every five minutes. */
const EXPIRY_SECONDS = 60;
const collection_name = 'stalled';

Runtime.install({ logger: new DefaultLogger('ERROR') });
const dir = await mkdtemp(join(tmpdir(), 'temporal-milvus-stall-'));
const config = { 'rootCoord.importTaskExpiration': EXPIRY_SECONDS };
const servers = await startServers({ dir, only: ['temporal', 'milvus'], milvus: { config } });
const { address } = servers.addresses.temporal;
const sdk = new MilvusClient({
  address: servers.addresses.milvus.uri,
  telemetry: { enabled: false },
  maxRetries: 0,
  timeout: 60_000,
  logLevel: 'error',
});
const jobs = new MilvusJobs(new Client({ connection: await Connection.connect({ address }) }));
const expected = [];

const imports = async () => (await ok(sdk.listImportTasks({ collection_name }))).tasks;
const segments = async () => (await ok(sdk.getPersistentSegmentInfo({ collectionName: collection_name }))).infos;
const hasSealedSegment = async () => (await patiently(segments)).some(({ state }) => state === 'Sealed');
const hasTimedOut = async () => JSON.stringify(await imports()).includes('timed out');

try {
  const connection = await NativeConnection.connect({ address });
  const worker = await Worker.create({ connection, taskQueue: 'milvus', plugins: [new MilvusPlugin(servers.config)] });
  await worker.runUntil(async () => {
    await importMore();
    while (!(await hasSealedSegment())) await importWithRestart();
    while (!(await hasTimedOut())) await importMore();
  });
  const { rows, lost, doubled, changed } = compare(expected, await readCollection(sdk, collection_name));
  console.table({ rows, lost, doubled, changed });
  process.exitCode = lost || doubled || changed ? 1 : 0;
} finally {
  await servers.stop();
  await rm(dir, { recursive: true, force: true });
}
process.exit();

async function importMore() {
  assert.ok(expected.length < MAX_JOBS * ROWS_A_JOB, `No import stalled in ${MAX_JOBS} jobs.`);
  const ids = Array.from({ length: ROWS_A_JOB }, (_, index) => expected.length + index);
  const rows = ids.map((id) => ({ id, text: `row ${id}`, vec: [id + 0.5, 1.5] }));
  expected.push(...rows);
  const start = Date.now();
  const sink = { type: 'milvus', collection: collection_name, via: 'import' };
  await (await jobs.start({ source: { type: 'rows', rows }, sink, retryFor: '8m' })).result();
  console.log(`Job ${expected.length / ROWS_A_JOB} took ${Math.round((Date.now() - start) / 1000)} s`);
}

/** Kills Milvus between the sealing of the import's segment and its flush, which is at most half a second. */
async function importWithRestart() {
  let isOver = false;
  const job = importMore().finally(() => {
    isOver = true;
  });
  async function restartOnceSealed() {
    while (!isOver && !(await hasSealedSegment())) await sleep(10);
    if (!isOver) await servers.restart('milvus');
  }
  await Promise.all([job, restartOnceSealed()]);
}
