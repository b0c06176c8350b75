// A server of its own, since a standby that is away holds up every commit.

import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client } from 'pg';
import { afterAll, expect, onTestFinished, test, vi } from 'vitest';
import { startServers } from '../../../src/dev';
import { SlotLog } from '../../../src/sources/postgres/log';
import { eventually, startFollow } from '../../support/following';
import { stored, until, useJobs } from '../../support/jobs';

const dir = mkdtempSync(join(tmpdir(), 'fence-'));
const own = await startServers({ dir, only: ['postgres'] });
afterAll(() => own.stop().then(() => rmSync(dir, { recursive: true, force: true })));
const { url } = own.addresses.postgres;
const env = useJobs({ sliceMs: 2000, connections: () => ({ own: { type: 'postgres', url } }) });

async function connect() {
  const client = new Client({ connectionString: url });
  await client.connect();
  onTestFinished(() => client.end());
  return client;
}

test.for([
  ['waits for a commit that is in the log and cannot be seen yet', true, [1, 2, 3]],
  ['loses that row without the wait', false, [1, 3]],
])('a follow %s', async ([, hasFence, expected]) => {
  const [admin, writer] = [await connect(), await connect()];
  const table = `t_${hasFence}`;
  await admin.query(
    `CREATE TABLE ${table} (id int PRIMARY KEY, vec vector(2)); INSERT INTO ${table} VALUES (1, '[1,1]')`,
  );
  const sink = env.sink();
  await startFollow(env, { source: { type: 'postgres', connection: 'own', table }, sink, sync: { deletes: true } });
  const fence = vi.spyOn(SlotLog.prototype, 'awaitVisible');
  const acknowledge = vi.spyOn(SlotLog.prototype, 'acknowledge');
  onTestFinished(() => vi.restoreAllMocks());
  if (!hasFence) fence.mockResolvedValue();
  async function setStandby(name) {
    await admin.query(`ALTER SYSTEM SET synchronous_standby_names = '${name}'`);
    await admin.query('SELECT pg_reload_conf()');
    await until(
      async () => (await admin.query('SHOW synchronous_standby_names')).rows[0].synchronous_standby_names === name,
    );
    // The checkpointer tells the other processes.
    await admin.query('CHECKPOINT');
  }

  await setStandby('absent');
  const committing = writer.query(`INSERT INTO ${table} VALUES (2, '[2,2]')`);
  await until(() => fence.mock.calls.some(([xids]) => xids.size > 0));
  const acknowledged = acknowledge.mock.calls.length;
  if (!hasFence) await until(() => acknowledge.mock.calls.length > acknowledged + 1);
  await setStandby('');
  await committing;

  await admin.query(`INSERT INTO ${table} VALUES (3, '[3,3]')`);
  const ids = async () => (await stored(sink)).rows.map(({ id }) => id);
  await eventually(async () => expect(await ids()).toContain(3));
  expect(await ids()).toEqual(expected);
});
