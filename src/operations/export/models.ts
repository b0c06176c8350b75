// Writes an embedding model as the first modules of a sentence-transformers folder.

import { existsSync } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { join, relative } from 'node:path';
import type { EncoderStep } from '../../data/columns';
import type { JobContext } from '../../engine/context';
import { JobError } from '../../job/errors';
import type { ModelSpec } from '../../job/models';
import { openStore } from '../../storage/open';
import type { OnnxSettings } from '../../transforms/embed/onnx';
import { readJson, TRANSFORMER_FILES } from '../../transforms/embed/onnx/configuration';
import { fetchModel } from '../../transforms/embed/onnx/folder';
import { isHubName, saveFromHub } from '../../transforms/embed/onnx/hub';
import { unpackModel } from '../../transforms/embed/word2vec/files';
import type { ExportFolder } from './folder';

const WEIGHTS = 'model.safetensors';
const POOLING_FLAGS = { mean: 'mean_tokens', cls: 'cls_token', last: 'lasttoken' };

/** Gives what the user must know to load it. */
export async function exportOnnx(
  context: JobContext,
  folder: ExportFolder,
  spec: ModelSpec<'onnx'>,
  { recipe, dim }: OnnxSettings,
): Promise<string[]> {
  if (recipe.pooling === 'graph') {
    throw new JobError(
      'BadInput',
      `The model "${spec.name}" pools inside its ONNX graph, which sentence-transformers cannot run. Use \`loadEncoder\` from Node.`,
    );
  }
  const transformContext = { ...context, functions: context.environment.functions };
  const { path, graph, contents } = await fetchModel(spec, transformContext);
  for (const file of [...contents, ...TRANSFORMER_FILES.map((name) => join(path, name))].filter(existsSync)) {
    // Weights that lie outside a graph are found by their own name, beside it.
    const name =
      file === graph
        ? 'onnx/model.onnx'
        : file.startsWith(graph)
          ? join('onnx', relative(join(graph, '..'), file))
          : relative(path, file);
    await folder.copy(file, name);
  }
  folder.addModule('Transformer');
  await folder.writeJson('sentence_bert_config.json', {
    max_seq_length: recipe.maxTokens,
    do_lower_case: recipe.lowerCase,
  });
  const flags = Object.entries(POOLING_FLAGS).map(([mode, flag]) => [`pooling_mode_${flag}`, mode === recipe.pooling]);
  const pooling = { word_embedding_dimension: dim, ...Object.fromEntries(flags) };
  await folder.writeJson(join(folder.addModule('Pooling'), 'config.json'), pooling);
  if (recipe.normalize) folder.addModule('Normalize');

  const useOnnx = 'Load it with `backend="onnx"`, which needs `sentence-transformers[onnx]`.';
  if (spec.quantized) return [`The model is quantized, so the folder holds its ONNX graph alone. ${useOnnx}`];
  if (await saveWeights()) return [];
  return [`No ${WEIGHTS} was found for "${spec.name}", so the folder holds its ONNX graph alone. ${useOnnx}`];

  /** PyTorch cannot read ONNX. An ONNX copy of a model names the one that it was made from, which has the weights. */
  async function saveWeights(): Promise<boolean> {
    if (spec.connection) {
      const store = openStore(context.connections, spec.connection, context.signal).folder(spec.name);
      if (!(await store.stat(WEIGHTS))) return false;
      await writeFile(join(folder.path, WEIGHTS), store.stream(WEIGHTS));
      return true;
    }
    const original = readJson<{ _name_or_path?: unknown }>(path, 'config.json')?._name_or_path;
    for (const name of [spec.name, original].filter(isHubName)) {
      if ((await saveFromHub(name, WEIGHTS, folder.path, transformContext)) === 'saved') return true;
    }
    return false;
  }
}

/** A `StaticEmbedding` averages its tokens' rows, as we do. An unknown word has a row of zeros. */
export async function exportWord2Vec(
  { state }: JobContext,
  folder: ExportFolder,
  { model }: EncoderStep,
): Promise<void> {
  const { vocabulary, matrix } = unpackModel(await state.read(model!));
  const { words } = vocabulary;
  const values = new Float32Array((words.length + 1) * matrix.dim);
  values.set(matrix.vectors);
  folder.addModule('StaticEmbedding');
  await folder.writeTensors(WEIGHTS, { 'embedding.weight': { shape: [words.length + 1, matrix.dim], values } });

  const replace = (Regex: string, content: string) => ({ type: 'Replace', pattern: { Regex }, content });
  // Every token is a space and its word, so that the empty word between two spaces is a token too.
  const normalizers = [
    replace('(?<=\\p{Cased})Σ(?!\\p{Cased})', 'ς'),
    { type: 'Lowercase' },
    replace('[\\t-\\r]', ' '),
    replace(' +\\z', ''),
    { type: 'Prepend', prepend: ' ' },
  ];
  const vocab = Object.fromEntries([...words.map((word, id) => [` ${word}`, id]), ['[UNK]', words.length]]);
  await folder.writeJson('tokenizer.json', {
    version: '1.0',
    added_tokens: [],
    normalizer: { type: 'Sequence', normalizers },
    pre_tokenizer: { type: 'Split', pattern: { String: ' ' }, behavior: 'MergedWithNext', invert: false },
    model: { type: 'WordLevel', vocab, unk_token: '[UNK]' },
  });
}
