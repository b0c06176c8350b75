import { createHash } from 'node:crypto';
import { createReadStream, statSync } from 'node:fs';
import { join } from 'node:path';
import Piscina from 'piscina';
import type { Connections } from '../../../config/connections';
import { JobError, messageOf } from '../../../job/errors';
import { WorkerOutage } from '../../../job/outages';
import { THREADS } from '../../../kernels/threads';
import { DIST } from '../../../util/dist';
import type { Answer } from '../pay-once';
import type { Recipe } from './configuration';
import { exitGate } from './exit-gate';
import type { ModelFolder } from './folder';
import type { embed, Setup } from './inference';
import { loadTokenizer, type Tokenizer } from './tokenizer';

/** Copies of a model on a core each are faster than one on all cores, so there are as many as fit in this. */
const BYTES_FOR_COPIES = 400e6;
const IDLE_MS = 5 * 60_000;
/** About a second of work for a small model, which is then staged. */
const CHARACTERS_PER_TASK = 16_000;

export function checkRuntime(): void {
  try {
    require.resolve('onnxruntime-node');
  } catch (error) {
    throw new JobError(
      'BadInput',
      'An `onnx` model needs the ONNX runtime, which is not installed. Run ' +
        '`ONNXRUNTIME_NODE_INSTALL=skip npm install onnxruntime-node` beside temporal-milvus on every worker.',
      { cause: error },
    );
  }
}

/** The worker's runner for these files. Files that have changed get a new one. */
export function runnerFor(folder: ModelFolder, connections: Connections): Runner {
  const stats = folder.contents.map((path) => statSync(path));
  const key = JSON.stringify(['onnx', folder.graph, stats.map(({ size, mtimeMs }) => [size, mtimeMs])]);
  const bytes = stats.reduce((sum, { size }) => sum + size, 0);
  return connections.client(key, () => new Runner(folder, bytes));
}

/** The threads that hold one model. They are never ended while at work, which onnxruntime would not survive. */
class Runner {
  /** The length of the vectors, by pooling. */
  readonly dimensions = new Map<string, number>();
  private readonly pool: Piscina;
  private digest?: string;
  private loadedTokenizer?: Promise<Tokenizer>;
  private isClosed = false;

  constructor(
    private readonly folder: ModelFolder,
    bytes: number,
  ) {
    // The runtime reads the real environment, which a thread cannot change.
    process.env.ORT_DISABLE_TELEMETRY = '1';
    const threads = Math.ceil(THREADS / Math.max(Math.floor(BYTES_FOR_COPIES / bytes), 1));
    this.pool = new Piscina({
      filename: join(DIST, 'transforms/embed/onnx/inference.js'),
      name: 'embed',
      workerData: {
        folder: folder.path,
        graph: folder.graph,
        threads,
        gate: exitGate(),
      } satisfies Setup,
      minThreads: 0,
      maxThreads: Math.floor(THREADS / threads),
      idleTimeout: IDLE_MS,
    });
  }

  /** Tells these weights from any others, wherever they came from. */
  async fingerprint(signal: AbortSignal): Promise<string> {
    if (this.digest) return this.digest;
    const hash = createHash('sha256');
    for (const path of this.folder.contents) {
      for await (const piece of createReadStream(path, { signal, highWaterMark: 1 << 20 })) hash.update(piece);
    }
    this.digest = hash.digest('hex').slice(0, 32);
    return this.digest;
  }

  /** A copy for the calling thread. */
  tokenizer(): Promise<Tokenizer> {
    this.loadedTokenizer ??= loadTokenizer(this.folder.path);
    return this.loadedTokenizer;
  }

  /** Texts of like length go together, as each run is padded to its longest. */
  async *ask(texts: string[], recipe: Recipe, signal: AbortSignal): AsyncIterable<Answer> {
    const running: Promise<Answer>[] = [];
    for (const task of tasksOf(texts, recipe)) {
      signal.throwIfAborted();
      const answer = this.run(task, recipe, signal);
      // A failure is thrown when its turn comes, or not at all if an earlier one has ended the loop.
      answer.catch(() => {});
      running.push(answer);
      if (running.length > this.pool.maxThreads) yield await running.shift()!;
    }
    for (const answer of running) yield await answer;
  }

  close(): Promise<void> {
    this.isClosed = true;
    return this.pool.close({ force: true });
  }

  private async run(texts: string[], recipe: Recipe, signal: AbortSignal): Promise<Answer> {
    try {
      const result: Awaited<ReturnType<typeof embed>> = await this.pool.run({ texts, recipe });
      return { texts, ...result };
    } catch (error) {
      signal.throwIfAborted();
      if (this.isClosed) throw new WorkerOutage('The worker stopped while it was embedding.', { cause: error });
      throw new JobError(
        'BadData',
        `The model in ${this.folder.path} does not run: ${messageOf(error).trim().replace(/\.$/, '')}. ` +
          'Use an ONNX export of a sentence-embedding model; if the files are damaged, fetch them again.',
        { cause: error },
      );
    }
  }
}

function* tasksOf(texts: string[], { maxTokens }: Recipe): Iterable<string[]> {
  let task: string[] = [];
  let characters = 0;
  for (const text of texts.toSorted((a, b) => b.length - a.length)) {
    task.push(text);
    // A token is about four characters, and even the shortest text has a few.
    characters += Math.min(text.length + 8, 4 * maxTokens);
    if (characters < CHARACTERS_PER_TASK) continue;
    yield task;
    task = [];
    characters = 0;
  }
  if (task.length > 0) yield task;
}
