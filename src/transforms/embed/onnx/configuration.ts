import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { JobError, messageOf } from '../../../job/errors';
import type { ModelSpec } from '../../../job/models';

export const MODULES = 'modules.json';
export const TOKENIZER = 'tokenizer.json';
export const TOKENIZER_CONFIG = 'tokenizer_config.json';
const MODEL_CONFIG = 'config.json';
const POOLING_CONFIG = '1_Pooling/config.json';
const LENGTH_CONFIG = 'sentence_bert_config.json';
const PROMPTS_CONFIG = 'config_sentence_transformers.json';

export const TRANSFORMER_FILES = [MODEL_CONFIG, TOKENIZER_CONFIG];
export const SENTENCE_FILES = [MODULES, POOLING_CONFIG, LENGTH_CONFIG, PROMPTS_CONFIG];

const USUAL_MAX_TOKENS = 512;
/** A tokenizer without a limit states an enormous one. */
const LARGEST_REAL_LIMIT = 1e6;

/** How a model's outputs become one vector. With `graph`, the ONNX graph does that itself. */
export interface Recipe {
  pooling: 'mean' | 'cls' | 'last' | 'graph';
  normalize: boolean;
  maxTokens: number;
  lowerCase: boolean;
}

/** Older configurations have a flag for each mode, and newer ones name it. */
const POOLINGS: Record<string, Recipe['pooling']> = {
  mean: 'mean',
  mean_tokens: 'mean',
  cls: 'cls',
  cls_token: 'cls',
  lasttoken: 'last',
};

export function readJson<Content>(folder: string, file: string): Content | undefined {
  const path = join(folder, file);
  try {
    return existsSync(path) ? JSON.parse(readFileSync(path, 'utf8')) : undefined;
  } catch (error) {
    throw new JobError('BadData', `${path} cannot be read: ${messageOf(error)}. Fetch the model again.`, {
      cause: error,
    });
  }
}

/** The job's settings, then the model's own, then what sentence-transformers assumes of a plain transformer. */
export function configure(spec: ModelSpec<'onnx'>, folder: string) {
  const listed = readJson<{ type?: string }[]>(folder, MODULES);
  const modules = Array.isArray(listed) ? listed.map(({ type }) => type?.split('.').at(-1)) : undefined;
  const length = readJson<{ max_seq_length?: number; do_lower_case?: boolean }>(folder, LENGTH_CONFIG);
  const prompts = readJson<{ prompts?: Record<string, string> }>(folder, PROMPTS_CONFIG)?.prompts ?? {};
  const hasMoreLayers = modules?.some((type) => !['Transformer', 'Pooling', 'Normalize'].includes(type ?? ''));
  const capacity = capacityOf(folder);
  if (spec.maxTokens && spec.maxTokens > (capacity.positions ?? Number.POSITIVE_INFINITY)) {
    throw new JobError('BadInput', `The model "${spec.name}" takes ${capacity.positions} tokens. Lower \`maxTokens\`.`);
  }

  const recipe: Recipe = {
    pooling: spec.pooling ?? (hasMoreLayers ? 'graph' : poolingOf(folder)),
    normalize: spec.normalize ?? modules?.includes('Normalize') ?? false,
    maxTokens: spec.maxTokens ?? length?.max_seq_length ?? capacity.tokens,
    lowerCase: length?.do_lower_case ?? false,
  };
  const guess =
    `The model "${spec.name}" has no sentence-transformers configuration, so it runs with pooling: ${recipe.pooling}, ` +
    `normalize: ${recipe.normalize} and maxTokens: ${recipe.maxTokens}. Set these as its model card says.`;
  return {
    recipe,
    queryPrefix: spec.queryPrefix ?? prompts.query ?? '',
    passagePrefix: spec.passagePrefix ?? (prompts.document || prompts.passage || prompts.corpus || ''),
    warnings: modules || spec.pooling ? [] : [guess],
  };
}

function poolingOf(folder: string): Recipe['pooling'] {
  const config = readJson<Record<string, unknown>>(folder, POOLING_CONFIG) ?? { pooling_mode: 'mean' };
  const flags = Object.keys(config).filter((key) => key.startsWith('pooling_mode_') && config[key]);
  const modes = config.pooling_mode ?? flags.map((flag) => flag.replace('pooling_mode_', ''));
  return (config.include_prompt !== false && POOLINGS[String(modes)]) || 'graph';
}

function capacityOf(folder: string): { positions?: number; tokens: number } {
  const positions = readJson<{ max_position_embeddings?: number }>(folder, MODEL_CONFIG)?.max_position_embeddings;
  const stated = readJson<{ model_max_length?: number }>(folder, TOKENIZER_CONFIG)?.model_max_length;
  const limits = [positions, stated].filter((limit): limit is number => !!limit && limit < LARGEST_REAL_LIMIT);
  return { positions, tokens: limits.length > 0 ? Math.min(...limits) : USUAL_MAX_TOKENS };
}
