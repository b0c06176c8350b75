// Runs one job of many tiny chunks, and prints how large its histories and payloads became.
import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Client, Connection } from '@temporalio/client';
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import mysql from 'mysql2/promise';
import { startServers } from '../dist/dev/index.js';
import { MilvusJobs, MilvusPlugin } from '../dist/index.js';

/** Where Temporal starts to warn. Its hard limits are 51,200 events and 2 MB. */
const MAX_EVENTS = 10_240;
const MAX_PAYLOAD_BYTES = 256 * 1024;

const { values } = parseArgs({ options: { chunks: { type: 'string', default: '20000' } } });
const chunks = Number(values.chunks);

Runtime.install({ logger: new DefaultLogger('ERROR') });
const dir = await mkdtemp(join(tmpdir(), 'temporal-milvus-chunks-'));
const servers = await startServers({ dir, only: ['temporal', 'mysql'] });
try {
  await fillTable(servers.addresses.mysql.url);
  const { address } = servers.addresses.temporal;
  const client = new Client({ connection: await Connection.connect({ address }) });
  const report = await runJob(client, address);
  const files = (await readdir(join(dir, 'disk', 'out'))).filter((name) => name.endsWith('.jsonl')).length;
  const sizes = await measureHistories(client);
  console.table({ chunks: files, rowsWritten: report.written, ...sizes });

  const isWhole = files === chunks && report.written === chunks;
  const isBounded = sizes.longestHistoryEvents < MAX_EVENTS && sizes.largestPayloadBytes < MAX_PAYLOAD_BYTES;
  process.exitCode = isWhole && isBounded ? 0 : 1;
} finally {
  await servers.stop();
  await rm(dir, { recursive: true, force: true });
}

async function fillTable(url) {
  const database = await mysql.createConnection(url);
  await database.query('CREATE TABLE tiny (id BIGINT PRIMARY KEY)');
  await database.query('INSERT INTO tiny VALUES ?', [Array.from({ length: chunks }, (_, index) => [index + 1])]);
  await database.end();
}

async function runJob(client, address) {
  const connection = await NativeConnection.connect({ address });
  const worker = await Worker.create({ connection, taskQueue: 'milvus', plugins: [new MilvusPlugin(servers.config)] });
  const job = await new MilvusJobs(client).start({
    name: 'many-chunks',
    source: { type: 'mysql', table: 'tiny' },
    sink: { type: 'files', path: 'out', format: 'jsonl' },
    chunkRows: 1,
    concurrency: 32,
  });
  const show = ({ phase, chunksDone, chunks }) => console.log(`${phase}: ${chunksDone} of ${chunks} chunks`);
  const timer = setInterval(() => job.progress().then(show, console.error), 30_000);
  try {
    return await worker.runUntil(job.result());
  } finally {
    clearInterval(timer);
    await connection.close();
  }
}

/** Walks back from the job's last run to its first. */
async function measureHistories(client) {
  const sizes = { runs: 0, longestHistoryEvents: 0, largestHistoryBytes: 0, largestPayloadBytes: 0 };
  let runId;
  do {
    const run = client.workflow.getHandle('many-chunks', runId);
    const { events } = await run.fetchHistory();
    sizes.runs++;
    sizes.longestHistoryEvents = Math.max(sizes.longestHistoryEvents, events.length);
    sizes.largestHistoryBytes = Math.max(sizes.largestHistoryBytes, (await run.describe()).historySize);
    sizes.largestPayloadBytes = Math.max(sizes.largestPayloadBytes, largestBytes(events));
    runId = events[0].workflowExecutionStartedEventAttributes.continuedExecutionRunId;
  } while (runId);
  return sizes;
}

/** Payloads are the only byte arrays in a history. */
function largestBytes(value) {
  if (value instanceof Uint8Array) return value.length;
  if (value === null || typeof value !== 'object') return 0;
  return Object.values(value).reduce((largest, each) => Math.max(largest, largestBytes(each)), 0);
}
