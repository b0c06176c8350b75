// What a run stands on: two worker processes that reach every server through a proxy, and clients that do not.
import { randomBytes } from 'node:crypto';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { MilvusClient } from '@zilliz/milvus2-sdk-node';
import { startDatabricks } from '../test/stand-ins/databricks.mjs';
import { startZilliz } from '../test/stand-ins/zilliz.mjs';
import { bundleWorkflows, WorkerProcess } from '../test/support/worker-process.mjs';
import { openMysql, openPostgres } from './databases.mjs';
import { portOf, startByteProxy, startGrpcProxy, startHttpProxy } from './proxies.mjs';

const require = createRequire(import.meta.url);
const { MilvusJobs, loadEncoder } = require('../dist/index.js');
const { withEnvironment } = require('../dist/engine/environment.js');
const { rollback } = require('../dist/operations/rollback.js');

const SLOW_DOWN = [503, { 'content-type': 'application/xml' }, '<Error><Code>SlowDown</Code></Error>'];
const TOO_MANY = [429, { 'content-type': 'application/json', 'retry-after': '1' }, '{"message":"Too Many Requests"}'];

/** `addresses` are those of running servers, and `dir` takes the workers' logs. */
export async function startRig(addresses, dir) {
  const name = `chaos_${randomBytes(4).toString('hex')}`;
  const [warehouse, zilliz] = [await startDatabricks({ chunkRows: 400, batchRows: 100 }), await startZilliz(addresses)];
  const proxies = {
    Temporal: await startByteProxy(addresses.temporal.address),
    MySQL: await startByteProxy(addresses.mysql.url),
    PostgreSQL: await startByteProxy(addresses.postgres.url),
    Milvus: await startGrpcProxy(addresses.milvus.uri),
    S3: await startHttpProxy(addresses.s3.endpoint, SLOW_DOWN),
    Databricks: await startHttpProxy(warehouse.connection.host, TOO_MANY),
    Zilliz: await startGrpcProxy(zilliz.connection.uri),
    ZillizApi: await startHttpProxy(zilliz.connection.apiUrl, TOO_MANY),
  };
  const configWith = (reach) => ({
    taskQueue: name,
    staging: { connection: 'bucket', prefix: `${name}/staging` },
    connections: {
      mysql: { type: 'mysql', url: reach(addresses.mysql.url, 'MySQL') },
      postgres: { type: 'postgres', url: reach(addresses.postgres.url, 'PostgreSQL') },
      bucket: { type: 's3', ...addresses.s3, endpoint: reach(addresses.s3.endpoint, 'S3') },
      milvus: { type: 'milvus', uri: reach(addresses.milvus.uri, 'Milvus'), storage: 'bucket' },
      lake: { ...warehouse.connection, host: reach(warehouse.connection.host, 'Databricks') },
      cloud: {
        ...zilliz.connection,
        uri: reach(zilliz.connection.uri, 'Zilliz'),
        apiUrl: reach(zilliz.connection.apiUrl, 'ZillizApi'),
      },
    },
  });
  const byProxy = (address, server) => address.replace(`:${portOf(address)}`, `:${proxies[server].port}`);

  const direct = configWith((address) => address);

  const settings = {
    address: byProxy(addresses.temporal.address, 'Temporal'),
    config: { ...configWith(byProxy), keysPerBucket: 200, sliceMs: 10_000 },
    codePath: await bundleWorkflows(dir),
  };
  const workers = [1, 2].map((number) => new WorkerProcess({ ...settings, log: join(dir, `worker-${number}.log`) }));
  const connection = await Connection.connect({ address: addresses.temporal.address });
  const client = new Client({ connection });
  let isStopped = false;
  const supervised = workers.map(async (worker) => {
    while (!isStopped) {
      await worker.start().ended();
      // Temporal would time these out in 20 s. Sparing it the wait lets jobs get further between kills.
      for (const token of worker.tasks) {
        client.activity.fail(Buffer.from(token, 'base64'), new Error('The worker died.')).catch(() => {});
      }
    }
  });

  const databases = [openMysql(addresses.mysql.url), openPostgres(addresses.postgres.url)];
  const quiet = { telemetry: { enabled: false }, maxRetries: 0, timeout: 60_000, logLevel: 'error' };
  const sdk = new MilvusClient({ address: addresses.milvus.uri, ...quiet });
  /** Frozen workers, each as the promise of its waking. */
  const frozen = new Set();

  return {
    name,
    proxies,
    workers,
    frozen,
    client,
    sdk,
    warehouse,
    jobs: new MilvusJobs(client, { taskQueue: name }),
    /** The jobs that are under way. */
    running: new Set(),
    databases,
    loadEncoder: (collection) => loadEncoder(direct, { collection, connection: 'milvus' }),
    rollback: (collection) =>
      withEnvironment(direct, (environment) => rollback(environment, { collection, connection: 'milvus' })),
    /** Resolves once every request that is now held back has been delivered, and every frozen worker is awake. */
    stragglers: () => Promise.all([...frozen, ...Object.values(proxies).flatMap(({ held = [] }) => [...held])]),

    async stop() {
      isStopped = true;
      await Promise.all([...workers.map((worker) => worker.kill()), ...supervised]);
      for (const proxy of Object.values(proxies)) proxy.close();
      await Promise.all(databases.map((database) => database.close()));
      await Promise.all([warehouse.close(), zilliz.stop(), connection.close(), sdk.closeConnection()]);
    },
  };
}
