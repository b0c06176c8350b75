import { type ChildProcess, fork } from 'node:child_process';
import { join } from 'node:path';
import { TransientError } from '../../job/errors';
import { THREADS } from '../../kernels/threads';
import { DIST } from '../../util/dist';
import { Semaphore } from '../../util/semaphore';
import { type Document, Unreadable } from './document';
import type { Content } from './extract';

/** What one file may take. */
export interface Limits {
  fileBytes: number;
  /** Of the processor, so that a busy machine does not make a file bad. */
  seconds: number;
  memoryBytes: number;
}

export interface Request {
  content: Content;
  limits: Limits;
}

/** `isSpent`: the process must not be given another file. */
export type Answer = { isSpent: boolean } & ({ document: Document } | { reason: string } | { failure: string });

export const LIMITS: Limits = { fileBytes: 100 * 2 ** 20, seconds: 120, memoryBytes: 2 ** 30 };
export const PROCESSES = Math.min(THREADS, 4);

const IDLE_MS = 30_000;
const CRASHES = ['SIGABRT', 'SIGSEGV', 'SIGBUS', 'SIGILL', 'SIGTRAP'];

const turns = new Semaphore(PROCESSES);
const idle = new Map<ChildProcess, NodeJS.Timeout>();

/**
 * Extracts in another process. A thread would not do: its memory limit leaves out buffers, which is where a small
 * compressed file grows to gigabytes.
 */
export function extractApart(content: Content, limits: Limits, signal: AbortSignal): Promise<Document> {
  return turns.take(async () => {
    const child = takeIdle() ?? start();
    let answer: Answer | undefined;
    try {
      answer = await ask(child, { content, limits }, signal);
    } finally {
      if (answer?.isSpent === false) rest(child);
      else child.kill('SIGKILL');
    }
    if ('document' in answer) return answer.document;
    if ('reason' in answer) throw new Unreadable(answer.reason);
    throw new TransientError(`The process that reads documents failed: ${answer.failure}`);
  }, signal);
}

function start(): ChildProcess {
  const child = fork(join(DIST, 'formats/document/watchdog.js'), {
    execArgv: [],
    serialization: 'advanced',
    // The libraries print parts of the files that they stumble on.
    stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
  });
  // `ask` reports an error; an idle process that ends is only forgotten.
  child.on('error', () => {}).on('exit', () => idle.delete(child));
  return child;
}

function takeIdle(): ChildProcess | undefined {
  for (const [child, timer] of idle) {
    clearTimeout(timer);
    idle.delete(child);
    child.ref();
    child.channel?.ref();
    return child;
  }
  return undefined;
}

function rest(child: ChildProcess): void {
  const retire = () => idle.delete(child) && child.kill('SIGKILL');
  idle.set(child, setTimeout(retire, IDLE_MS).unref());
  child.unref();
  child.channel?.unref();
}

function ask(child: ChildProcess, request: Request, signal: AbortSignal): Promise<Answer> {
  signal.throwIfAborted();
  let stop = () => {};
  return new Promise<Answer>((resolve, reject) => {
    const onAbort = () => reject(signal.reason);
    const onError = (error: Error) => resolve({ failure: error.message, isSpent: true });
    const onExit = (code: number | null, ended: string | null) =>
      resolve(
        CRASHES.includes(ended ?? '')
          ? { reason: 'crashed the library that reads it', isSpent: true }
          : { failure: `it ended with ${ended ?? `code ${code}`}.`, isSpent: true },
      );
    signal.addEventListener('abort', onAbort);
    child.on('message', resolve).on('error', onError).on('exit', onExit);
    stop = () => {
      signal.removeEventListener('abort', onAbort);
      child.off('message', resolve).off('error', onError).off('exit', onExit);
    };
    child.send(request);
  }).finally(() => stop());
}
