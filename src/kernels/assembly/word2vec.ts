// asc --enable simd,threads --importMemory --sharedMemory --initialMemory 1 --maximumMemory 32768

// Skip-gram with hierarchical softmax. All the neighbours of a word meet all the nodes on its path at once, so one
// position is three small matrix products whose sums stay in registers. Threads share the matrices without locks.

const WINDOW = 5;
const END_OF_TEXT = -1;
/** No Huffman path is longer while counts fit in a double. */
const MAX_PATH = 80;
const GRADIENT_ROW = MAX_PATH * 4;
/** Every path runs through the nodes nearest the root, so each thread works on copies of them and merges its changes. */
const HOT_NODES = 127;

// Each thread has an instance of its own, and so its own globals.
let rowBytes: usize = 0;
let wordCount = 0;
let vectors: usize = 0;
let nodes: usize = 0;
let parents: usize = 0;
let tokens: usize = 0;
let mergeEvery = 0;

// Scratch: lists of row addresses, the turns of the path, a gradient for each neighbour and node, and copied rows.
let path: usize = 0;
let labels: usize = 0;
let neighbours: usize = 0;
let copies: usize = 0;
let gradients: usize = 0;
let copiedRows: usize = 0;
/** Pads the lists of rows. What is written there is never used. */
let spareRow: usize = 0;
/** For each hot node: its uses since the last merge, and two rows, this thread's and the one that it started from. */
let hotUses: usize = 0;
let hotRows: usize = 0;

let random: u32 = 0;

/** Rows are a multiple of 64 bytes. `scratch` has room for 8 KiB and 265 rows. */
export function attach(
  bytesPerRow: usize,
  words: i32,
  vectorsAt: usize,
  nodesAt: usize,
  parentsAt: usize,
  tokensAt: usize,
  scratch: usize,
  usesBetweenMerges: i32,
): void {
  rowBytes = bytesPerRow;
  wordCount = words;
  vectors = vectorsAt;
  nodes = nodesAt;
  parents = parentsAt;
  tokens = tokensAt;
  mergeEvery = usesBetweenMerges;
  path = scratch;
  labels = scratch + 512;
  neighbours = scratch + 1024;
  copies = scratch + 1536;
  gradients = scratch + 2048;
  hotUses = scratch + 6144;
  copiedRows = scratch + 8192;
  spareRow = copiedRows + 2 * WINDOW * rowBytes;
  hotRows = spareRow + rowBytes;
  for (let index = 0; index < 2 * WINDOW; index++)
    store<usize>(copies + index * 4, copiedRows + usize(index) * rowBytes);
}

/** Word vectors start uniform in ±0.5 / dim. */
export function randomise(dim: i32, seed: u32): void {
  random = seed;
  for (let word = 0; word < wordCount; word++) {
    const row = vectors + usize(word) * rowBytes;
    for (let at = 0; at < dim; at++) store<f32>(row + at * 4, (f32(nextRandom() >>> 8) / 16777216 - 0.5) / f32(dim));
  }
}

/** Trains on tokens `start` to `end`. Windows reach past both, as far as an END_OF_TEXT. */
export function train(start: i32, end: i32, rate: f32, seed: u32): void {
  random = seed;
  mergeAll();
  for (let position = start; position < end; position++) {
    const word = load<i32>(tokens + position * 4);
    if (word === END_OF_TEXT) continue;
    const count = findNeighbours(position, 1 + i32((u64(nextRandom()) * WINDOW) >>> 32));
    if (count > 0) learn(count, findPath(word), rate);
  }
  mergeAll();
}

/** Adds one row to another. It runs on to a multiple of 64 bytes. */
export function addRow(target: usize, source: usize, bytes: usize): void {
  for (let at: usize = 0; at < bytes; at += 64) {
    const from = source + at;
    inline.always(addTo(target + at, v128.load(from), v128.load(from, 16), v128.load(from, 32), v128.load(from, 48)));
  }
}

function nextRandom(): u32 {
  random += 0x9e3779b9;
  let mixed = (random ^ (random >>> 16)) * 0x85ebca6b;
  mixed = (mixed ^ (mixed >>> 13)) * 0xc2b2ae35;
  return mixed ^ (mixed >>> 16);
}

