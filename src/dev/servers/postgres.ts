import { existsSync } from 'node:fs';
import { chown, mkdir, rename, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { Client } from 'pg';
import { JobError, messageOf } from '../../job/errors';
import { installFromConda } from '../builds';
import { HOST } from '../ports';
import type { Recipe } from '../server';
import { cachedTool, findOnPath, type OnProgress, runTool } from '../tools';

const [USER, PASSWORD, DATABASE] = ['app', 'local-secret', 'test'];
const VERSIONS = { postgresql: '18.6', pgvector: '0.8.1' };
const NOBODY = { uid: 65_534, gid: 65_534 };

export const postgresUrl = (port: number): string => `postgres://${USER}:${PASSWORD}@${HOST}:${port}/${DATABASE}`;

/** PostgreSQL refuses to run as root, so root runs it as `nobody`, who cannot enter root's home. */
const isRoot = () => process.platform === 'linux' && process.getuid?.() === 0;

export const postgres: Recipe = {
  title: 'PostgreSQL',
  platforms: ['linux-x64', 'linux-arm64', 'darwin-x64', 'darwin-arm64'],

  async install(onProgress) {
    try {
      return await fetchFromConda(onProgress);
    } catch (cause) {
      const found = await installedWithPgvector();
      if (found) return found;
      throw new JobError(
        'Refused',
        `${messageOf(cause)}\nInstall micromamba, or install PostgreSQL and pgvector and put their \`pg_config\` on PATH ` +
          '(on macOS: `brew install postgresql@18 pgvector`; on Debian 13: `apt install postgresql-17-pgvector`).',
        { cause },
      );
    }
  },

  async prepare({ installed, dir, ports }) {
    const data = join(dir, 'data');
    if (!existsSync(data)) await createCluster(installed, data);
    const port = await ports.take('postgres');
    const settings = {
      port,
      listen_addresses: HOST,
      unix_socket_directories: '',
      max_connections: 300,
      // So that changes can be read from the log.
      wal_level: 'logical',
      max_replication_slots: 50,
      // Other kinds are left behind in the machine's memory by a kill.
      dynamic_shared_memory_type: 'mmap',
    };
    const { path, ...place } = placeOf(data);
    return {
      command: [join(installed, 'bin/postgres'), '-D', path, ...Object.entries(settings).map(asFlag)],
      ...place,
      stopSignal: 'SIGINT',
      graceMs: 5000,
      isLingering: /pre-existing shared memory block/,
      async isReady() {
        const client = new Client({ connectionString: postgresUrl(port), ssl: false }).on('error', () => {});
        await client.connect();
        await client.query('CREATE EXTENSION IF NOT EXISTS vector').finally(() => client.end());
        return true;
      },
    };
  },
};

const asFlag = ([name, value]: [string, unknown]) => `--${name}=${value}`;

function fetchFromConda(onProgress: OnProgress): Promise<string> {
  const name = `postgresql-${VERSIONS.postgresql}-pgvector-${VERSIONS.pgvector}`;
  const where = isRoot() && !process.env.TEMPORAL_MILVUS_CACHE ? '/var/cache/temporal-milvus' : '';
  return cachedTool(join(where, name), (draft) => {
    onProgress(`Fetching PostgreSQL ${VERSIONS.postgresql} and pgvector from conda-forge (42 MB)`);
    const specs = Object.entries(VERSIONS).map((spec) => spec.join('=='));
    // The server has the path of its time zones built in, and the draft is about to be renamed.
    return installFromConda(draft, specs.join(' '), draft.replace(/\.partial-\w+$/, ''));
  });
}

async function installedWithPgvector(): Promise<string | undefined> {
  if (!findOnPath('pg_config')) return undefined;
  const [bin, share] = (await runTool('find PostgreSQL', 'pg_config', ['--bindir', '--sharedir'])).split('\n');
  return existsSync(join(share!, 'extension/vector.control')) ? dirname(bin!) : undefined;
}

/** Who runs a program on this data, and by which path. As its working folder, it is reached whatever lies above it. */
function placeOf(data: string) {
  return isRoot() ? { path: '/proc/self/cwd', cwd: data, user: NOBODY } : { path: data };
}

async function createCluster(installed: string, data: string): Promise<void> {
  const draft = `${data}.partial`;
  await rm(draft, { recursive: true, force: true });
  await mkdir(draft, { mode: 0o700 });
  const { path, cwd, user } = placeOf(draft);
  if (user) await chown(draft, user.uid, user.gid);
  const run = (program: string, args: string[], input?: string) =>
    runTool("create PostgreSQL's database", join(installed, 'bin', program), args, {}, { cwd, ...user, input });

  const how = ['--encoding=UTF8', '--no-locale', '--no-sync', '--auth-host=scram-sha-256', '--auth-local=reject'];
  await run('initdb', ['-D', path, `--username=${USER}`, ...how]);
  const statements = `ALTER USER ${USER} PASSWORD '${PASSWORD}'\nCREATE DATABASE ${DATABASE}\n`;
  await run('postgres', ['--single', '-F', '-D', path, 'postgres'], statements);
  await rename(draft, data);
}
