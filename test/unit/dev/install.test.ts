import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { startServers } from '../../../src/dev';
import { cachedTool, runTool } from '../../../src/dev/tools';

let cache: string;
beforeEach(() => {
  cache = mkdtempSync(join(tmpdir(), 'cache-'));
  vi.stubEnv('TEMPORAL_MILVUS_CACHE', cache);
});
afterEach(() => {
  vi.unstubAllEnvs();
  vi.restoreAllMocks();
  rmSync(cache, { recursive: true });
});

test('a server is fetched once, however many ask for it', async () => {
  const fill = vi.fn((folder) => writeFile(join(folder, 'program'), ''));
  const [folder] = await Promise.all([cachedTool('tool', fill), cachedTool('tool', fill)]);
  expect(await cachedTool('tool', fill)).toBe(folder);
  expect(fill).toHaveBeenCalledOnce();
  expect(readdirSync(folder)).toEqual(['program']);
});

test('a fetch that fails leaves nothing in the cache', async () => {
  const fill = async (folder) => {
    await writeFile(join(folder, 'half'), '');
    await runTool('fetch it', 'no-such-program', []);
  };
  await expect(cachedTool('tool', fill)).rejects.toThrow('Could not fetch it: no-such-program is not installed.');
  expect(readdirSync(cache)).toEqual([]);
});

test('of two processes that fetch at once, the later takes the folder of the earlier', async () => {
  const folder = await cachedTool('tool', async (draft) => {
    await writeFile(join(draft, 'ours'), '');
    await mkdir(join(draft.replace(/\.partial-\w+$/, ''), 'theirs'), { recursive: true });
  });
  expect(readdirSync(folder)).toEqual(['theirs']);
  expect(readdirSync(cache)).toEqual([basename(folder)]);
});

test('a platform without builds is sent to docker-compose.yml', async () => {
  vi.spyOn(process, 'platform', 'get').mockReturnValue('win32');
  await expect(startServers({ dir: cache })).rejects.toThrow(/no build for win32.*Milvus.*docker-compose\.yml/);
});
