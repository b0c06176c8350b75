// The three pipelines and a follow, on real local servers: `npm run demo`.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Client, Connection } from '@temporalio/client';
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import mysql from 'mysql2/promise';
import { MilvusJobs, MilvusPlugin, readMilvusCollection } from 'temporal-milvus';
import { describeEvaluation, describePromotion } from '../dist/cli/evaluation.js';
import { describeVerification } from '../dist/cli/summary.js';
import { startServers } from '../dist/dev/index.js';
import { withEnvironment } from '../dist/engine/environment.js';
import { searchCollection } from '../dist/operations/search.js';
import { startZilliz } from '../test/stand-ins/zilliz.mjs';
import { createDeltaTable, tableOfBatch } from '../test/support/delta-table.mjs';
import { loadGlosses } from './glosses.mjs';

process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';

const QUERIES = [
  'tropical evergreen tree',
  'a musical instrument',
  'the act of moving',
  'small bird',
  'a person who writes',
];
const [QUERY] = QUERIES;
// Quicker to build than the default index, which would take most of the demo's time on two cores.
const index = { index_type: 'IVF_FLAT', params: { nlist: 64 } };

const GLOSSES = {
  source: { table: 'glosses' },
  embed: { from: 'text', to: 'vec', model: { type: 'word2vec', dim: 128 } },
  sink: { connection: 'milvus', collection: 'glosses', mode: 'replace', via: 'import', index },
  sync: { watermark: 'changed', overlap: '1s', deletes: true },
};

async function mysqlToMilvus(jobs, config, url) {
  const glosses = loadGlosses().slice(0, Number(process.env.DEMO_ROWS ?? Number.POSITIVE_INFINITY));
  heading(`1. MySQL → Word2Vec → Milvus: ${glosses.length.toLocaleString('en')} definitions from WordNet`);
  const database = await mysql.createConnection(url);
  await database.query(`CREATE TABLE glosses (id BIGINT PRIMARY KEY, word TEXT NOT NULL, text TEXT NOT NULL,
    changed TIMESTAMP(6) NOT NULL DEFAULT NOW(6) ON UPDATE NOW(6), KEY (changed))`);
  for (let start = 0; start < glosses.length; start += 10_000) {
    const rows = glosses.slice(start, start + 10_000).map(({ id, word, text }) => [id, word, text]);
    await database.query('INSERT INTO glosses (id, word, text) VALUES ?', [rows]);
  }
  await database.end();

  await report(jobs.start(GLOSSES, { workflow: 'mysqlToMilvus' }));
  await search(config, 'glosses');
}

async function reduce(jobs, config) {
  heading('2. Rebuild, evaluate, promote: from 128 dimensions to 32 by PCA, with no downtime');
  const { embed, source, ...rest } = GLOSSES;
  const { transforms } = await report(
    jobs.rebuild({
      ...rest,
      source: { type: 'mysql', ...source },
      transforms: [
        { type: 'embed', ...embed },
        { type: 'pca', field: 'vec', dim: 32 },
      ],
      sink: { type: 'milvus', ...rest.sink },
    }),
  );
  console.log(`${transforms[0].texts} texts were embedded. The other vectors came from the live collection.`);
  for (const { dim, explainedVariance, recall } of transforms[1].curve) {
    const variance = `${(100 * explainedVariance).toFixed(1)}% of the variance`;
    console.log(`  ${String(dim).padStart(3)} dimensions: recall@10 ${recall.toFixed(3)}, ${variance}`);
  }

  const comparison = { connection: 'milvus', queries: QUERIES };
  const evaluation = await (await jobs.evaluate('glosses', comparison)).result();
  // A workflow's result names rows by key alone, and the servers will be gone before anyone could roll back.
  console.log(`\n${describeEvaluation({ ...evaluation, worst: [] })}`);
  const promotion = await (await jobs.promote('glosses', { ...comparison, minOverlap: 0.3 })).result();
  console.log(`\n${describePromotion({ ...promotion, previous: undefined })}`);
  await search(config, 'glosses');
}

