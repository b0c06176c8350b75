import type { ModelSpec } from '../../job/models';
import { callUserFunction, findUserFunction } from '../../util/user-function';
import type { CustomEmbedder, TransformContext } from '../transform';
import type { Model } from './model';
import { type CostlyModel, payOnce, probeDimension } from './pay-once';

const TEXTS_PER_CALL = 256;

const dimensions = new WeakMap<CustomEmbedder, number>();

export function customModel(spec: ModelSpec<'custom'>, context: TransformContext): Model {
  const { functions, signal } = context;
  const embedder = findUserFunction(functions, 'embedders', spec.name);
  const costly: CostlyModel = {
    label: `The function "${spec.name}"`,
    async *ask(all) {
      for (let start = 0; start < all.length; start += TEXTS_PER_CALL) {
        signal.throwIfAborted();
        const texts = all.slice(start, start + TEXTS_PER_CALL);
        yield {
          texts,
          vectors: await callUserFunction(spec.name, () => embedder([...texts], { signal }), signal),
          tokens: 0,
        };
      }
    },
  };
  return {
    async plan() {
      if (!spec.dim && !dimensions.has(embedder)) dimensions.set(embedder, await probeDimension(costly));
      const { dim = dimensions.get(embedder)!, queryPrefix = '', passagePrefix = '' } = spec;
      return { settings: { dim, queryPrefix, passagePrefix } };
    },
    open: ({ dim }, scratch) => payOnce(costly, dim, scratch, context),
  };
}
