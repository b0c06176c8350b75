import { beforeAll, expect, test, vi } from 'vitest';
import { Ports } from '../../../src/dev/ports';
import { startOpenai } from '../../stand-ins/openai.mjs';
import { commandFolder } from '../../support/command';
import { errorOf, rowsSource, until, useJobs } from '../../support/jobs';
import { canFetchPrometheus, startPrometheus } from '../../support/prometheus';
import { servers, uniqueName } from '../../support/servers';

const env = useJobs({ worker: false });
const cli = commandFolder({ TEMPORAL_ADDRESS: servers.temporal.address });
const soon = { timeout: 60_000, interval: 500 };
let target: string;
let service: Awaited<ReturnType<typeof startOpenai>>;
let alerts: Awaited<ReturnType<typeof startPrometheus>> | undefined;

beforeAll(async () => {
  const { bucket, mysql, lite } = env.config.connections;
  service = await startOpenai();
  env.after(() => service.close());
  const connections = { bucket, mysql, lite, models: service.connection };
  cli.write('temporal-milvus.yaml', { ...env.configFile(), connections });
  target = `127.0.0.1:${await new Ports({}).take('metrics')}`;
  await cli.start('worker', '--metrics', target).says(/Working on/);
  if (canFetchPrometheus) alerts = await startPrometheus(cli, target);
  else console.warn('The alert rules are not checked, since Prometheus is fetched with apt-get.');
});

/** The values of a job's series of one metric, as a scrape has them. */
async function scraped(metric: string, job: string, label = '') {
  const lines = (await (await fetch(`http://${target}/metrics`)).text()).split('\n');
  const isWanted = (line) =>
    line.startsWith(`milvus_${metric}{`) && line.includes(`job_name="${job}"`) && line.includes(label);
  return lines.filter(isWanted).map((line) => Number(line.split(' ').at(-1)));
}
const total = async (...args) => (await scraped(...args)).reduce((sum, value) => sum + value, 0);
const latest = async (...args) => Math.max(0, ...(await scraped(...args)));

async function expectAlerts(job: string, names: string[], minutesLater = 0) {
  if (!alerts) return;
  const ofJob = async () => (await alerts(minutesLater)).filter((alert) => alert.endsWith(` ${job}`));
  await vi.waitFor(async () => expect(await ofJob()).toEqual(names.map((name) => `${name} ${job}`)), soon);
}

async function syncOfTable(more = {}) {
  const name = uniqueName('sync');
  const rows = [1, 2, 3].map((id) => [id, `[${id}.5, 2]`]);
  const { source, sql } = await env.table('id INT PRIMARY KEY, vec JSON', rows);
  const job = { name, source, sink: env.sink(), sync: { deletes: true }, ...more };
  return { name, job, sql, file: cli.write(`${name}.json`, job) };
}

async function scheduled(file: string, id: string, ...flags: string[]) {
  expect(await cli.run('schedule', file, '--every', '1000h', ...flags)).toMatchObject({ code: 0 });
  const handle = env.client.schedule.getHandle(id);
  env.after(() => handle.delete());
  async function tick() {
    const before = (await handle.describe()).info.numActionsTaken;
    await handle.trigger('BUFFER_ALL');
    await until(async () => (await handle.describe()).info.numActionsTaken > before);
    return env.jobs.get((await handle.describe()).info.recentActions.at(-1).action.workflow.workflowId).result();
  }
  return { handle, tick };
}

async function doctorOn(name: string, kind = 'schedule') {
  const doctor = await until(async () => {
    const ended = await cli.run('doctor', '-o', 'json');
    return ended.stdout.includes(name) && ended;
  });
  return { code: doctor.code, ...doctor.json().find(({ subject }) => subject === `${kind} ${name}`) };
}

