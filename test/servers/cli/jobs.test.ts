import { readFileSync, symlinkSync } from 'node:fs';
import { createServer } from 'node:http';
import { delimiter, join } from 'node:path';
import { MilvusClient } from '@zilliz/milvus2-sdk-node';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { Ports } from '../../../src/dev/ports';
import { commandFolder, MAIN } from '../../support/command';
import { servers, testConnections, uniqueName } from '../../support/servers';

const prefix = uniqueName('cli');
const env = { TEMPORAL_ADDRESS: servers.temporal.address, TEMPORAL_NAMESPACE: prefix, PATH: '' };
const { dir, start, run, launch, write } = commandFolder(env);
env.PATH = dir + delimiter + process.env.PATH;
symlinkSync(MAIN, join(dir, 'temporal-milvus'));

const { lite, ...connections } = testConnections();
const config = { taskQueue: prefix, staging: { connection: 'bucket', prefix: `${prefix}/staging` }, connections };
write('temporal-milvus.yaml', config);

const milvus = new MilvusClient({ address: servers.milvus.uri, logLevel: 'error' });
const collections = async () =>
  (await milvus.listCollections()).data.map(({ name }) => name).filter((name) => name.startsWith(prefix));
afterAll(async () => {
  await milvus.dropAlias({ alias: `${prefix}_swapped` });
  for (const collection_name of await collections()) await milvus.dropCollection({ collection_name });
});

// A namespace of its own, so that `status` lists only these jobs.
beforeAll(async () => {
  const temporal = async (...args: string[]) => (await launch(servers.temporal.cli, args).ended).code;
  await temporal('operator', 'namespace', 'create', '--namespace', prefix);
  await vi.waitFor(async () => expect(await temporal('workflow', 'list')).toBe(0), { timeout: 60_000, interval: 500 });
});

const rowsOf = (count: number, text = 'row') =>
  Array.from({ length: count }, (_, id) => ({ id, text: `${text} ${id}`, vec: [id + 0.5, 1.5] }));

/** Writes a job whose file, id and target all have the name that it gives. */
function job(name: string, rows: object[], { sink = {}, ...rest } = {}) {
  const id = `${prefix}_${name}`;
  const target =
    'path' in sink ? { type: 'files', connection: 'disk' } : { type: 'milvus', collection: id, via: 'upsert' };
  return write(id, { name: id, source: { type: 'rows', rows }, sink: { ...target, ...sink }, ...rest });
}

const json = async (...args: string[]) => {
  const result = await run(...args, '-o', 'json');
  expect(result.code, result.stderr).toBe(0);
  return result.json();
};

test('plan shows the size, the mapping, the write method and the first rows, and creates nothing', async () => {
  const transforms = [{ type: 'embed', from: 'text', to: 'words', model: { type: 'word2vec', dim: 4 } }];
  const rows = rowsOf(4).map(({ id, text }) => ({ id, text }));
  const { stdout } = await run('plan', job('planned', rows, { transforms, sink: { via: 'auto' } }));
  for (const line of [
    /Rows +about 4/,
    /To embed +about \d+ tokens/,
    /Write method +upsert: Before Milvus 2.4/,
    /→ +id +Int64, primary key/,
    /row 2 +\(to be made\)/,
  ]) {
    expect(stdout).toMatch(line);
  }
  expect(await collections()).toEqual([]);
});

test('plan shows the vectors that are known, and no numbers for those that a model has yet to make', async () => {
  const rows = [1, 2, 3].map((id) => ({ id, vec: [id * 2, 0, 0] }));
  const shown = async (...transforms) => (await json('plan', job('previewed', rows, { transforms }))).sample[0].vec;
  const normalize = { type: 'normalize', field: 'vec' };
  expect(await shown(normalize)).toEqual([1, 0, 0]);
  expect(await shown({ type: 'pca', field: 'vec', dim: 2 }, normalize)).toBe('(to be made)');
});

