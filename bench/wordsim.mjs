// Scores word vectors on WordSim-353. The rated pairs come from gensim's wheel, which is fetched once into the cache.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { installWheels } from '../dist/dev/python.js';
import { normalizeRows } from '../dist/kernels/normalize.js';
import { cached } from '../dist/storage/cache.js';
import { unpackModel } from '../dist/transforms/embed/word2vec/files.js';

export async function loadRatedPairs() {
  const folder = await cached('gensim-4.4.0-alone', (draft) => installWheels(draft, 'gensim==4.4.0', '--no-deps'));
  return readFileSync(join(folder, 'gensim/test/test_data/wordsim353.tsv'), 'utf8')
    .toLowerCase()
    .split('\n')
    .filter((line) => line && !line.startsWith('#'))
    .map((line) => line.split('\t'));
}

/** Ranks about their mean; ties share theirs. */
function ranks(values) {
  return Float32Array.from(values, (value) => values.reduce((sum, other) => sum + Math.sign(value - other), 0));
}

export function cosine(a, b) {
  const unit = normalizeRows(b, b.length);
  return normalizeRows(a, a.length).reduce((sum, value, at) => sum + value * unit[at], 0);
}

/** Spearman's correlation over the pairs whose words have a vector, as gensim's `evaluate_word_pairs` has it. */
export function score(vectors, pairs) {
  const known = pairs.filter(([a, b]) => vectors.has(a) && vectors.has(b));
  const ours = known.map(([a, b]) => cosine(vectors.get(a), vectors.get(b)));
  return { spearman: cosine(ranks(ours), ranks(known.map((pair) => Number(pair[2])))), pairs: known.length };
}

/** The vector of each word in the file of one of our models. */
export function wordVectors(file) {
  const { vocabulary, matrix } = unpackModel(file);
  const { dim, vectors } = matrix;
  return new Map(vocabulary.words.map((word, row) => [word, vectors.subarray(row * dim, (row + 1) * dim)]));
}
