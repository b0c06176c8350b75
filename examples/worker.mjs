// The plugin in a worker of your own, with a transform written in JavaScript, and a job started from the client.
//   node examples/worker.mjs
import { Client, Connection } from '@temporalio/client';
import { NativeConnection, Worker } from '@temporalio/worker';
import { loadConfig, MilvusJobs, MilvusPlugin } from 'temporal-milvus';

const shout = (batch) => batch.toArray().map((row) => ({ ...row, text: row.text.toUpperCase() }));

const config = await loadConfig();
const { taskQueue } = config;
const address = process.env.TEMPORAL_ADDRESS ?? '127.0.0.1:7233';
const plugin = new MilvusPlugin({ ...config, transforms: { shout } });
const connection = await NativeConnection.connect({ address });
const worker = await Worker.create({ connection, taskQueue, plugins: [plugin] });

const client = new Client({ connection: await Connection.connect({ address }) });
const job = await new MilvusJobs(client, { taskQueue }).start({
  source: { type: 'rows', rows: [{ id: 1, text: 'a red kettle', vec: [0.9, 0.1, 0.3] }] },
  transforms: [{ type: 'custom', name: 'shout' }],
  sink: { type: 'milvus', connection: 'milvus', collection: 'shouted' },
});

console.log(await worker.runUntil(job.result()));
await connection.close();
