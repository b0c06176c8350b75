import { mkdir, readFile, rm, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import type { Config } from '../config/schema';
import { JobError } from '../job/errors';
import { type Addresses, addressesOf, configFor, type ServerName, USUAL_PORTS } from './addresses';
import { Ports } from './ports';
import { type Recipe, Server } from './server';
import { lite } from './servers/lite';
import { type MilvusSettings, milvus } from './servers/milvus';
import { mysql } from './servers/mysql';
import { postgres } from './servers/postgres';
import { s3 } from './servers/s3';
import { temporal, temporalCli } from './servers/temporal';
import type { OnProgress } from './tools';

const RECIPES = { temporal, s3, mysql, postgres, milvus, lite };

export interface ServerOptions {
  /** Holds the data and the logs. Starting in it again finds the data, and the same ports where they are free. */
  dir: string;
  /** Default: all but Milvus Lite and PostgreSQL. Milvus brings S3 with it. */
  only?: ServerName[];
  /** Start Milvus Lite as well. */
  lite?: boolean;
  /** Start PostgreSQL with pgvector as well. */
  postgres?: boolean;
  milvus?: MilvusSettings;
  /** Prefer 7233, 19530 and so on to random ports. */
  usualPorts?: boolean;
  onProgress?: OnProgress;
  /** Hears of a server that stops by itself. */
  onCrash?(error: JobError): void;
  /** Gives up starting. */
  signal?: AbortSignal;
}

export interface LocalServers {
  /** Of the servers that were started. */
  addresses: Partial<Addresses>;
  /** Connections `mysql`, `postgres`, `bucket`, `milvus`, `lite` and `disk`. */
  config: Config;
  /** As `kill -9` does. */
  kill(name: ServerName): Promise<void>;
  /** Kills the server if it runs, and resolves once it is ready again on the same data and ports. */
  restart(name: ServerName): Promise<void>;
  stop(): Promise<void>;
}

/** Fetches what the cache lacks and starts real servers on this machine. They never outlive this process. */
export async function startServers(options: ServerOptions): Promise<LocalServers> {
  const { onProgress = () => {}, milvus: settings = {}, signal } = options;
  const names = wantedServers(options);
  const dir = resolve(options.dir);
  const disk = join(dir, 'disk');
  await mkdir(disk, { recursive: true });
  const release = await claim(dir);

  const portsFile = join(dir, 'ports.json');
  const earlierPorts = JSON.parse(await readFile(portsFile, 'utf8').catch(() => '{}'));
  const ports = new Ports({ ...earlierPorts, ...(options.usualPorts && USUAL_PORTS) });
  const servers = new Map<ServerName, Server>();

  const server = (name: ServerName) => {
    if (!servers.has(name)) throw new Error(`"${name}" is not among the servers that were started.`);
    return servers.get(name)!;
  };
  const start = async (name: ServerName) => {
    if (name === 'milvus') await start('s3');
    await server(name).start(signal);
    onProgress(`${server(name).title} is ready`);
  };
  const stop = async () => {
    await servers.get('milvus')?.stop();
    await Promise.all([...servers.values()].map((each) => each.stop()));
    await release();
  };

  try {
    const folders = await Promise.all(names.map((name) => RECIPES[name].install(onProgress)));
    onProgress(`Starting ${names.map((name) => RECIPES[name].title).join(', ')}`);
    for (const [index, name] of names.entries()) {
      const recipe: Recipe<MilvusSettings> = RECIPES[name];
      const site = { installed: folders[index]!, dir: join(dir, name), ports };
      await mkdir(site.dir, { recursive: true });
      servers.set(name, new Server(recipe.title, site.dir, await recipe.prepare(site, settings), options.onCrash));
    }
    await writeFile(portsFile, JSON.stringify(ports.chosen));
    await Promise.all(names.filter((name) => name !== 's3' || !servers.has('milvus')).map(start));

    const all = addressesOf(ports.chosen, temporalCli(folders[names.indexOf('temporal')] ?? ''), settings);
    const addresses = Object.fromEntries(names.map((name) => [name, all[name]]));
    return {
      addresses,
      config: configFor(addresses, disk),
      kill: (name) => server(name).kill(),
      restart: (name) => server(name).restart(),
      stop,
    };
  } catch (error) {
    await stop();
    throw error;
  }
}

function wantedServers({ only = ['temporal', 'mysql', 'milvus'], lite, postgres }: ServerOptions): ServerName[] {
  const wanted = [...only, lite && 'lite', postgres && 'postgres', only.includes('milvus') && 's3'];
  const names = (Object.keys(RECIPES) as ServerName[]).filter((name) => wanted.includes(name));

  const platform = `${process.platform}-${process.arch}`;
  const missing = names.map((name) => RECIPES[name]).filter((recipe) => !recipe.platforms.includes(platform));
  if (missing.length > 0) {
    const titles = missing.map((recipe) => recipe.title).join(', ');
    throw new JobError(
      'Refused',
      `There is no build for ${platform} of: ${titles}. Use the repository's docker-compose.yml instead.`,
    );
  }
  return names;
}

/** Two sets of servers on one folder would corrupt it. Gives the function that lets go. */
async function claim(dir: string): Promise<() => Promise<void>> {
  const file = join(dir, 'owner.pid');
  const owner = Number(await readFile(file, 'utf8').catch(() => 0));
  if (owner > 0 && isAlive(owner)) {
    throw new JobError(
      'Refused',
      `Process ${owner} already runs servers in ${dir}. Stop it, or choose another folder; if it does not, delete ${file}.`,
    );
  }
  await writeFile(file, String(process.pid));
  return () => rm(file, { force: true });
}

function isAlive(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}
