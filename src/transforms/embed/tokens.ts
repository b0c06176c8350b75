import type { ModelSpec } from '../../job/models';
import type { TransformContext } from '../transform';
import { onnxTokenCounter } from './onnx';
import { openaiTokenCounter } from './openai-tokens';
import type { TokenCounter } from './text-length';

export { estimateTokens, type TokenCounter } from './text-length';

/**
 * How a model counts a row's text, with `passagePrefix` already taken off the limit. Undefined for a model that has no
 * limit, or does not tell it. Nothing is embedded.
 */
export async function tokenCounterOf(model: ModelSpec, context: TransformContext): Promise<TokenCounter | undefined> {
  if (model.type === 'onnx') return onnxTokenCounter(model, context);
  if (model.type !== 'openai') return undefined;
  const counter = await openaiTokenCounter(model);
  return { ...counter, limit: counter.limit - counter.count(model.passagePrefix ?? '') };
}
