// Runs the MySQL source's tests on MySQL itself, from conda-forge. `npm test` runs them on MariaDB.
import { spawnSync } from 'node:child_process';
import { mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { installFromConda } from '../dist/dev/builds.js';
import { HOST, Ports } from '../dist/dev/ports.js';
import { Server } from '../dist/dev/server.js';
import { cachedTool, runTool } from '../dist/dev/tools.js';

/** With GTIDs and without, since a follow waits for commits in another way in each. */
const VERSIONS = { '8.4.2': [], '9.6.0': ['--gtid-mode=ON', '--enforce-gtid-consistency=ON'] };
const TESTS = process.argv[2]
  ? process.argv.slice(2)
  : ['', '-sync', '-log'].map((name) => `test/servers/sources/mysql${name}.test.ts`);

async function prepareMysql(version, dir) {
  const spec = `mysql-server==${version}`;
  const installed = await cachedTool(`mysql-${version}`, (folder) => installFromConda(folder, spec));
  const program = join(installed, 'bin/mysqld');
  const common = ['--no-defaults', `--basedir=${installed}`, `--datadir=${join(dir, 'data')}`, `--tmpdir=${dir}`];
  if (process.getuid() === 0) common.push('--user=root');
  await runTool("create MySQL's tables", program, [...common, '--initialize-insecure']);

  const account = join(dir, 'account.sql');
  await writeFile(
    account,
    `CREATE DATABASE test;
     CREATE USER app@'${HOST}' IDENTIFIED BY 'local-secret';
     GRANT ALL ON *.* TO app@'${HOST}' WITH GRANT OPTION;\n`,
  );
  const port = await new Ports({}).take('mysql');
  const url = `mysql://app:local-secret@${HOST}:${port}/test`;
  const network = [`--bind-address=${HOST}`, `--port=${port}`, '--socket=mysql.sock', '--mysqlx=0'];
  const server = new Server(`MySQL ${version}`, dir, {
    command: [
      program,
      ...common,
      ...network,
      '--skip-name-resolve',
      '--log-bin-trust-function-creators',
      ...VERSIONS[version],
      `--init-file=${account}`,
    ],
    graceMs: 5000,
    async isReady() {
      // After one login the server remembers the password, and the tests' own clients need no key.
      await (await createConnection({ uri: url, allowPublicKeyRetrieval: true })).end();
      return true;
    },
  });
  return { server, url };
}

for (const version of Object.keys(VERSIONS)) {
  const dir = await mkdtemp(join(tmpdir(), 'temporal-milvus-mysql-'));
  const { server, url } = await prepareMysql(version, dir);
  try {
    await server.start();
    console.log(server.title);
    const env = { ...process.env, TEMPORAL_MILVUS_TEST_SERVERS: join(dir, 'addresses.json') };
    await writeFile(env.TEMPORAL_MILVUS_TEST_SERVERS, JSON.stringify({ mysql: { url } }));
    if (spawnSync('npx', ['vitest', 'run', ...TESTS], { env, stdio: 'inherit' }).status !== 0) process.exitCode = 1;
  } finally {
    await server.stop();
    await rm(dir, { recursive: true, force: true });
  }
}
