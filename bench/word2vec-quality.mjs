// Trains Word2Vec on the WordNet glosses with three seeds, and scores the word vectors on WordSim-353.
// Run `npm run build` first.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Connections } from '../dist/config/connections.js';
import { openStore } from '../dist/storage/open.js';
import { packCorpus } from '../dist/transforms/embed/word2vec/corpus.js';
import { learnWords } from '../dist/transforms/embed/word2vec/learn.js';
import { loadGlosses } from '../examples/glosses.mjs';
import { loadRatedPairs, score, wordVectors } from './wordsim.mjs';

const LEAST_SCORE = 0.375;
const SEEDS = [1, 2, 3];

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
  const result = score(wordVectors(file), pairs);
  scores.push(result.spearman);
  console.log(
    `seed ${seed}: ${result.spearman.toFixed(3)} on ${result.pairs} pairs, trained in ${seconds.toFixed(1)} s`,
  );
}
rmSync(path, { recursive: true });

const median = scores.sort((a, b) => a - b)[1];
console.log(`median Spearman ${median.toFixed(3)}; it must reach ${LEAST_SCORE}`);
process.exitCode = median >= LEAST_SCORE ? 0 : 1;
