import fc from 'fast-check';
import { expect, test } from 'vitest';
import { END_OF_TEXT, SkipGram } from '../../../src/kernels/word2vec';

const { signal } = new AbortController();

/** The nodes above a word, each with the turn that leads to the word. */
function pathOf({ space }, word) {
  const parents = new Int32Array(space.memory.buffer, space.parents);
  const path = [];
  for (let link = parents[word]; link >= 0; link = parents[space.words + (link >> 1)]) path.push([link >> 1, link & 1]);
  return path;
}

function rowsAt({ space }, address) {
  return Array.from({ length: space.words }, (_, row) =>
    Float64Array.from(new Float32Array(space.memory.buffer, address + row * space.rowBytes, space.dim)),
  );
}

test('the tree is a Huffman code: no other has shorter paths in all', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(fc.integer({ min: 1, max: 1000 }), { minLength: 1, maxLength: 40 }), async (counts) => {
      const network = await SkipGram.create(Float64Array.from(counts), 4, 1, signal);
      let least = 0;
      for (const left = [...counts]; left.length > 1; least += left.at(-1)) {
        left.sort((a, b) => b - a);
        left.push(left.pop() + left.pop());
      }
      const paths = counts.map((_, word) => pathOf(network, word));
      expect(paths.reduce((sum, path, word) => sum + path.length * counts[word], 0)).toBe(least);
      expect(new Set(paths.map(String)).size).toBe(counts.length);
    }),
    { seed: 1, numRuns: 20 },
  );
});

/** The reaches, from 1 to 5, that the kernel draws from a seed. */
function* reaches(seed) {
  for (let state = seed + 0x9e3779b9; ; state += 0x9e3779b9) {
    let mixed = Math.imul(state ^ (state >>> 16), 0x85ebca6b);
    mixed = Math.imul(mixed ^ (mixed >>> 13), 0xc2b2ae35);
    yield 1 + Math.floor((((mixed ^ (mixed >>> 16)) >>> 0) * 5) / 2 ** 32);
  }
}

test.each([5, 48])('training agrees with a plain loop in doubles (dim %i)', async (dim) => {
  const words = 300;
  const word = fc.oneof(fc.nat(5), fc.nat(words - 1));
  const texts = fc.sample(fc.array(word, { maxLength: 14, size: 'max' }), { numRuns: 250, seed: 1 });
  const counts = new Float64Array(words).map((_, index) => 1 + 1000 / (index + 1));
  const network = await SkipGram.create(counts, dim, 1, signal);
  const vectors = rowsAt(network, network.space.vectors);
  const nodes = rowsAt(network, network.space.nodes);
  const untrained = vectors[0].slice();

  const reach = reaches(1);
  for (const [text, position] of texts.flatMap((text) => text.map((_, position) => [text, position]))) {
    const { value } = reach.next();
    const neighbours = text.filter((_, other) => other !== position && Math.abs(other - position) <= value);
    const before = neighbours.map((neighbour) => vectors[neighbour].slice());
    for (const [node, turn] of pathOf(network, text[position])) {
      const nodeBefore = nodes[node].slice();
      for (const [index, neighbour] of neighbours.entries()) {
        const dot = before[index].reduce((sum, value, at) => sum + value * nodeBefore[at], 0);
        const gradient = Math.abs(dot) < 6 ? (turn - 1 / (1 + Math.exp(-dot))) * 0.04 : 0;
        for (let at = 0; at < dim; at++) {
          vectors[neighbour][at] += gradient * nodeBefore[at];
          nodes[node][at] += gradient * before[index][at];
        }
      }
    }
  }
  await network.train(Int32Array.from(texts.flatMap((text) => [...text, END_OF_TEXT])), 0, 1);

  expect(Math.hypot(...vectors[0])).toBeGreaterThan(3 * Math.hypot(...untrained));
  const expected = vectors.flatMap((row) => [...row]);
  const errors = Array.from(await network.finish(), (value, at) => Math.abs(value - expected[at]));
  expect(Math.max(...errors)).toBeLessThan(1e-3);
});
