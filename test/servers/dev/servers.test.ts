import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { MilvusClient } from '@zilliz/milvus2-sdk-node';
import { createConnection } from 'mysql2/promise';
import { expect, onTestFinished, test, vi } from 'vitest';
import { type ServerOptions, startServers } from '../../../src/dev';
import { dropCollection, idField, ok, sdk, vectorField } from '../../support/sdk';
import { servers, uniqueName } from '../../support/servers';

function folder() {
  const dir = mkdtempSync(join(tmpdir(), 'local servers '));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

async function start(options: ServerOptions) {
  const local = await startServers(options);
  onTestFinished(() => local.stop());
  return local;
}

async function sql(url: string, statement: string) {
  const connection = await createConnection({ uri: url, multipleStatements: true });
  const [rows] = await connection.query(statement).finally(() => connection.end());
  return rows;
}

async function isListening(url: string) {
  const socket = connect(Number(new URL(url).port), '127.0.0.1');
  return once(socket, 'connect')
    .then(
      () => true,
      () => false,
    )
    .finally(() => socket.destroy());
}

test('MySQL refuses a wrong password', async () => {
  const url = new URL(servers.mysql.url);
  url.password = 'wrong';
  await expect(sql(url.href, 'SELECT 1')).rejects.toThrow(/Access denied/);
});

test('a second Milvus runs beside the first, and has its rows again after being killed', async () => {
  const local = await start({ dir: folder(), only: ['milvus'] });
  const address = local.addresses.milvus!.uri;
  const before = new MilvusClient({ address, logLevel: 'error' });
  await before.createCollection({ collection_name: 'kept', dimension: 2 });
  await before.insert({ collection_name: 'kept', data: [{ id: 7, vector: [1, 2] }] });
  await before.closeConnection();

  await local.kill('milvus');
  expect(await isListening(`http://${address}`)).toBe(false);
  await local.restart('milvus');

  const after = new MilvusClient({ address, logLevel: 'error' });
  const query = { collection_name: 'kept', filter: 'id > 0', output_fields: ['id'], consistency_level: 'Strong' };
  await expect.poll(async () => (await after.query(query)).data, { timeout: 60_000 }).toEqual([{ id: '7' }]);
  await after.closeConnection();
});

test('shards do not share a channel, since Milvus can lose their unflushed rows at a restart if they do', async () => {
  const channels = [];
  for (const collection_name of [uniqueName('shards'), uniqueName('shards')]) {
    onTestFinished(() => dropCollection(sdk(), collection_name));
    await ok(sdk().createCollection({ collection_name, fields: [idField, vectorField(2)], shards_num: 10 }));
    channels.push(...(await ok(sdk().describeCollection({ collection_name }))).physical_channel_names);
  }
  expect(new Set(channels).size).toBe(20);
});

test('a folder keeps its data, serves one set at a time, and moves off a port that has been taken', async () => {
  const dir = folder();
  const first = await start({ dir, only: ['mysql'] });
  const { url } = first.addresses.mysql!;
  await sql(url, 'CREATE TABLE kept (id INT); INSERT INTO kept VALUES (7)');
  await expect(startServers({ dir, only: ['mysql'] })).rejects.toThrow(/already runs servers in/);
  await first.stop();

  const squatter = createServer().listen(Number(new URL(url).port), '127.0.0.1');
  onTestFinished(() => void squatter.close());
  const second = await start({ dir, only: ['mysql'] });

  expect(second.addresses.mysql!.url).not.toBe(url);
  expect(await sql(second.addresses.mysql!.url, 'SELECT id FROM kept')).toEqual([{ id: 7 }]);
});

test("MySQL starts without deleting another server's temporary tables", async () => {
  const theirs = join(tmpdir(), `#sql-${uniqueName('table')}.MAI`);
  writeFileSync(theirs, '');
  onTestFinished(() => rmSync(theirs, { force: true }));
  await start({ dir: folder(), only: ['mysql'] });
  expect(existsSync(theirs)).toBe(true);
});

test('a server that stops by itself is reported with its log', async () => {
  const onCrash = vi.fn();
  const local = await start({ dir: folder(), only: ['mysql'], onCrash });
  await sql(local.addresses.mysql!.url, 'SHUTDOWN');
  await expect
    .poll(() => onCrash.mock.calls[0]?.[0].message, { timeout: 30_000 })
    .toMatch(/MySQL has stopped.*server\.log/);
});

test('servers end with the process that started them, even when that is killed', async () => {
  const script = `require(process.argv[1]).startServers({ dir: process.argv[2], only: ['mysql'] })
    .then((local) => console.log(local.addresses.mysql.url))`;
  const owner = spawn(process.execPath, ['-e', script, resolve('dist/dev'), folder()]);
  onTestFinished(() => void owner.kill('SIGKILL'));
  const url = String(await once(owner.stdout, 'data')).trim();
  expect(await isListening(url)).toBe(true);

  owner.kill('SIGKILL');

  await expect.poll(() => isListening(url), { timeout: 30_000 }).toBe(false);
});
