import type { ModelSpec } from '../../job/models';
import { estimateTokens, type TokenCounter } from './text-length';

const OPENAI_MODELS = /(^|\/)text-embedding-(3-small|3-large|ada-002)$/;
const OPENAI_MAX_TOKENS = 8191;
const USUAL_MAX_TOKENS = 512;
const USUAL_SPECIAL_TOKENS = 2;

/** Exact for OpenAI's own models. The API gives no way to get the tokenizer of any other. */
export async function openaiTokenCounter({ name, maxTokens }: ModelSpec<'openai'>): Promise<TokenCounter> {
  if (!OPENAI_MODELS.test(name)) {
    return { count: estimateTokens, limit: (maxTokens ?? USUAL_MAX_TOKENS) - USUAL_SPECIAL_TOKENS, isExact: false };
  }
  const { countTokens } = await import('gpt-tokenizer/encoding/cl100k_base');
  // A marker such as <|endoftext|> is ordinary text here.
  const options = { disallowedSpecial: new Set<string>() };
  const limit = Math.min(maxTokens ?? OPENAI_MAX_TOKENS, OPENAI_MAX_TOKENS);
  return { count: (text) => countTokens(text, options), limit, isExact: true };
}
