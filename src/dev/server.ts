import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { JobError } from '../job/errors';
import type { Ports } from './ports';
import { lastLines, type OnProgress } from './tools';

/** How to fetch and run one kind of server. */
export interface Recipe<Settings = unknown> {
  title: string;
  /** The values of `platform-arch` that have a build. */
  platforms: string[];
  /** Gives the folder that holds the program. */
  install(onProgress: OnProgress): Promise<string>;
  prepare(site: { installed: string; dir: string; ports: Ports }, settings: Settings): Promise<Launch>;
}

export interface Launch {
  command: string[];
  env?: Record<string, string>;
  /** Default: the server's folder. */
  cwd?: string;
  user?: { uid: number; gid: number };
  /** Default: SIGTERM. */
  stopSignal?: NodeJS.Signals;
  /** What it logs when it cannot start because the children of a killed server have not ended yet. */
  isLingering?: RegExp;
  /** How long it may take to save its data when asked to stop. */
  graceMs: number;
  /** Polled after each start. Throwing counts as "not yet". */
  isReady(startedAt: number): Promise<boolean>;
}

const START_TIMEOUT_MS = 240_000;

// The server shares a process group with a shell that waits on a pipe from us. However we die, the pipe closes and
// the shell ends the group.
const TETHER = '(read _ <&3; kill -9 0) & exec "$@" 3<&-';

/** One server's process. Its data and ports outlive a `kill`. */
export class Server {
  private child?: ChildProcess;
  readonly log: string;

  constructor(
    readonly title: string,
    private readonly dir: string,
    private readonly launch: Launch,
    private readonly onCrash?: (error: JobError) => void,
  ) {
    this.log = join(dir, 'server.log');
  }

  async start(signal?: AbortSignal): Promise<void> {
    signal?.throwIfAborted();
    const startedAt = Date.now();
    let child = this.spawn();
    while (!(await this.launch.isReady(startedAt).catch(() => false))) {
      signal?.throwIfAborted();
      if (!isRunning(child)) {
        const failure = await this.failure('stopped while starting');
        if (!this.launch.isLingering?.test(failure.message)) throw failure;
        child = this.spawn();
      }
      if (Date.now() - startedAt > START_TIMEOUT_MS) throw await this.failure('did not become ready');
      await sleep(150);
    }
    child.once('exit', async () => {
      if (this.child === child) this.onCrash?.(await this.failure('has stopped by itself'));
    });
  }

  /** As `kill -9` does. */
  kill(): Promise<void> {
    return this.end('SIGKILL');
  }

  /** Kills it if it runs, and starts it on the same data and ports. */
  async restart(): Promise<void> {
    await this.kill();
    await this.start();
  }

  stop(): Promise<void> {
    return this.end(this.launch.stopSignal ?? 'SIGTERM');
  }

  private spawn(): ChildProcess {
    const log = openSync(this.log, 'a');
    const child = spawn('/bin/sh', ['-c', TETHER, 'sh', ...this.launch.command], {
      cwd: this.launch.cwd ?? this.dir,
      ...this.launch.user,
      env: { ...process.env, AWS_EC2_METADATA_DISABLED: 'true', ...this.launch.env },
      stdio: ['ignore', log, log, 'pipe'],
      detached: true,
    });
    closeSync(log);
    child.once('exit', () => child.stdio[3]?.destroy());
    this.child = child;
    return child;
  }

  private async end(signal: NodeJS.Signals): Promise<void> {
    const { child } = this;
    this.child = undefined;
    if (!child || !isRunning(child)) return;
    const impatience = setTimeout(() => child.kill('SIGKILL'), this.launch.graceMs);
    child.kill(signal);
    await once(child, 'exit');
    clearTimeout(impatience);
  }

  private async failure(what: string): Promise<JobError> {
    const said = lastLines(await readFile(this.log, 'utf8').catch(() => ''));
    return new JobError('Refused', `${this.title} ${what}. Its log, ${this.log}, ends:\n${said}`);
  }
}

function isRunning(child: ChildProcess): boolean {
  return child.exitCode === null && child.signalCode === null;
}

export function fetchBriefly(url: string, init?: RequestInit): Promise<Response> {
  return fetch(url, { ...init, signal: AbortSignal.timeout(5000) });
}