function findNeighbours(position: i32, reach: i32): i32 {
  let count = 0;
  for (let side = -1; side <= 1; side += 2) {
    for (let distance = 1; distance <= reach; distance++) {
      const word = load<i32>(tokens + (position + side * distance) * 4);
      if (word === END_OF_TEXT) break;
      store<usize>(neighbours + count++ * 4, vectors + usize(word) * rowBytes);
    }
  }
  store<usize>(neighbours + count * 4, spareRow);
  return count;
}

function findPath(word: i32): i32 {
  let length = 0;
  for (let link = load<i32>(parents + word * 4); link >= 0; length++) {
    const node = link >> 1;
    const rank = wordCount - 2 - node;
    store<usize>(path + length * 4, rank < HOT_NODES ? useHotNode(rank) : nodes + usize(node) * rowBytes);
    store<f32>(labels + length * 4, f32(link & 1) - 0.5);
    link = load<i32>(parents + (wordCount + node) * 4);
  }
  v128.store(path + length * 4, i32x4.splat(i32(spareRow)));
  return length;
}

/** The root has rank 0. */
function useHotNode(rank: i32): usize {
  if (load<i32>(hotUses + rank * 4) >= mergeEvery) merge(rank);
  store<i32>(hotUses + rank * 4, load<i32>(hotUses + rank * 4) + 1);
  return hotRows + usize(2 * rank) * rowBytes;
}

function mergeAll(): void {
  for (let rank = 0; rank < min(HOT_NODES, wordCount - 1); rank++) merge(rank);
}

function merge(rank: i32): void {
  const bytes = rowBytes;
  const shared = nodes + usize(wordCount - 2 - rank) * bytes;
  const mine = hotRows + usize(2 * rank) * bytes;
  const start = mine + bytes;
  for (let at: usize = 0; at < bytes; at += 16) {
    const merged = f32x4.add(v128.load(shared + at), f32x4.sub(v128.load(mine + at), v128.load(start + at)));
    v128.store(shared + at, merged);
    v128.store(mine + at, merged);
    v128.store(start + at, merged);
  }
  store<i32>(hotUses + rank * 4, 0);
}

function learn(count: i32, length: i32, rate: f32): void {
  for (let index = 0; index < count; index++) {
    copyRow(copiedRows + usize(index) * rowBytes, load<usize>(neighbours + index * 4));
  }
  for (let node = 0; node < length; node += 4) {
    for (let index = 0; index < count; index += 2) score(index, node, rate);
  }
  for (let index = 0; index < count; index += 2) {
    addProducts(neighbours + index * 4, path, length, gradients + index * GRADIENT_ROW, 4, GRADIENT_ROW);
  }
  for (let node = 0; node < length; node += 2) {
    addProducts(path + node * 4, copies, count, gradients + node * 4, GRADIENT_ROW, 4);
  }
}

/** `memory.copy` leaves WebAssembly, and on shared memory copies word by word. */
function copyRow(target: usize, source: usize): void {
  const bytes = rowBytes;
  for (let at: usize = 0; at < bytes; at += 64) {
    v128.store(target + at, v128.load(source + at));
    v128.store(target + at, v128.load(source + at, 16), 16);
    v128.store(target + at, v128.load(source + at, 32), 32);
    v128.store(target + at, v128.load(source + at, 48), 48);
  }
}

/** The gradients of two neighbours against four nodes. */
function score(index: i32, node: i32, rate: f32): void {
  const bytes = rowBytes;
  const first = copiedRows + usize(index) * bytes;
  const second = first + bytes;
  const node0 = load<usize>(path + node * 4);
  const node1 = load<usize>(path + node * 4, 4);
  const node2 = load<usize>(path + node * 4, 8);
  const node3 = load<usize>(path + node * 4, 12);
  let a0 = f32x4.splat(0);
  let a1 = a0;
  let a2 = a0;
  let a3 = a0;
  let b0 = a0;
  let b1 = a0;
  let b2 = a0;
  let b3 = a0;
  for (let at: usize = 0; at < bytes; at += 16) {
    const a = v128.load(first + at);
    const b = v128.load(second + at);
    let values = v128.load(node0 + at);
    a0 = f32x4.add(a0, f32x4.mul(a, values));
    b0 = f32x4.add(b0, f32x4.mul(b, values));
    values = v128.load(node1 + at);
    a1 = f32x4.add(a1, f32x4.mul(a, values));
    b1 = f32x4.add(b1, f32x4.mul(b, values));
    values = v128.load(node2 + at);
    a2 = f32x4.add(a2, f32x4.mul(a, values));
    b2 = f32x4.add(b2, f32x4.mul(b, values));
    values = v128.load(node3 + at);
    a3 = f32x4.add(a3, f32x4.mul(a, values));
    b3 = f32x4.add(b3, f32x4.mul(b, values));
  }
  const turns = v128.load(labels + node * 4);
  const target = gradients + index * GRADIENT_ROW + node * 4;
  v128.store(target, inline.always(gradient(addPairs(addPairs(a0, a1), addPairs(a2, a3)), turns, rate)));
  v128.store(target, inline.always(gradient(addPairs(addPairs(b0, b1), addPairs(b2, b3)), turns, rate)), GRADIENT_ROW);
}

