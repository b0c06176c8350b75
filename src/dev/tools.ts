import { execFile } from 'node:child_process';
import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { promisify } from 'node:util';
import { JobError, messageOf } from '../job/errors';
import { cached } from '../storage/cache';

export type OnProgress = (message: string) => void;

/** The folder of a program for this processor, which `fetch` fills the first time. */
export function cachedTool(name: string, fetch: (folder: string) => Promise<unknown>): Promise<string> {
  return cached(`${name}-${process.arch}`, fetch);
}

export function findOnPath(program: string): string | undefined {
  const folders = (process.env.PATH ?? '').split(delimiter);
  return folders.map((folder) => join(folder, program)).find(existsSync);
}

/** Runs a program to its end and gives its output. A failure quotes its last words. */
export async function runTool(
  purpose: string,
  command: string,
  args: string[],
  env = {},
  { input, ...place }: { input?: string; cwd?: string; uid?: number; gid?: number } = {},
): Promise<string> {
  try {
    const options = { ...place, env: { ...process.env, ...env }, timeout: 20 * 60_000, maxBuffer: 2 ** 26 };
    const running = promisify(execFile)(command, args, options);
    // A program that ends before it reads says why in its own error.
    if (input) running.child.stdin?.on('error', () => {}).end(input);
    return (await running).stdout;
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
