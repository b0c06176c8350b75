import { readJson, TOKENIZER, TOKENIZER_CONFIG } from './configuration';

export interface Tokenizer {
  encode(text: string, options: { lowerCase: boolean; withSpecialTokens: boolean }): number[];
  /** How many tokens the model adds to each text, and how many of those come after it. */
  specialTokens: number;
  closingTokens: number;
}

interface Normalizer {
  type?: string;
  lowercase?: boolean;
  handle_chinese_chars?: boolean;
  normalizers?: Normalizer[];
}

/** The Han characters beyond the basic plane that BERT sets apart. */
const RARE_HAN = /[\u{20000}-\u{2a6df}\u{2a700}-\u{2b81f}\u{2b920}-\u{2ceaf}\u{2f800}-\u{2fa1f}]/gu;

/** The model's tokenizer, corrected where the JavaScript library differs from the one that Python uses. */
export async function loadTokenizer(folder: string): Promise<Tokenizer> {
  const library = await import('@huggingface/tokenizers');
  const definition = readJson<{ normalizer?: Normalizer }>(folder, TOKENIZER)!;
  // The package's own types do not resolve under Node's rules.
  const tokenizer: { encode(text: string, options: { add_special_tokens: boolean }): { ids: number[] } } =
    new library.Tokenizer(definition, readJson<object>(folder, TOKENIZER_CONFIG) ?? {});
  const normalizers = definition.normalizer?.normalizers ?? [definition.normalizer ?? {}];
  const lowers = normalizers.some(({ type, lowercase }) => lowercase || type === 'Lowercase');
  const spacesHan = normalizers.some((normalizer) => normalizer.handle_chinese_chars);

  const encode: Tokenizer['encode'] = (text, { lowerCase, withSpecialTokens }) => {
    if (lowerCase) text = text.toLowerCase();
    // JavaScript would write ς at the end of a word.
    if (lowers) text = text.replaceAll('Σ', 'σ');
    if (spacesHan) text = text.replace(RARE_HAN, ' $& ');
    return tokenizer.encode(text, { add_special_tokens: withSpecialTokens }).ids;
  };
  const marked = encode('a', { lowerCase: false, withSpecialTokens: true });
  const bare = encode('a', { lowerCase: false, withSpecialTokens: false });
  return {
    encode,
    specialTokens: marked.length - bare.length,
    closingTokens: marked.length - 1 - marked.lastIndexOf(bare.at(-1)!),
  };
}