function addPairs(a: v128, b: v128): v128 {
  return f32x4.add(f32x4.shuffle(a, b, 0, 2, 4, 6), f32x4.shuffle(a, b, 1, 3, 5, 7));
}

/**
 * (label − sigmoid) × rate, with both less a half, and zero beyond ±6 as in Spark. The sigmoid is a Padé approximant,
 * which is closer than the usual table and needs no lookups.
 */
function gradient(dots: v128, turns: v128, rate: f32): v128 {
  const square = f32x4.mul(dots, dots);
  const above = f32x4.add(f32x4.mul(f32x4.add(square, f32x4.splat(420)), square), f32x4.splat(15120));
  const below = f32x4.add(f32x4.mul(f32x4.add(square, f32x4.splat(112)), square), f32x4.splat(1008));
  const sigmoid = f32x4.div(f32x4.mul(dots, above), f32x4.mul(below, f32x4.splat(60)));
  return v128.and(f32x4.mul(f32x4.sub(turns, sigmoid), f32x4.splat(rate)), f32x4.lt(square, f32x4.splat(36)));
}

/**
 * Adds to each of the two rows listed at `targets` the `count` rows listed at `rows`, times their weights. Two by four
 * sums are as many as V8 keeps in registers.
 */
function addProducts(targets: usize, rows: usize, count: i32, weights: usize, nextRow: usize, nextTarget: usize): void {
  const bytes = rowBytes;
  const end = rows + count * 4;
  for (let at: usize = 0; at < bytes; at += 64) {
    let a0 = f32x4.splat(0);
    let a1 = a0;
    let a2 = a0;
    let a3 = a0;
    let b0 = a0;
    let b1 = a0;
    let b2 = a0;
    let b3 = a0;
    for (let entry = rows, weightAt = weights; entry < end; entry += 4, weightAt += nextRow) {
      const row = load<usize>(entry) + at;
      const a = v128.load32_splat(weightAt);
      const b = v128.load32_splat(weightAt + nextTarget);
      let values = v128.load(row);
      a0 = f32x4.add(a0, f32x4.mul(a, values));
      b0 = f32x4.add(b0, f32x4.mul(b, values));
      values = v128.load(row, 16);
      a1 = f32x4.add(a1, f32x4.mul(a, values));
      b1 = f32x4.add(b1, f32x4.mul(b, values));
      values = v128.load(row, 32);
      a2 = f32x4.add(a2, f32x4.mul(a, values));
      b2 = f32x4.add(b2, f32x4.mul(b, values));
      values = v128.load(row, 48);
      a3 = f32x4.add(a3, f32x4.mul(a, values));
      b3 = f32x4.add(b3, f32x4.mul(b, values));
    }
    inline.always(addTo(load<usize>(targets) + at, a0, a1, a2, a3));
    inline.always(addTo(load<usize>(targets, 4) + at, b0, b1, b2, b3));
  }
}

function addTo(target: usize, v0: v128, v1: v128, v2: v128, v3: v128): void {
  v128.store(target, f32x4.add(v128.load(target), v0));
  v128.store(target, f32x4.add(v128.load(target, 16), v1), 16);
  v128.store(target, f32x4.add(v128.load(target, 32), v2), 32);
  v128.store(target, f32x4.add(v128.load(target, 48), v3), 48);
}
