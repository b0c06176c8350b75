import { JobError } from '../../../job/errors';
import type { ModelSpec } from '../../../job/models';
import { forEachYielding } from '../../../util/for-each-yielding';
import type { TransformContext } from '../../transform';
import type { Embedded, Model } from '../model';
import { packCorpus } from './corpus';
import { unpackModel, type WordVectors } from './files';
import { learnWords, type Word2VecSettings } from './learn';
import { UNKNOWN } from './vocabulary';

export function word2vecModel(spec: ModelSpec<'word2vec'>, context: TransformContext): Model<Word2VecSettings> {
  return {
    async plan() {
      const model = await context.loadModel?.(unpackModel);
      return {
        settings: { dim: spec.dim, minCount: spec.minCount },
        report: model && { words: model.vocabulary.words.length },
      };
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
async function averageWords({ vocabulary, matrix }: WordVectors, texts: string[]): Promise<Embedded> {
  const vectors = new Float32Array(texts.length * matrix.dim);
  let tokens = 0;
  await forEachYielding(texts, (text, index) => {
    const words = vocabulary.encode(text, 'unknown');
    const known = words.includes(UNKNOWN) ? words.filter((word) => word !== UNKNOWN) : words;
    matrix.average(known, words.length, vectors, index * matrix.dim);
    tokens += words.length;
  });
  return { vectors, refused: new Map(), usage: { texts: texts.length, tokens } };
}
