// A user's program. scripts/check-install.mjs compiles and runs it as ESM and as CommonJS, in a project of its own.
import { readFileSync } from 'node:fs';
import { Client, Connection } from '@temporalio/client';
import { NativeConnection, Worker } from '@temporalio/worker';
import { type Job, loadConfig, MilvusJobs, MilvusPlugin, type Report } from 'temporal-milvus';
import { milvusTransfer } from 'temporal-milvus/workflows';

// @ts-expect-error The types are real ones, and not `any`.
export const mistyped: Job = { source: { type: 'nonsense' } };

async function main(): Promise<Report> {
  const address = process.env.TEMPORAL_ADDRESS;
  const config = await loadConfig();
  const { taskQueue } = config;
  const connection = await NativeConnection.connect({ address });
  const worker = await Worker.create({ connection, taskQueue, plugins: [new MilvusPlugin(config)] });

  const jobs = new MilvusJobs(new Client({ connection: await Connection.connect({ address }) }), { taskQueue });
  const input: Parameters<typeof milvusTransfer>[0] = JSON.parse(readFileSync('quickstart.json', 'utf8'));
  const job = await jobs.start(input);
  if ((await job.status()).workflow !== milvusTransfer.name) throw new Error('Another workflow was started.');
  return worker.runUntil(job.result());
}

main().then((report) => process.stdout.write(JSON.stringify(report), () => process.exit()));
