import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { configure } from '../../../../src/transforms/embed/onnx/configuration';
import { temporaryFolder } from '../../../support/embed-step';

function configured(files, keys = {}) {
  const folder = temporaryFolder();
  mkdirSync(join(folder, '1_Pooling'));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), JSON.stringify(content));
  return configure({ type: 'onnx', name: 'mine', ...keys }, folder);
}

const modules = (...types) => types.map((type) => ({ type: `sentence_transformers.models.${type}` }));

const COMPLETE = {
  'config.json': { max_position_embeddings: 512 },
  'modules.json': modules('Transformer', 'Pooling', 'Normalize'),
  '1_Pooling/config.json': { pooling_mode_cls_token: true, pooling_mode_mean_tokens: false },
  'sentence_bert_config.json': { max_seq_length: 128, do_lower_case: true },
  'config_sentence_transformers.json': { prompts: { query: 'query: ', passage: 'passage: ' } },
};

test("a model's own files decide how it runs, unless the job says otherwise", () => {
  expect(configured(COMPLETE)).toEqual({
    recipe: { pooling: 'cls', normalize: true, maxTokens: 128, lowerCase: true },
    queryPrefix: 'query: ',
    passagePrefix: 'passage: ',
    warnings: [],
  });
  const recipe = { pooling: 'last', normalize: false, maxTokens: 300 };
  const prefixes = { queryPrefix: '', passagePrefix: 'text: ' };
  expect(configured(COMPLETE, { ...recipe, ...prefixes })).toMatchObject({ recipe, ...prefixes });
  expect(() => configured(COMPLETE, { maxTokens: 513 })).toThrow(/takes 512 tokens/);
});

test.each([
  [{ '1_Pooling/config.json': { pooling_mode: 'lasttoken' } }, 'last'],
  [{ '1_Pooling/config.json': { pooling_mode_cls_token: true, pooling_mode_max_tokens: true } }, 'graph'],
  [{ 'modules.json': modules('Transformer', 'Pooling', 'Dense') }, 'graph'],
])('%j means pooling by %s', (files, pooling) => {
  expect(configured({ ...COMPLETE, ...files }).recipe.pooling).toBe(pooling);
});

test('a model without sentence-transformers files runs as a plain one, with a warning', () => {
  const files = {
    'config.json': { max_position_embeddings: 2048 },
    'tokenizer_config.json': { model_max_length: 1e30 },
  };
  expect(configured(files).warnings).toEqual([
    expect.stringMatching(/pooling: mean, normalize: false and maxTokens: 2048/),
  ]);
});
