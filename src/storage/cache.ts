import { existsSync } from 'node:fs';
import { chmod, mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import { homedir } from 'node:os';
import { dirname, join, resolve } from 'node:path';

type Fill = (folder: string) => Promise<unknown>;

const filling = new Map<string, Promise<string>>();

/** The folder `name` in the user's cache, which `fill` makes the first time. It appears whole, even if processes race. */
export function cached(name: string, fill: Fill): Promise<string> {
  const { TEMPORAL_MILVUS_CACHE, XDG_CACHE_HOME } = process.env;
  const root = TEMPORAL_MILVUS_CACHE || join(XDG_CACHE_HOME || join(homedir(), '.cache'), 'temporal-milvus');
  const folder = resolve(root, name);
  if (existsSync(folder)) return Promise.resolve(folder);
  const filled = filling.get(folder) ?? fillAndPublish(folder, fill).finally(() => filling.delete(folder));
  filling.set(folder, filled);
  return filled;
}

async function fillAndPublish(folder: string, fill: Fill): Promise<string> {
  await mkdir(dirname(folder), { recursive: true });
  const draft = await mkdtemp(`${folder}.partial-`);
  try {
    await fill(draft);
    // A cache that is filled while building an image is often read by another user.
    await chmod(draft, 0o755);
    await rename(draft, folder);
  } catch (error) {
    if (!existsSync(folder)) throw error;
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
  return folder;
}
