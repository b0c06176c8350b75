import { JobError } from '../../../job/errors';
import type { ModelSpec } from '../../../job/models';
import type { TransformContext } from '../../transform';
import type { Model, ModelSettings } from '../model';
import { type CostlyModel, payOnce, probeDimension } from '../pay-once';
import type { TokenCounter } from '../text-length';
import { configure, type Recipe } from './configuration';
import { fetchModel } from './folder';
import { checkRuntime, runnerFor } from './runner';

export interface OnnxSettings extends ModelSettings {
  recipe: Recipe;
  fingerprint: string;
}

export function onnxModel(spec: ModelSpec<'onnx'>, context: TransformContext): Model<OnnxSettings> {
  const { connections, signal } = context;

  async function load() {
    checkRuntime();
    const folder = await fetchModel(spec, context);
    const runner = runnerFor(folder, connections);
    const following = (recipe: Recipe): CostlyModel => ({
      label: `The model "${spec.name}"`,
      ask: (texts) => runner.ask(texts, recipe, signal),
    });
    return {
      path: folder.path,
      dimensions: runner.dimensions,
      fingerprint: await runner.fingerprint(signal),
      following,
    };
  }

  return {
    async plan() {
      const { path, dimensions, fingerprint, following } = await load();
      const { warnings, recipe, ...prefixes } = configure(spec, path);
      const dim = dimensions.get(recipe.pooling) ?? (await probeDimension(following(recipe)));
      dimensions.set(recipe.pooling, dim);
      return { settings: { dim, recipe, fingerprint, ...prefixes }, warnings };
    },

    async open(settings, scratch) {
      const { path, fingerprint, following } = await load();
      if (fingerprint !== settings.fingerprint) {
        throw new JobError(
          'BadData',
          `The model "${spec.name}" in ${path} is not the one that made the other vectors. ` +
            'Put the same files on every machine, or embed everything anew with `mode: replace`.',
        );
      }
      return payOnce(following(settings.recipe), settings.dim, scratch, context);
    },
  };
}

export async function onnxTokenCounter(spec: ModelSpec<'onnx'>, context: TransformContext): Promise<TokenCounter> {
  checkRuntime();
  const folder = await fetchModel(spec, context);
  const { recipe, passagePrefix } = configure(spec, folder.path);
  const { encode, specialTokens } = await runnerFor(folder, context.connections).tokenizer();
  const count = (text: string) => encode(text, { lowerCase: recipe.lowerCase, withSpecialTokens: false }).length;
  return { count, limit: recipe.maxTokens - specialTokens - count(passagePrefix), isExact: true };
}
