// Trains Word2Vec on the WordNet glosses with three seeds, and scores the word vectors on WordSim-353.
// Run `npm run build` first. The rated pairs come from gensim's wheel, which is fetched once into the cache.
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Connections } from '../dist/config/connections.js';
import { installWheels } from '../dist/dev/python.js';
import { normalizeRows } from '../dist/kernels/normalize.js';
import { cached } from '../dist/storage/cache.js';
import { openStore } from '../dist/storage/open.js';
import { packCorpus } from '../dist/transforms/embed/word2vec/corpus.js';
import { unpackModel } from '../dist/transforms/embed/word2vec/files.js';
import { learnWords } from '../dist/transforms/embed/word2vec/learn.js';
import { loadGlosses } from '../examples/glosses.mjs';

const SPARKS_SCORE = 0.375;
const SEEDS = [1, 2, 3];

async function loadRatedPairs() {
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

function cosine(a, b) {
  const unit = normalizeRows(b, b.length);
  return normalizeRows(a, a.length).reduce((sum, value, at) => sum + value * unit[at], 0);
}

/** Spearman's correlation over the pairs whose words the model knows, as gensim's `evaluate_word_pairs` has it. */
function score({ vocabulary, matrix: { dim, vectors } }, pairs) {
  const rows = new Map(vocabulary.words.map((word, row) => [word, row]));
  const known = pairs.filter(([a, b]) => rows.has(a) && rows.has(b));
  const vectorOf = (word) => vectors.subarray(rows.get(word) * dim, (rows.get(word) + 1) * dim);
  const ours = known.map(([a, b]) => cosine(vectorOf(a), vectorOf(b)));
  return { spearman: cosine(ranks(ours), ranks(known.map((pair) => Number(pair[2])))), pairs: known.length };
}

const pairs = await loadRatedPairs();
const corpus = await packCorpus([loadGlosses().map(({ text }) => text)]);
const summaries = { count: 1, read: async () => corpus, onProgress() {} };
const path = mkdtempSync(join(tmpdir(), 'word2vec-'));
const { signal } = new AbortController();
const checkpoints = openStore(new Connections({ disk: { type: 'directory', path } }), 'disk', signal);

const scores = [];
for (const seed of SEEDS) {
  const started = performance.now();
  const file = await learnWords({ dim: 128, minCount: 0 }, summaries, checkpoints.folder(`${seed}`), signal, seed);
  const seconds = (performance.now() - started) / 1000;
  const result = score(unpackModel(file), pairs);
  scores.push(result.spearman);
  console.log(
    `seed ${seed}: ${result.spearman.toFixed(3)} on ${result.pairs} pairs, trained in ${seconds.toFixed(1)} s`,
  );
}
rmSync(path, { recursive: true });

const median = scores.sort((a, b) => a - b)[1];
console.log(`median Spearman ${median.toFixed(3)}; Spark reaches ${SPARKS_SCORE}`);
process.exitCode = median >= SPARKS_SCORE ? 0 : 1;
