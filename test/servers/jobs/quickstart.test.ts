import { execFile } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { bundleWorkflowCode } from '@temporalio/worker';
import { describe, expect, test } from 'vitest';
import { MilvusJobs, MilvusPlugin } from '../../../src/index';
import { exactly, rowsSource, someRows, startWorker, stored, useJobs } from '../../support/jobs';
import { diskPath, servers, uniqueName } from '../../support/servers';

const env = useJobs();
const quickstart = JSON.parse(readFileSync('examples/quickstart.json', 'utf8'));

describe.concurrent('a worker with the plugin', () => {
  test.for(['milvus', 'lite'])('runs the quick start from the plain Temporal CLI, on %s', async (connection) => {
    const sink = env.sink(connection);
    const file = join(diskPath, `${sink.collection}.json`);
    writeFileSync(file, JSON.stringify({ ...quickstart, sink: { ...quickstart.sink, ...sink } }));

    const { stdout } = await promisify(execFile)(servers.temporal.cli, [
      ...['workflow', 'execute', '--type', 'milvusTransfer', '--input-file', file, '-o', 'json'],
      ...['--task-queue', env.taskQueue, '--address', servers.temporal.address],
    ]);

    expect(JSON.parse(stdout).result).toMatchObject({ read: 4, written: 4, verified: 'sample', via: 'upsert' });
    const rows = quickstart.source.rows.map((row) => ({ ...row, vec: row.vec.map(Math.fround) }));
    expect(await stored(sink)).toEqual(exactly(rows));
  });

  test('runs workflows and activities of its own beside ours, from a pre-built bundle and under a codec', async () => {
    const taskQueue = uniqueName('own');
    const plugin = new MilvusPlugin(env.config);
    const workflowBundle = await bundleWorkflowCode({
      workflowsPath: join(__dirname, 'own-workflows.ts'),
      plugins: [plugin],
    });
    const flip = async (payloads) =>
      payloads.map((payload) => ({ ...payload, data: payload.data?.map((byte) => byte ^ 0x55) }));
    const dataConverter = { payloadCodecs: [{ encode: flip, decode: flip }] };
    const activities = { greet: async (name) => `Hello, ${name}` };
    env.after(await startWorker({ taskQueue, workflowBundle, activities, dataConverter, plugins: [plugin] }));
    const client = new env.client.constructor({ connection: env.client.connection, dataConverter });
    const sink = env.sink();

    const job = await new MilvusJobs(client, { taskQueue }).start({ source: rowsSource(someRows(3)), sink });
    const greeting = await client.workflow.execute('greeting', { taskQueue, workflowId: taskQueue, args: ['Milvus'] });

    expect(greeting).toBe('Hello, Milvus');
    expect(await job.result()).toMatchObject({ written: 3 });
    expect(await job.progress()).toMatchObject({ phase: 'done', written: 3 });
    expect(await stored(sink)).toEqual(exactly(someRows(3)));
  });

  test('refuses to replace an activity of the worker that has one of our names', () => {
    const options = { taskQueue: 'any', activities: { 'milvus.planJob': async () => {} } };
    expect(() => new MilvusPlugin(env.config).configureWorker(options)).toThrow(
      'already has an activity named "milvus.planJob"',
    );
  });
});