test('doctor names each thing that is wrong, and no secret', async () => {
  const port = await new Ports({}).take('stand-in');
  const standIn = createServer(({ url, headers }, response) => {
    const isKnown = ['/v1/models', '/api/2.0/sql/warehouses/w1'].includes(url!);
    response.writeHead(headers.authorization !== 'Bearer right-token' ? 401 : isKnown ? 200 : 404);
    response.end('{ "state": "STOPPED" }');
  }).listen(port, '127.0.0.1');
  onTestFinished(() => void standIn.close());
  const origin = `http://127.0.0.1:${port}`;

  const file = write('ailing.yaml', {
    ...config,
    connections: {
      ...connections,
      lite,
      badPassword: { type: 'mysql', url: servers.mysql.url.replace(/:[^:]+@/, ':wrong-secret@') },
      badKey: { ...connections.bucket, secretKey: 'wrong-secret' },
      elsewhere: { ...connections.bucket, bucket: 'no-such-bucket' },
      absent: { type: 'milvus', uri: `127.0.0.1:${await new Ports({}).take('unused')}` },
      lake: { type: 'databricks', host: origin, warehouseId: 'w1', token: 'right-token' },
      badWarehouse: { type: 'databricks', host: origin, warehouseId: 'w2', token: 'right-token' },
      models: { type: 'openai', baseUrl: `${origin}/v1`, apiKey: 'right-token' },
      badApiKey: { type: 'openai', baseUrl: `${origin}/v1`, apiKey: 'wrong-secret' },
    },
  });
  const { code, stdout, json } = await run('doctor', '--config', file, '-o', 'json');
  const subjects = (wanted: string) => json().flatMap(({ state, subject }) => (state === wanted ? subject : []));

  expect(subjects('failed')).toEqual([
    'badPassword',
    'badKey',
    'elsewhere',
    'absent',
    'badWarehouse',
    'badApiKey',
    'worker',
  ]);
  expect(subjects('ok')).toEqual(expect.arrayContaining(['mysql', 'lite', 'lake', 'models', 'staging', 'Temporal']));
  expect(stdout).not.toContain('wrong-secret');
  expect(code).toBe(1);
});

test('with no worker run says so, Ctrl-C detaches, and the same command attaches again', async () => {
  const file = write('nameless.json', {
    source: { type: 'rows', rows: rowsOf(4) },
    sink: { type: 'files', connection: 'disk', path: 'nameless' },
  });
  const args = ['run', file, '--task-queue', uniqueName('idle'), '--id', uniqueName('nameless')];
  const first = start(...args);
  await first.says(/No worker polls/);
  first.child.kill('SIGINT');
  expect(await first.ended).toMatchObject({ code: 130, stdout: expect.stringMatching(/Detached.*attach again/s) });

  const second = await run(...args, '--with-worker', '-o', 'json');
  expect(second.stderr).toMatch(/already running.*Attaching/);
  expect(second.json()).toMatchObject({ read: 4, written: 4 });
  expect(second.code).toBe(0);
});

test('Ctrl-C on a follow advises unfollow, since cancel would leave a replication slot behind', async () => {
  const id = uniqueName('follow');
  const job = { source: { type: 'mysql', table: 'books' }, sink: { type: 'milvus', collection: id }, sync: {} };
  const follow = start('follow', write('follow.json', job), '--task-queue', uniqueName('idle'), '--id', id);
  await follow.says(/No worker polls/);
  follow.child.kill('SIGINT');
  expect((await follow.ended).stdout).toContain(`temporal-milvus unfollow ${id}`);
  await launch(servers.temporal.cli, ['workflow', 'terminate', '--workflow-id', id]).ended;
});

