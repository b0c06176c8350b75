import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { promisify } from 'node:util';
import { JobError, messageOf } from '../job/errors';

export type OnProgress = (message: string) => void;

export const USE_COMPOSE = 'Start the servers of docker-compose.yml instead: `docker compose up`.';

const installing = new Map<string, Promise<string>>();

function cacheFolder(): string {
  const { TEMPORAL_MILVUS_CACHE, XDG_CACHE_HOME } = process.env;
  return resolve(TEMPORAL_MILVUS_CACHE || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'temporal-milvus'));
}

/** The cache's folder `name`, which `fill` makes the first time. It appears whole, even when processes race. */
export function cached(name: string, fill: (folder: string) => Promise<unknown>): Promise<string> {
  const folder = join(cacheFolder(), `${name}-${process.arch}`);
  if (existsSync(folder)) return Promise.resolve(folder);
  const install = installing.get(folder) ?? fillAndPublish(folder, fill).finally(() => installing.delete(folder));
  installing.set(folder, install);
  return install;
}

async function fillAndPublish(folder: string, fill: (folder: string) => Promise<unknown>): Promise<string> {
  await mkdir(cacheFolder(), { recursive: true });
  const draft = await mkdtemp(`${folder}.partial-`);
  try {
    await fill(draft);
    await rename(draft, folder);
  } catch (error) {
    if (!existsSync(folder)) throw error;
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
  return folder;
}

/** Runs a program to its end and gives its output. A failure quotes its last words. */
export async function runTool(purpose: string, command: string, args: string[], env = {}): Promise<string> {
  try {
    const options = { env: { ...process.env, ...env }, timeout: 20 * 60_000, maxBuffer: 2 ** 26 };
    return (await promisify(execFile)(command, args, options)).stdout;
  } catch (error) {
    const { code, stderr } = error as { code?: unknown; stderr?: string };
    const cause = code === 'ENOENT' ? `${command} is not installed.` : lastLines(stderr || messageOf(error));
    throw new JobError('Refused', `Could not ${purpose}: ${cause}`);
  }
}

export function lastLines(text: string): string {
  const lines = text.trim().split('\n').slice(-6);
  return lines.map((line) => line.slice(0, 300)).join('\n');
}