test('a scheduled sync that fails shows in status, doctor and the metrics, and all recover after the fix', async () => {
  const { name, job, file, sql } = await syncOfTable({ maxBadRows: 1 });
  await env.run(job);
  const { endedAt } = await env.jobs.get(name).status();
  const byHand = endedAt.toISOString().replace(/\.\d+/, '');
  const { tick } = await scheduled(file, name);
  await sql('ALTER TABLE ? RENAME COLUMN id TO sku');

  await errorOf(tick());

  const { stdout } = await cli.run('status', name);
  expect(stdout).toMatch(/^The schedule "\w+" is failing\./);
  expect(stdout).toContain(`last success  ${byHand}`);
  expect(stdout).toMatch(/next run +\d{4}-.*Its last run failed: .*"id" is gone/s);
  expect(stdout).not.toContain('completed');
  expect(await doctorOn(name)).toMatchObject({ code: 1, state: 'failed', detail: expect.stringContaining(byHand) });
  expect((await cli.run('status')).stdout).toMatch(new RegExp(`${name} +failing +${byHand}`));
  expect(await total('failures', name, 'operation="schedule"')).toBe(1);
  expect(await latest('last_failure_timestamp_seconds', name)).toBeGreaterThan(+endedAt / 1000);
  expect(await latest('last_success_timestamp_seconds', name)).toBeCloseTo(+endedAt / 1000, -1);
  await expectAlerts(name, ['MilvusJobFailing']);

  await sql('ALTER TABLE ? RENAME COLUMN sku TO id');
  await sql('DELETE FROM ? WHERE id = 1');
  await tick();

  const { schedule } = (await cli.run('status', name, '-o', 'json')).json();
  expect(schedule).toMatchObject({ isFailing: false, runs: [{ state: 'completed' }, { state: 'failed' }] });
  expect(schedule.lastSuccess).toBe(schedule.runs[0].endedAt);
  expect(await doctorOn(name)).toMatchObject({ code: 0, state: 'ok' });
  const failedAt = await latest('last_failure_timestamp_seconds', name);
  expect(await latest('last_success_timestamp_seconds', name)).toBeGreaterThan(failedAt);
  const counts = await Promise.all(['read', 'written', 'deleted'].map((count) => total(`rows_${count}`, name)));
  expect(counts).toEqual([5, 3, 1]);
  await expectAlerts(name, []);
  await expectAlerts(name, ['MilvusSyncStale'], 180);

  await sql("INSERT INTO ? VALUES (4, '[1, 2, 3]')");
  await tick();
  expect(await total('rows_rejected', name)).toBe(1);
  await expectAlerts(name, ['MilvusRowsRejected']);
});

test("a follow's lag is a metric, and alerts once it no longer keeps up", async () => {
  const { name, job } = await syncOfTable();
  const follow = await env.jobs.follow(job, { poll: true });

  await until(async () => (await scraped('follow_lag_seconds', name, 'followSlice')).length > 0);
  await expectAlerts(name, []);
  await follow.cancel();
  await errorOf(follow.result());

  expect(await total('rows_written', name, 'operation="follow"')).toBe(3);
  await expectAlerts(name, ['MilvusFollowLagging'], 4);
});

test('`doctor` reports a follow that a failure has stopped, until it is resumed or unfollowed', async () => {
  const { job, sql } = await syncOfTable();
  const follow = await env.jobs.follow(job);
  const doctorSays = async () => (await cli.run('doctor')).stdout;
  const detail = expect.stringMatching(/^It has stopped: .*has 3 dimensions, not 2.*temporal-milvus unfollow/);

  await until(async () => (await follow.progress()).follow?.position);
  await sql("INSERT INTO ? VALUES (4, '[1, 2, 3]')");
  await errorOf(follow.result());
  expect(await doctorOn(follow.id, 'follow')).toMatchObject({ code: 1, state: 'failed', detail });

  await sql('DELETE FROM ? WHERE id = 4');
  await follow.resume();
  expect(await doctorSays()).not.toContain(follow.id);

  await sql("INSERT INTO ? VALUES (5, '[1, 2, 3]')");
  await errorOf(follow.result());
  // Resumed too soon, it fails at once, and still knows that it has something in the database.
  await follow.resume();
  expect((await errorOf(follow.result())).message).toContain('temporal-milvus unfollow');
  expect(await doctorOn(follow.id, 'follow')).toMatchObject({ state: 'failed', detail });

  await cli.run('unfollow', follow.id);
  expect(await doctorSays()).not.toContain(follow.id);
});

