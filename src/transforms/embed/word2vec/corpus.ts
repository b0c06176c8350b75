import { asBuffer, viewAs } from '../../../data/bytes';
import { type BundleFormat, packBundle, unpackBundle } from '../../../formats/bundle';
import { END_OF_TEXT } from '../../../kernels/word2vec';
import { forEachYielding } from '../../../util/for-each-yielding';
import { Vocabulary } from './vocabulary';

/** The texts of one chunk, as numbers in a vocabulary of their own. */
interface Corpus {
  words: string[];
  counts: Int32Array;
  /** Each text's words, then `END_OF_TEXT`. */
  tokens: Int32Array;
}

const FORMAT: BundleFormat = { kind: 'word2vec corpus', version: 1 };

export async function packCorpus(batches: AsyncIterable<string[]>): Promise<Uint8Array> {
  const vocabulary = new Vocabulary();
  const counts: number[] = [];
  let tokens = new Int32Array(1 << 16);
  let length = 0;
  for await (const texts of batches) {
    await forEachYielding(texts, (text) => {
      const words = vocabulary.encode(text, 'add');
      if (length + words.length >= tokens.length) {
        const larger = new Int32Array(2 * (length + words.length));
        larger.set(tokens);
        tokens = larger;
      }
      for (const word of words) {
        counts[word] = (counts[word] ?? 0) + 1;
        tokens[length++] = word;
      }
      tokens[length++] = END_OF_TEXT;
    });
  }
  return packBundle(FORMAT, {}, [packWords(vocabulary.words), Int32Array.from(counts), tokens.subarray(0, length)]);
}

export function unpackCorpus(file: Uint8Array): Corpus {
  const [words, counts, tokens] = unpackBundle(FORMAT, file).sections;

  return { words: unpackWords(words!), counts: viewAs(Int32Array, counts!), tokens: viewAs(Int32Array, tokens!) };
}

/** Each word ends with a space, which no word holds. */
export function packWords(words: string[]): Uint8Array {
  return Buffer.from([...words, ''].join(' '));
}

export function unpackWords(bytes: Uint8Array): string[] {
  return asBuffer(bytes).toString().split(' ').slice(0, -1);
}
