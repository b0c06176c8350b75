import { createHash } from 'node:crypto';
import { type BundleFormat, openBundle } from '../../../formats/bundle';
import { JobError } from '../../../job/errors';
import { END_OF_TEXT, maxWords, ROUND_TOKENS, SkipGram } from '../../../kernels/word2vec';
import type { Store } from '../../../storage/store';
import { forEachYielding } from '../../../util/for-each-yielding';
import { plural } from '../../../util/plural';
import type { Summaries } from '../../transform';
import { packWords, unpackCorpus } from './corpus';
import { MODEL_FORMAT, packLarge } from './files';

export interface Word2VecSettings {
  dim: number;
  minCount: number;
}

/** Words that `minCount` leaves out must be counted too. */
const MAX_COUNTED_WORDS = 8_000_000;

const CHECKPOINT_FORMAT: BundleFormat = { kind: 'word2vec checkpoint', version: 1 };
const CHECKPOINT_KEY = 'word2vec';
const CHECKPOINT_EVERY_MS = 60_000;
/** Each piece is checked by itself, which keeps the event loop free while a checkpoint is read. */
const CHECKPOINT_PIECE_BYTES = 32 * 1024 * 1024;

/** The next token to train on, and how many came before it. */
interface Position {
  chunk: number;
  offset: number;
  done: number;
}

/** One pass over the chunks, of which only one is in memory at a time. Gives the model's file. */
export async function learnWords(
  settings: Word2VecSettings,
  summaries: Summaries,
  checkpoints: Store,
  signal: AbortSignal,
  seed = 1,
): Promise<Uint8Array> {
  const { rows, counts, tokenCount } = await mergeVocabularies(settings, summaries, signal);
  const words = packWords([...rows.keys()]);
  const network = await SkipGram.create(counts, settings.dim, seed, signal);
  const corpus = createHash('sha1').update(JSON.stringify(settings)).update(words).update(counts).digest('hex');

  let { chunk, offset, done } = await restore(network, corpus, checkpoints);
  let savedAt = Date.now();
  for (; chunk < summaries.count; chunk++, offset = 0) {
    const tokens = await readTokens(summaries, chunk, rows);
    while (offset < tokens.length) {
      const round = tokens.subarray(offset, offset + ROUND_TOKENS);
      await network.train(round, done / tokenCount, (done + round.length) / tokenCount);
      offset += round.length;
      done += round.length;
      if (Date.now() - savedAt >= CHECKPOINT_EVERY_MS) {
        const meta = { corpus, chunk, offset, done };
        await checkpoints.write(CHECKPOINT_KEY, await packLarge([CHECKPOINT_FORMAT, meta, piecesOf(network)], signal));
        savedAt = Date.now();
      }
      summaries.onProgress(done / tokenCount);
    }
  }
  return packLarge([MODEL_FORMAT, { dim: settings.dim }, [words, await network.finish()]], signal);
}

async function mergeVocabularies({ dim, minCount }: Word2VecSettings, summaries: Summaries, signal: AbortSignal) {
  const seen = new Map<string, number>();
  let tokenCount = 0;
  for (let chunk = 0; chunk < summaries.count; chunk++) {
    signal.throwIfAborted();
    const { words, counts, tokens } = unpackCorpus(await summaries.read(chunk));
    await forEachYielding(words, (word, index) => seen.set(word, (seen.get(word) ?? 0) + counts[index]!));
    tokenCount += tokens.length;
    if (seen.size > MAX_COUNTED_WORDS) {
      throw new JobError(
        'BadInput',
        `The texts hold over ${plural(MAX_COUNTED_WORDS, 'distinct word')}, more than Word2Vec can count. ` +
          'Strip punctuation and identifiers from them first, or use an `onnx` model.',
      );
    }
  }

  const rows = new Map<string, number>();
  const counts: number[] = [];
  await forEachYielding([...seen.keys()], (word) => {
    const count = seen.get(word)!;
    if (count >= minCount) rows.set(word, counts.push(count) - 1);
    else tokenCount -= count;
  });
  if (rows.size === 0) {
    throw new JobError(
      'BadInput',
      seen.size === 0
        ? 'Word2Vec has nothing to learn from, as no row has any text. Check the source and `from`.'
        : `Word2Vec has nothing to learn from, as no word occurs ${minCount} times. Lower \`minCount\`.`,
    );
  }
  if (rows.size > maxWords(dim)) {
    throw new JobError(
      'BadInput',
      `The texts hold ${plural(rows.size, 'distinct word')}, and Word2Vec can learn ${plural(maxWords(dim), 'word')} at ` +
        `${dim} dimensions. Raise \`minCount\` to leave out rare words, or lower \`dim\`.`,
    );
  }
  return { rows, counts: Float64Array.from(counts), tokenCount };
}

/** A chunk's tokens as rows of the model, less the words that it leaves out. */
async function readTokens(summaries: Summaries, chunk: number, rows: Map<string, number>): Promise<Int32Array> {
  const { words, tokens } = unpackCorpus(await summaries.read(chunk));
  const rowOf = new Int32Array(words.length);
  await forEachYielding(words, (word, index) => {
    rowOf[index] = rows.get(word) ?? -1;
  });
  const kept = new Int32Array(tokens.length);
  let length = 0;
  for (let at = 0; at < tokens.length; at++) {
    const token = tokens[at]!;
    if (token === END_OF_TEXT) kept[length++] = END_OF_TEXT;
    else if (rowOf[token]! >= 0) kept[length++] = rowOf[token]!;
  }
  return kept.subarray(0, length);
}

/** Loads the checkpoint, if there is one and it is of this corpus, and says where to continue. */
async function restore(network: SkipGram, corpus: string, checkpoints: Store): Promise<Position> {
  const start = { chunk: 0, offset: 0, done: 0 };
  if (!(await checkpoints.stat(CHECKPOINT_KEY))) return start;
  const saved = await openBundle<Position & { corpus: string }>(CHECKPOINT_FORMAT, checkpoints, CHECKPOINT_KEY);
  if (saved.meta.corpus !== corpus) return start;
  for (const [index, piece] of piecesOf(network).entries()) piece.set(await saved.section(index));
  return saved.meta;
}

function piecesOf({ weights }: SkipGram): Uint8Array[] {
  return Array.from({ length: Math.ceil(weights.length / CHECKPOINT_PIECE_BYTES) }, (_, index) =>
    weights.subarray(index * CHECKPOINT_PIECE_BYTES, (index + 1) * CHECKPOINT_PIECE_BYTES),
  );
}