describe('with a worker', () => {
  let worker: ReturnType<typeof start>;
  const ports = new Ports({});
  const get = (name: string, path: string) => fetch(`http://127.0.0.1:${ports.chosen[name]}${path}`);

  beforeAll(async () => {
    worker = start(
      'worker',
      '--health',
      `${await ports.take('health')}`,
      '--metrics',
      `${await ports.take('metrics')}`,
    );
    await worker.says(/Working on the task queue/);
  });

  test('`temporal milvus run` loads a collection, which search, status, rejects and report then show', async () => {
    const rows = [...rowsOf(4), { id: 9, text: '<b>short</b>', vec: [1.5] }];
    const id = job('loaded', rows, {
      maxBadRows: 1,
      sink: { metric: 'L2', schema: { vec: { type: 'FloatVector', dim: 2 } } },
    });
    const ran = await launch(servers.temporal.cli, ['milvus', 'run', id, '-o', 'json', '--color', 'never']).ended;
    expect(ran.json(), ran.stderr).toMatchObject({ read: 5, written: 4, rejected: 1, verified: 'sample' });

    expect(await json('search', id, '[2.4, 1.5]', '--limit', '1')).toMatchObject([{ row: { text: 'row 2' } }]);
    expect((await run('status', id)).stdout).toMatch(/completed.*verified.*written +4/s);
    expect((await run('status')).stdout).toMatch(new RegExp(`${id} +completed +done +4`));
    expect(await json('rejects', id)).toMatchObject([{ key: '9', field: 'vec' }]);
    const page = readFileSync(join(dir, (await json('report', id)).file), 'utf8');
    expect(page).toContain('&#60;b&#62;short');
  });

  test('a failed job exits with 1, and one whose table is missing with 2', async () => {
    const schema = { text: { maxLength: 2 } };
    const failed = await run('run', job('failed', rowsOf(2), { sink: { schema } }));
    expect(failed).toMatchObject({ code: 1, stdout: '', stderr: expect.stringMatching(/Error: .*"text"/s) });

    const source = { type: 'mysql', table: 'no_such_table' };
    const missing = await run('run', job('missing', [], { source }));
    expect(missing).toMatchObject({ code: 2, stderr: expect.stringMatching(/no_such_table.*Nothing was written/s) });
  });

  test('a job is paused, spared by clean, cancelled, resumed and sped up', async () => {
    const id = job('steered', rowsOf(600), { rowsPerSecond: 1, chunkRows: 200, sink: { path: 'steered' } });
    const status = () => json('status', id);
    const patiently = { timeout: 60_000, interval: 500 };
    await json('run', id, '--detach');
    await expect.poll(status, patiently).toMatchObject({ progress: { phase: 'move' } });

    await json('pause', id);
    await expect.poll(status, patiently).toMatchObject({ progress: { paused: true } });
    const cleaned = (await json('clean')).map((each) => each.job);
    expect(cleaned).toContain(`${prefix}_failed`);
    expect(cleaned).not.toContain(id);

    expect(await json('cancel', id)).toMatchObject({ state: 'cancelled', error: expect.stringContaining('resume') });
    await json('resume', id);
    await json('throttle', id, 'off');
    await expect.poll(status, patiently).toMatchObject({ state: 'completed', report: { written: 600 } });
  });

  test('rollback returns to the collection before the last replace', async () => {
    const sink = { mode: 'replace' };
    for (const text of ['old', 'new']) await json('run', job('swapped', rowsOf(2, text), { sink }));
    await json('rollback', `${prefix}_swapped`);
    expect((await run('search', `${prefix}_swapped`, '[1, 1]')).stdout).toMatch(/old 1/);
  });

  test('schedule makes a Temporal Schedule that runs the job', async () => {
    const id = job('scheduled', rowsOf(2), { sink: { path: 'scheduled' } });
    const temporal = (action: string) => launch(servers.temporal.cli, ['schedule', action, '--schedule-id', id]).ended;
    onTestFinished(async () => void (await temporal('delete')));
    expect(await json('schedule', id, '--cron', '0 2 1 1 *')).toMatchObject({
      id,
      nextRun: expect.stringMatching(/-01-01T02:00/),
    });

    await temporal('trigger');
    const runs = async () => (await json('status')).filter((each) => each.id.startsWith(id));
    await expect.poll(runs, { timeout: 60_000, interval: 1000 }).toMatchObject([{ state: 'completed' }]);
  });

  test('the worker serves its health and metrics, and exits with 0 on SIGTERM', async () => {
    expect((await get('health', '/healthz')).status).toBe(200);
    expect(await (await get('metrics', '/metrics')).text()).toMatch(/^temporal_worker_task_slots_available/m);
    worker.child.kill('SIGTERM');
    expect(await worker.ended).toMatchObject({ code: 0, stderr: expect.stringContaining('Stopping') });
  });
});
