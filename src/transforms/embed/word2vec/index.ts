import { JobError } from '../../../job/errors';
import type { ModelSpec } from '../../../job/transforms';
import type { TransformContext } from '../../transform';
import type { Embedded, Model } from '../model';
import { inSlices } from '../slices';
import { packCorpus, tokenize } from './corpus';
import { unpackModel, type WordVectors } from './files';
import { learnWords, type Word2VecSettings } from './learn';

export function word2vecModel(spec: ModelSpec<'word2vec'>, context: TransformContext): Model<Word2VecSettings> {
  return {
    async plan() {
      const model = await context.loadModel?.(unpackModel);
      return { settings: { dim: spec.dim, minCount: spec.minCount }, report: model && { words: model.rows.size } };
    },
    learner: {
      summarise: packCorpus,
      learn: (settings, summaries, checkpoints) => learnWords(settings, summaries, checkpoints, context.signal),
    },
    async open() {
      const model = await context.loadModel?.(unpackModel);
      if (!model) throw new JobError('BadInput', 'The Word2Vec model has not been learned yet. Run the job first.');
      return (texts) => averageWords(model, texts);
    },
  };
}

/** As in Spark, a word that the model does not know adds nothing to the sum, but counts in the divisor. */
async function averageWords(model: WordVectors, texts: string[]): Promise<Embedded> {
  const { dim } = model;
  const vectors = new Float32Array(texts.length * dim);
  const sum = new Float64Array(dim);
  let tokens = 0;
  await inSlices(texts, (text, row) => {
    const words = tokenize(text);
    sumWords(model, words, sum);
    const share = 1 / words.length;
    for (let at = 0; at < dim; at++) vectors[row * dim + at] = sum[at]! * share;
    tokens += words.length;
  });
  return { vectors, refused: new Map(), usage: { texts: texts.length, tokens } };
}

function sumWords({ dim, rows, vectors }: WordVectors, words: string[], sum: Float64Array): void {
  const starts: number[] = [];
  for (const word of words) {
    const row = rows.get(word);
    if (row !== undefined) starts.push(row * dim);
  }
  sum.fill(0);
  let next = 0;
  // Four rows at a time, so that their cache misses overlap and the sum is loaded and stored less often.
  for (; next + 4 <= starts.length; next += 4) {
    const a = starts[next]!;
    const b = starts[next + 1]!;
    const c = starts[next + 2]!;
    const d = starts[next + 3]!;
    for (let at = 0; at < dim; at++)
      sum[at]! += vectors[a + at]! + vectors[b + at]! + vectors[c + at]! + vectors[d + at]!;
  }
  for (; next < starts.length; next++) {
    const start = starts[next]!;
    for (let at = 0; at < dim; at++) sum[at]! += vectors[start + at]!;
  }
}