test("the tokens that a service bills for a job's rows are a metric", async () => {
  const name = uniqueName('embed');
  const texts = ['one', 'two more', 'and three more'];
  const source = rowsSource(texts.map((text, id) => ({ id, text })));
  const model = { type: 'openai', connection: 'models', name: service.model };
  const transforms = [{ type: 'embed', from: 'text', to: 'vec', model }];

  await env.run({ name, source, transforms, sink: env.sink(), chunkRows: 2 });

  // The stand-in bills a token for each word.
  expect(await total('tokens', name)).toBe(6);
});

test('`schedule` says that a schedule is paused, and refuses a connection that the configuration lacks', async () => {
  const { name, job, file } = await syncOfTable();
  const { handle } = await scheduled(file, name, '--priority-key', '4', '--fairness-key', 'acme');
  expect((await handle.describe()).action.priority).toMatchObject({ priorityKey: 4, fairnessKey: 'acme' });
  await handle.pause();

  const again = await cli.run('schedule', file, '--every', '2000h');
  const misspelt = cli.write('misspelt.json', { ...job, name: `${name}_2`, sink: { ...job.sink, connection: 'lyte' } });
  const refused = await cli.run('schedule', misspelt, '--every', '1000h');

  expect(again.stdout).toMatch(/which is paused\. To let it run: temporal schedule toggle --unpause/);
  expect(again.stdout).not.toContain('next run');
  expect(await doctorOn(name)).toMatchObject({ state: 'warning' });
  expect(refused).toMatchObject({ code: 2, stderr: expect.stringMatching(/no connection named "lyte".*"lite"/) });
  expect(await env.jobs.scheduleStatus(`${name}_2`)).toBeUndefined();
});

test('the command loads a codec, and passes search attributes on', async () => {
  const searchAttributes = { Team: 2 };
  await env.client.connection.operatorService.addSearchAttributes({ namespace: 'default', searchAttributes });
  const codec = cli.write(
    'codec.mjs',
    `const encoding = Buffer.from('binary/reversed');
     export default {
       encode: async (all) => all.map((each) => ({ metadata: { ...each.metadata, was: each.metadata.encoding, encoding }, data: Buffer.from(each.data ?? []).reverse() })),
       decode: async (all) => all.map((each) => ({ metadata: { encoding: each.metadata.was }, data: Buffer.from(each.data ?? []).reverse() })),
     };`,
  );
  const { name, file } = await syncOfTable();
  const flags = ['--codec', codec, '--task-queue', name];

  const ran = await cli.run('run', file, '--with-worker', '--search-attribute', 'Team="search"', ...flags);

  expect(ran).toMatchObject({ code: 0 });
  expect((await cli.run('status', name, '-o', 'json', ...flags)).json().report).toMatchObject({ written: 3 });
  expect((await cli.run('status', name)).stderr).toContain('Name it with --codec');
  const query = `Team = 'search' AND WorkflowId = '${name}'`;
  await until(async () => (await env.client.workflow.count(query)).count === 1);
  const lacking = cli.start('run', file, '--id', `${name}_2`, '--codec', codec);
  await lacking.says(/A worker cannot run the job's workflow.*codec/);
  await env.client.workflow.getHandle(`${name}_2`).terminate();
  const notOne = await cli.run('status', '--codec', cli.write('other.mjs', 'export default {};'));
  expect(notOne).toMatchObject({ code: 2, stderr: expect.stringContaining('exports no codec') });
});
