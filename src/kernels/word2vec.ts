import { roundUp } from './algebra';
import { runInThread, THREADS } from './threads';
import type * as tasks from './word2vec-tasks';
import { createMachine, instantiate, type Kernel } from './word2vec-wasm';

export const END_OF_TEXT = -1;
/** The most tokens that one call of `train` takes. */
export const ROUND_TOKENS = 1 << 19;

const MAX_MATRIX_BYTES = 512 * 1024 * 1024;
const TASKS = 'kernels/word2vec-tasks';

const rowBytesOf = (dim: number) => roundUp(dim * 4, 64);

/** The largest vocabulary that can be trained at this dimension. */
export function maxWords(dim: number): number {
  return Math.floor(MAX_MATRIX_BYTES / rowBytesOf(dim));
}

/** A skip-gram network in memory that all threads share. */
export class SkipGram {
  private constructor(
    private readonly space: tasks.Workspace,
    private readonly signal: AbortSignal,
  ) {}

  /** An untrained network for words that occur `counts` times. */
  static async create(counts: Float64Array, dim: number, seed: number, signal: AbortSignal): Promise<SkipGram> {
    const words = counts.length;
    const rowBytes = rowBytesOf(dim);
    let size = 0;
    // Regions start on pages of their own, so that no two threads' scratch shares a cache line.
    const reserve = (bytes: number) => {
      const start = size;
      size += roundUp(bytes, 4096);
      return start;
    };
    const layout = {
      vectors: reserve(words * rowBytes),
      nodes: reserve(words * rowBytes),
      parents: reserve(2 * words * 4),
      tokens: reserve((ROUND_TOKENS + 2) * 4),
      cursor: reserve(4),
      scratch: Array.from({ length: THREADS }, () => reserve(8192 + 265 * rowBytes)),
    };
    const space = { ...createMachine(size), words, dim, rowBytes, seed, ...layout };
    await Promise.all([
      runInThread<typeof tasks.buildTree>(TASKS, 'buildTree', { space, counts }, { signal }),
      runInThread<typeof tasks.randomise>(TASKS, 'randomise', space, { signal }),
    ]);
    return new SkipGram(space, signal);
  }

  /** All that training changes, as a view of the shared memory. */
  get weights(): Uint8Array {
    return new Uint8Array(this.space.memory.buffer, 0, this.space.parents);
  }

  /** Trains on word numbers, with `END_OF_TEXT` between texts. They are the shares `from` to `to` of the corpus. */
  async train(tokens: Int32Array, from: number, to: number): Promise<void> {
    const { space, signal } = this;
    const target = new Int32Array(space.memory.buffer, space.tokens, tokens.length + 2);
    target[0] = target[tokens.length + 1] = END_OF_TEXT;
    target.set(tokens, 1);
    Atomics.store(new Int32Array(space.memory.buffer, space.cursor, 1), 0, 0);
    const round = { space, length: tokens.length, from, to };
    await Promise.all(
      space.scratch.map((_, thread) =>
        runInThread<typeof tasks.train>(TASKS, 'train', { ...round, thread }, { signal }),
      ),
    );
  }

  /** Ends training, and gives the word vectors, row after row, as a view of the shared memory. */
  async finish(): Promise<Float32Array> {
    const { space, signal } = this;
    if (space.rowBytes > space.dim * 4)
      await runInThread<typeof tasks.dropPadding>(TASKS, 'dropPadding', space, { signal });
    return new Float32Array(space.memory.buffer, space.vectors, space.words * space.dim);
  }
}

/** Trained word vectors, in memory where they can be summed with SIMD. */
export class WordMatrix {
  private readonly kernel: Kernel;
  private readonly sum: Float32Array;
  readonly vectors: Float32Array;

  constructor(
    vectors: Float32Array,
    readonly dim: number,
  ) {
    const rowBytes = rowBytesOf(dim);
    const machine = createMachine(rowBytes + vectors.byteLength + rowBytes);
    this.kernel = instantiate(machine);
    this.sum = new Float32Array(machine.memory.buffer, 0, dim);
    this.vectors = new Float32Array(machine.memory.buffer, rowBytes, vectors.length);
    this.vectors.set(vectors);
  }

  /** Writes the sum of these rows, divided by `divisor`, to `target` from `offset` on. */
  average(rows: number[], divisor: number, target: Float32Array, offset: number): void {
    const { kernel, sum, dim } = this;
    const first = this.vectors.byteOffset;
    for (const row of rows) kernel.addRow(0, first + row * dim * 4, dim * 4);
    for (let at = 0; at < dim; at++) {
      target[offset + at] = sum[at]! / divisor;
      sum[at] = 0;
    }
  }
}
