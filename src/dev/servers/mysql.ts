import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { cp, mkdtemp, rename, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { delimiter, dirname, join } from 'node:path';
import { createConnection } from 'mysql2/promise';
import { JobError } from '../../job/errors';
import { hasApt, unpackDebs } from '../debian';
import { HOST } from '../ports';
import type { Recipe } from '../server';
import { cachedTool, findOnPath, runTool } from '../tools';

const [USER, PASSWORD, DATABASE] = ['app', 'local-secret', 'test'];

export const mysqlUrl = (port: number): string => `mysql://${USER}:${PASSWORD}@${HOST}:${port}/${DATABASE}`;

export const mysql: Recipe = {
  title: 'MySQL',
  platforms: ['linux-x64', 'linux-arm64', 'darwin-x64', 'darwin-arm64'],

  // No wheel holds MariaDB, so its version is the one that the machine's distribution pins.
  async install(onProgress) {
    if (hasApt()) {
      const root = await cachedTool('mariadb', (folder) => {
        onProgress('Fetching MariaDB, for MySQL (20 MB)');
        return unpackDebs(folder, ['mariadb-server-core', 'mariadb-client-core']);
      });
      return join(root, 'usr');
    }
    const program = findOnPath('mariadbd');
    if (program) return dirname(dirname(realpathSync(program)));
    throw new JobError('Refused', 'MariaDB is not on PATH. Install it (on macOS: `brew install mariadb`).');
  },

  async prepare({ installed, dir, ports }) {
    const env = { LD_LIBRARY_PATH: libraryPath(installed) };
    const data = join(dir, 'data');
    const common = ['--no-defaults', `--basedir=${installed}`, '--skip-name-resolve', '--innodb-log-file-size=32M'];
    // As it starts, a server deletes every temporary table in this folder, so it must not be a shared one.
    common.push('--tmpdir=.');
    if (process.getuid?.() === 0) common.push('--user=root');

    if (!existsSync(data)) {
      // The script cannot take a folder with a space in its name.
      const fresh = await mkdtemp(join(tmpdir(), 'mariadb-'));
      const args = [...common, `--datadir=${fresh}`, '--skip-test-db'];
      await runTool("create MariaDB's tables", join(installed, 'bin/mariadb-install-db'), args, env);
      await cp(fresh, `${data}.partial`, { recursive: true });
      await rename(`${data}.partial`, data);
      await rm(fresh, { recursive: true });
    }
    await writeFile(
      join(dir, 'account.sql'),
      `CREATE DATABASE IF NOT EXISTS ${DATABASE};
       GRANT ALL ON *.* TO '${USER}'@'${HOST}' IDENTIFIED BY '${PASSWORD}' WITH GRANT OPTION;\n`,
    );

    const port = await ports.take('mysql');
    return {
      command: [
        join(installed, existsSync(join(installed, 'sbin/mariadbd')) ? 'sbin/mariadbd' : 'bin/mariadbd'),
        ...common,
        `--datadir=${data}`,
        `--init-file=${join(dir, 'account.sql')}`,
        `--bind-address=${HOST}`,
        `--port=${port}`,
        '--socket=mysql.sock',
        '--character-set-server=utf8mb4',
        '--max-allowed-packet=256M',
        '--max-connections=500',
        // So that changes can be read from the log.
        ...['--log-bin=binlog', '--server-id=1', '--binlog-format=ROW', '--binlog-expire-logs-seconds=86400'],
        '--log-bin-trust-function-creators',
      ],
      env,
      graceMs: 5000,
      async isReady() {
        await (await createConnection(mysqlUrl(port))).end();
        return true;
      },
    };
  },
};

/** Where the libraries that were unpacked beside the program lie. */
function libraryPath(installed: string): string {
  const roots = [join(installed, 'lib'), join(installed, '../lib')].filter(existsSync);
  const folders = roots.flatMap((root) => readdirSync(root).map((name) => join(root, name)));
  return folders.filter((folder) => folder.includes('-linux-')).join(delimiter);
}
