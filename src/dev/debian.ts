import { existsSync } from 'node:fs';
import { mkdir, readdir, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { runTool } from './tools';

export const hasApt = (): boolean => existsSync('/usr/bin/apt-get');

/** Unpacks packages, and whatever they need that the machine lacks, into `folder`. Installs nothing, needs no root. */
export async function unpackDebs(folder: string, packages: string[]): Promise<void> {
  const purpose = `fetch ${packages.join(' and ')}`;
  const scratch = join(folder, 'apt');
  const archives = join(scratch, 'archives');
  const lists = join(scratch, 'lists');
  for (const each of [archives, lists]) await mkdir(join(each, 'partial'), { recursive: true });

  const settings = [`Dir::Cache=${scratch}`, `Dir::State::Lists=${lists}`, 'Debug::NoLocking=1'];
  const apt = (...args: string[]) => runTool(purpose, 'apt-get', [...settings.flatMap((s) => ['-o', s]), ...args]);
  await apt('update');
  await apt('install', '--download-only', '--reinstall', '--no-install-recommends', '--yes', ...packages);

  for (const file of await readdir(archives)) {
    if (file.endsWith('.deb')) await runTool(purpose, 'dpkg', ['--extract', join(archives, file), folder]);
  }
  await rm(scratch, { recursive: true });
}
