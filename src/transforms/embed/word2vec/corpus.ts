import { type BundleFormat, packBundle, unpackBundle } from '../../../formats/bundle';
import { END_OF_TEXT } from '../../../kernels/word2vec';
import { inSlices } from '../slices';

/** The texts of one chunk, as numbers in a vocabulary of their own. */
export interface Corpus {
  words: string[];
  counts: Int32Array;
  /** Each text's words, then `END_OF_TEXT`. */
  tokens: Int32Array;
}

const FORMAT: BundleFormat = { kind: 'word2vec corpus', version: 1 };

/**
 * Spark's Tokenizer: lower case, cut at each ASCII space character. Punctuation stays attached, and two spaces in a
 * row have the empty word between them, except at the end.
 */
export function tokenize(text: string): string[] {
  const lower = text.toLowerCase();
  const words = lower.split(/[\t-\r]/.test(lower) ? /[\t-\r ]/ : ' ');
  while (words.at(-1) === '') words.pop();
  return words;
}

export async function packCorpus(batches: AsyncIterable<string[]>): Promise<Uint8Array> {
  const numbers = new Map<string, number>();
  const counts: number[] = [];
  let tokens = new Int32Array(1 << 16);
  let length = 0;
  for await (const texts of batches) {
    await inSlices(texts, (text) => {
      const words = tokenize(text);
      if (length + words.length >= tokens.length) {
        const larger = new Int32Array(2 * (length + words.length));
        larger.set(tokens);
        tokens = larger;
      }
      for (const word of words) {
        let number = numbers.get(word);
        if (number === undefined) {
          number = counts.push(0) - 1;
          numbers.set(word, number);
        }
        counts[number]!++;
        tokens[length++] = number;
      }
      tokens[length++] = END_OF_TEXT;
    });
  }
  return packBundle(FORMAT, {}, [packWords([...numbers.keys()]), Int32Array.from(counts), tokens.subarray(0, length)]);
}

export function unpackCorpus(file: Uint8Array): Corpus {
  const [words, counts, tokens] = unpackBundle(FORMAT, file).sections;
  const integers = (bytes: Uint8Array) => new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length / 4);
  return { words: unpackWords(words!), counts: integers(counts!), tokens: integers(tokens!) };
}

/** Each word ends with a space, which no word holds. */
export function packWords(words: string[]): Uint8Array {
  return Buffer.from([...words, ''].join(' '));
}

export function unpackWords(bytes: Uint8Array): string[] {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString().split(' ').slice(0, -1);
}
