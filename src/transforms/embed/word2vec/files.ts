import { move } from 'piscina';
import { viewAs } from '../../../data/bytes';
import { type BundleFormat, packBundle, unpackBundle } from '../../../formats/bundle';
import { runInThread } from '../../../kernels/threads';
import { WordMatrix } from '../../../kernels/word2vec';
import { unpackWords } from './corpus';
import { Vocabulary } from './vocabulary';

/** Sections: the words, and their vectors. */
export const MODEL_FORMAT: BundleFormat = { kind: 'word2vec model', version: 1 };

export interface WordVectors {
  vocabulary: Vocabulary;
  matrix: WordMatrix;
}

export function unpackModel(file: Uint8Array): WordVectors {
  const { meta, sections } = unpackBundle<{ dim: number }>(MODEL_FORMAT, file);
  const [words, vectors] = sections as [Uint8Array, Uint8Array];
  const values = viewAs(Float32Array, vectors);
  return { vocabulary: new Vocabulary(unpackWords(words)), matrix: new WordMatrix(values, meta.dim) };
}

type Contents = Parameters<typeof packBundle>;

/** Packs on a thread, since the matrices run to a gigabyte. They are in shared memory, so handing them over is free. */
export function packLarge(contents: Contents, signal: AbortSignal): Promise<Uint8Array> {
  return runInThread<typeof packTask>('transforms/embed/word2vec/files', 'packTask', contents, { signal });
}

export function packTask(contents: Contents): Uint8Array {
  return move(packBundle(...contents)) as unknown as Uint8Array;
}