async function databricksToZilliz(jobs, config) {
  heading('3. Databricks → Zilliz: a real Delta table, into a stand-in for Zilliz Cloud');
  console.log("The stand-in speaks Zilliz Cloud's import API, and loads the rows into the local Milvus.");
  let table;
  const source = { connection: 'milvus', collection: 'glosses', filter: 'id <= 10000' };
  for await (const batch of readMilvusCollection(config, source)) {
    table ??= await createDeltaTable(join(config.connections.disk.path, 'glosses'), tableOfBatch(batch).schema);
    await table.append(tableOfBatch(batch));
  }
  const job = {
    source: { type: 'delta', connection: 'disk', path: 'glosses' },
    sink: { connection: 'cloud', collection: 'cloud_glosses', via: 'import', index },
  };
  await report(jobs.start(job, { workflow: 'databricksToZilliz' }));
}

async function followLive(jobs, config, url) {
  heading('4. Follow: a change in MySQL, found by search');
  const follow = await jobs.follow(GLOSSES, { workflow: 'mysqlToMilvus' });
  while (!(await follow.progress()).follow?.position) await sleep(200);
  const text = 'small evergreen musical bird';
  const database = await mysql.createConnection(url);
  await database.query('UPDATE glosses SET text = ? WHERE id = 1', [text]);
  const committedAt = performance.now();
  await database.end();
  await withEnvironment(config, async (environment) => {
    const options = { connection: 'milvus', collection: 'glosses', limit: 1 };
    while ((await searchCollection(environment, text, options))[0].row.text !== text);
  });
  console.log(`Found "${text}" ${((performance.now() - committedAt) / 1000).toFixed(1)} s after its commit.`);
  await jobs.unfollow(follow.id);
}

async function search(config, collection) {
  console.log(`\nNearest to "${QUERY}":`);
  const hits = await withEnvironment(config, (environment) =>
    searchCollection(environment, QUERY, { connection: 'milvus', collection, limit: 5 }),
  );
  for (const { score, row } of hits) console.log(`  ${score.toFixed(3)}  ${row.text.slice(0, 90)}`);
}

function heading(text) {
  console.log(`\n${text}\n${'─'.repeat(text.length)}`);
}

async function report(starting) {
  const result = await (await starting).result();
  const { read, written, via, collection, seconds, warnings } = result;
  const [rowsRead, rowsWritten] = [read, written].map((count) => count.toLocaleString('en'));
  console.log(`Read ${rowsRead} rows and wrote ${rowsWritten} to ${collection} by ${via}, in ${seconds.toFixed(1)} s.`);
  console.log(`They were ${describeVerification(result)}.`);
  for (const warning of warnings) console.log(`Note: ${warning}`);
  return result;
}

Runtime.install({ logger: new DefaultLogger('WARN'), shutdownSignals: [] });
const dir = await mkdtemp(join(tmpdir(), 'temporal-milvus-demo-'));
const servers = await startServers({ dir, onProgress: console.log });
const zilliz = await startZilliz(servers.addresses);
try {
  const config = { ...servers.config, connections: { ...servers.config.connections, cloud: zilliz.connection } };
  const { address } = servers.addresses.temporal;
  const [connection, native] = await Promise.all([
    Connection.connect({ address }),
    NativeConnection.connect({ address }),
  ]);
  const worker = await Worker.create({ connection: native, taskQueue: 'milvus', plugins: [new MilvusPlugin(config)] });
  const jobs = new MilvusJobs(new Client({ connection }), { taskQueue: 'milvus' });

  await worker.runUntil(async () => {
    await mysqlToMilvus(jobs, config, servers.addresses.mysql.url);
    await reduce(jobs, config);
    await databricksToZilliz(jobs, config);
    await followLive(jobs, config, servers.addresses.mysql.url);
  });
  await Promise.all([connection.close(), native.close()]);
  console.log('\nDone. The servers now stop, and their data is removed. To try it on a table, see docs/tutorial.md.');
} finally {
  await zilliz.stop();
  await servers.stop();
  await rm(dir, { recursive: true, force: true });
}
