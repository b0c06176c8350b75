export interface TokenCounter {
  /** Without the model's special tokens. */
  count(text: string): number;
  /** The most tokens of a text that the model sees whole. */
  limit: number;
  /** False if `count` is `estimateTokens`. */
  isExact: boolean;
}

/** Far more than real text has, so that no more of a huge text is counted than could fit. */
const MOST_CHARACTERS_PER_TOKEN = 16;
const KOREAN_SYLLABLE = /[\uac00-\ud7a3]/;

/**
 * For a model whose tokenizer we do not have. It errs on the high side: a token for three Latin letters with the space
 * before them, for any other ASCII character, for each letter of a Korean syllable, and for two bytes of anything else.
 */
export function estimateTokens(text: string): number {
  let tokens = 0;
  for (const [run, letters] of text.matchAll(/ ?([a-zA-Z]+)|[^a-zA-Z]/gu)) {
    if (letters) tokens += Math.ceil(letters.length / 3);
    else if (KOREAN_SYLLABLE.test(run)) tokens += run.normalize('NFD').length;
    else tokens += Math.max(Buffer.byteLength(run) / 2, 1);
  }
  return Math.ceil(tokens);
}

/** The text if it fits, and else a start of it that does, with little room left. */
export function truncate(text: string, { count, limit }: TokenCounter): string {
  if (Buffer.byteLength(text) <= limit) return text;
  let kept = startOf(text, limit * MOST_CHARACTERS_PER_TOKEN);
  for (let tokens = count(kept); tokens > limit && kept.length > 2; tokens = count(kept)) {
    kept = startOf(kept, Math.floor((kept.length * limit) / tokens));
  }
  return kept;
}

/** Up to `length` UTF-16 units, but at least one character, and never half of one. */
export function startOf(text: string, length: number): string {
  const end = Math.max(length, 1);
  const splitsPair = (text.codePointAt(end - 1) ?? 0) > 0xffff;
  return text.slice(0, splitsPair ? end - 1 || 2 : end);
}
