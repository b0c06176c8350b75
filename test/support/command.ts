import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterAll, expect, vi } from 'vitest';

export const MAIN = resolve(__dirname, '../../dist/cli/main.js');

/** An empty folder in which to run the built command, for the length of a test file. */
export function commandFolder(env: Record<string, string> = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'command-'));
  const children: ReturnType<typeof spawn>[] = [];
  afterAll(() => {
    for (const child of children) child.kill('SIGKILL');
    rmSync(dir, { recursive: true, force: true });
  });

  function launch(program: string, args: string[]) {
    const child = spawn(program, args, { cwd: dir, env: { ...process.env, ...env } });
    children.push(child);
    const output = { stdout: '', stderr: '' };
    for (const stream of ['stdout', 'stderr'] as const) {
      child[stream].setEncoding('utf8').on('data', (text) => {
        output[stream] += text;
      });
    }
    return {
      child,
      ended: once(child, 'close').then(([code]) => ({ code, ...output, json: () => JSON.parse(output.stdout) })),
      says: (pattern: RegExp) => vi.waitFor(() => expect(output.stdout + output.stderr).toMatch(pattern), 120_000),
    };
  }
  const start = (...args: string[]) => launch(process.execPath, [MAIN, ...args]);

  return {
    dir,
    launch,
    start,
    run: (...args: string[]) => start(...args).ended,
    /** Gives the file's name. An object is written as JSON. */
    write(name: string, content: string | object) {
      writeFileSync(join(dir, name), typeof content === 'string' ? content : JSON.stringify(content));
      return name;
    },
  };
}
