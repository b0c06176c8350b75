import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { MilvusJobs } from '../../src/index';
import { exactly, someRows, stored, useJobs } from '../support/jobs';
import { dropCollection, sdk } from '../support/sdk';
import { codePath, diskPath, servers, uniqueName } from '../support/servers';
import { WorkerProcess } from '../support/worker-process.mjs';

const env = useJobs();

/** Runs Node as a user would, in a folder that holds `temporal-milvus.yaml`. */
async function node(args, { config = env.config, variables = {} } = {}) {
  const { transforms: _transforms, embedders: _embedders, sources: _sources, ...plain } = config;
  const cwd = join(diskPath, config.taskQueue);
  mkdirSync(cwd, { recursive: true });
  writeFileSync(join(cwd, 'temporal-milvus.yaml'), JSON.stringify(plain));
  const options = { cwd, env: { ...process.env, TEMPORAL_ADDRESS: servers.temporal.address, ...variables } };
  return (await promisify(execFile)(process.execPath, args, options)).stdout;
}

const command = async (...args) => JSON.parse(await node([resolve('dist/cli/main.js'), ...args, '-o', 'json']));
const run = (example) => command('run', resolve('examples', example));
const dropAfter = (...names) => env.after(() => Promise.all(names.map((name) => dropCollection(sdk(), name))));

describe.concurrent('the example', () => {
  test('reduce.yaml halves the vectors of quickstart.json', async () => {
    dropAfter('hello_spark_milvus', 'small');
    expect(await run('quickstart.json')).toMatchObject({ written: 4, collection: 'hello_spark_milvus' });
    expect(await run('reduce.yaml')).toMatchObject({ written: 4, verified: 'sample' });
    const { rows } = await stored({ connection: 'milvus', collection: 'small' });
    expect(rows.map(({ vec }) => vec.length)).toEqual([4, 4, 4, 4]);
  });

  test('docs.yaml indexes these pages whole, and a question finds its passage, file and heading', async () => {
    env.after(() => dropCollection(sdk('lite'), 'docs'));
    cpSync('docs', join(diskPath, 'docs'), { recursive: true });
    const { read, added, written, transforms } = await run('docs.yaml');
    expect(read).toBe(readdirSync('docs').filter((name) => name.endsWith('.md')).length);
    expect(written).toBe(read + added);
    expect(transforms[1].truncated).toBeUndefined();

    const question = 'can it read a scanned or password-protected PDF?';
    const [best] = await command('search', 'docs', question, '--connection', 'lite');
    expect(best.row).toMatchObject({ path: 'docs/documents.md', heading: 'Files that cannot be read' });
  });

  test('catalogue.yaml makes catalogue.csv searchable by word, by meaning, and by both with a filter', async () => {
    env.after(() => dropCollection(sdk('lite'), 'catalogue'));
    copyFileSync('examples/catalogue.csv', join(diskPath, 'catalogue.csv'));
    expect(await run('catalogue.yaml')).toMatchObject({ written: 8, warnings: [] });
    const search = async (...args) =>
      (await command('search', 'catalogue', ...args, '--connection', 'lite')).map(({ row }) => Number(row.id));

    expect(await search('SK7731', '--mode', 'text')).toEqual([4]);
    expect(await search('a woollen winter coat', '--mode', 'vector', '--limit', '1')).toEqual([1]);
    const both = await search('warm winter clothing SK7731', '--filter', 'price < 50');
    expect(both.slice(0, 2).sort()).toEqual([2, 4]);
    expect(both).not.toContain(1);
  });

  test('paged-api.mjs gives each row once, though its API fails now and then and the worker is killed', async () => {
    const rows = someRows(60);
    let requests = 0;
    const api = createServer((request, response) => {
      const page = Number(new URL(request.url, 'http://127.0.0.1').searchParams.get('page'));
      if (++requests % 4 === 0) response.writeHead(503).end();
      else response.end(JSON.stringify({ pages: 6, items: rows.slice(10 * (page - 1), 10 * page) }));
    });
    await once(api.listen(0, '127.0.0.1'), 'listening');
    env.after(() => api.close());
    const { staging, connections } = env.config;
    const taskQueue = uniqueName('api');
    const folder = join(diskPath, taskQueue);
    mkdirSync(folder);
    const worker = new WorkerProcess({
      address: servers.temporal.address,
      config: { taskQueue, staging, connections },
      codePath,
      log: join(folder, 'log'),
      api: `http://127.0.0.1:${api.address().port}/articles`,
    });
    worker.setTraps({ 'after writeChunk': 'SIGKILL' });
    const killed = worker.start().ended();
    env.after(() => worker.kill());
    const job = { source: { type: 'custom', name: 'articles' }, sink: env.sink(), chunkRows: 10, verify: 'full' };
    const started = await new MilvusJobs(env.client, { taskQueue }).start(job);

    expect(await killed).toBe('SIGKILL');
    worker.setTraps({});
    worker.start();

    expect(await started.result()).toMatchObject({ written: 60, verified: 'full' });
    expect(await stored(job.sink)).toEqual(exactly(rows));
    expect(requests).toBeGreaterThan(7);
  });

  test('worker.mjs runs a job with a transform of its own', async () => {
    dropAfter('shouted');
    await node([resolve('examples/worker.mjs')], { config: { ...env.config, taskQueue: uniqueName('own') } });
    expect((await stored({ connection: 'milvus', collection: 'shouted' })).rows).toMatchObject([
      { text: 'A RED KETTLE' },
    ]);
  });
});

test('demo.mjs runs the three pipelines, here on the first 3,000 rows of glosses.mjs', async () => {
  const output = await node([resolve('examples/demo.mjs')], { variables: { DEMO_ROWS: '3000' } });
  expect(output.match(/wrote 3,000 to \w+ by import.*\nThey were verified by count and by the contents/g)).toHaveLength(
    3,
  );
  expect(output).toMatch(/32 dimensions: recall@10 [01]\.\d+/);
  expect(output).toMatch(/\n0 texts were embedded.*Over 5 queries, [\d.]+% of the top 10 stays.*now points at/s);
  expect(output).toContain('stand-in for Zilliz Cloud');
  expect(output).toMatch(/Found ".*" [\d.]+ s after its commit\.\n\nDone\..*tutorial\.md\.\n$/);
});

test('every example is named in a test', () => {
  const files = [__filename, resolve(__dirname, 'jobs/temporal.test.ts'), resolve(__dirname, 'manual.test.ts')];
  const titles = files
    .flatMap((file) => readFileSync(file, 'utf8').match(/(test|describe)(\.concurrent)?\('.*/g))
    .join();
  expect(readdirSync('examples').filter((name) => !titles.includes(name))).toEqual([]);
});
