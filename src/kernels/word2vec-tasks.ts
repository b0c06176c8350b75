import { instantiate, type Kernel, type Machine } from './word2vec-wasm';

/** The shared memory, and the addresses of what lies in it. */
export interface Workspace extends Machine {
  words: number;
  dim: number;
  rowBytes: number;
  seed: number;
  vectors: number;
  nodes: number;
  /** For each word and then each node: twice its parent node, plus the turn that leads to it. The root has -1. */
  parents: number;
  tokens: number;
  /** The first token that no thread has claimed. */
  cursor: number;
  scratch: number[];
}

interface Round {
  space: Workspace;
  thread: number;
  length: number;
  from: number;
  to: number;
}

/** Spark's 0.025 leaves the vectors half trained after one pass; this scores higher on WordSim-353 and SimLex-999. */
const FIRST_RATE = 0.04;
const LOWEST_SHARE_OF_RATE = 0.0001;
const BLOCK_TOKENS = 10_000;
/** How far other threads may have moved a node unseen. Much more, and their corrections add up to an overshoot. */
const MOST_UNSEEN_UPDATES = 10;

function kernelFor(space: Workspace, thread: number): Kernel {
  const kernel = instantiate(space);
  const { rowBytes, words, vectors, nodes, parents, tokens, scratch } = space;
  const mergeEvery = Math.ceil(MOST_UNSEEN_UPDATES / Math.max(scratch.length - 1, 1));
  kernel.attach(rowBytes, words, vectors, nodes, parents, tokens, scratch[thread]!, mergeEvery);
  return kernel;
}

export function randomise(space: Workspace): void {
  kernelFor(space, 0).randomise(space.dim, space.seed);
}

/** Huffman's tree, by merging the two rarest of the sorted words and of the nodes, which arise in order. */
export function buildTree({ space, counts }: { space: Workspace; counts: Float64Array }): void {
  const { words } = space;
  const parents = new Int32Array(space.memory.buffer, space.parents, 2 * words - 1).fill(-1);
  const rarestFirst = new Int32Array(words).map((_, word) => word).sort((a, b) => counts[a]! - counts[b]!);
  const nodeCounts = new Float64Array(words - 1);
  let nextWord = 0;
  let nextNode = 0;
  for (let node = 0; node < words - 1; node++) {
    for (let turn = 0; turn < 2; turn++) {
      const isWord = nextWord < words && (nextNode === node || counts[rarestFirst[nextWord]!]! < nodeCounts[nextNode]!);
      const child = isWord ? rarestFirst[nextWord++]! : words + nextNode++;
      nodeCounts[node]! += isWord ? counts[child]! : nodeCounts[child - words]!;
      parents[child] = 2 * node + turn;
    }
  }
}

/** Claims blocks of tokens until none is left, so that a thread that starts late or runs slowly holds up no other. */
export function train({ space, thread, length, from, to }: Round): void {
  const kernel = kernelFor(space, thread);
  const cursor = new Int32Array(space.memory.buffer, space.cursor, 1);
  for (;;) {
    const start = Atomics.add(cursor, 0, BLOCK_TOKENS);
    if (start >= length) return;
    const done = from + ((to - from) * start) / length;
    const rate = FIRST_RATE * Math.max(1 - done, LOWEST_SHARE_OF_RATE);
    kernel.train(1 + start, 1 + Math.min(start + BLOCK_TOKENS, length), rate, space.seed ^ (done * 2 ** 32));
  }
}

export function dropPadding({ memory, vectors, words, dim, rowBytes }: Workspace): void {
  const values = new Float32Array(memory.buffer, vectors);
  const stride = rowBytes / 4;
  for (let word = 1; word < words; word++) values.copyWithin(word * dim, word * stride, word * stride + dim);
}
