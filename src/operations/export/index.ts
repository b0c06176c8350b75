import { mkdir, mkdtemp, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import type { Config } from '../../config/schema';
import type { EncoderStep } from '../../data/columns';
import { type JobContext, readOnlyContext } from '../../engine/context';
import { withEnvironment } from '../../engine/environment';
import { JobError } from '../../job/errors';
import { readRecord } from '../../state/collection';
import type { ModelSettings } from '../../transforms/embed/model';
import type { OnnxSettings } from '../../transforms/embed/onnx';
import { unpackModel } from '../../transforms/pca/model';
import { type EncoderOptions, openSearched, pickField } from '../encoder';
import { ExportFolder } from './folder';
import { exportOnnx, exportWord2Vec } from './models';

const MANIFEST = 'encoder.json';

/** The contents of `encoder.json`. */
export interface ExportedEncoder {
  /** The real collection that the encoder fits. */
  collection: string;
  field: string;
  metric?: string;
  /** What turns a text into the vector that the steps take. Null where the collection was made from vectors. */
  model: { type: string; name?: string; dim: number; queryPrefix: string } | null;
  /** A `linear` step's safetensors file holds `linear.weight` (out × in) and `linear.bias`. */
  steps: ({ type: 'normalize' } | { type: 'linear'; file: string })[];
}

export interface Export extends ExportedEncoder {
  /** Whether the folder is a whole sentence-transformers model, with the steps in it. */
  isSentenceTransformer: boolean;
  warnings: string[];
}

/** Writes a collection's query encoder for Python, into a folder that is new, empty or an earlier export. */
export function exportEncoder(config: Config, options: EncoderOptions & { to: string }): Promise<Export> {
  return withEnvironment(config, async (environment) => {
    const context = readOnlyContext(environment);
    const { collection } = await openSearched(environment, options);
    const { encoders } = await readRecord(context.state, collection.id);
    const field = pickField(collection, encoders, options.field);
    const chain = encoders[field.name];
    if (!chain) {
      throw new JobError(
        'BadInput',
        `No job of ours made the vectors in "${collection.name}.${field.name}", so there is no encoder.`,
      );
    }
    const about = {
      collection: collection.name,
      field: field.name,
      metric: field.milvus?.indexes?.[0]?.params.metric_type,
    };
    return inPlaceOf(resolve(options.to), (folder) => writeEncoder(context, folder, chain, about));
  });
}

async function writeEncoder(
  context: JobContext,
  folder: ExportFolder,
  chain: EncoderStep[],
  about: Omit<ExportedEncoder, 'model' | 'steps'>,
): Promise<Export> {
  const first = chain[0]!;
  const spec = first.spec.type === 'embed' ? first.spec.model : undefined;
  const { dim, queryPrefix = '' } = first.settings as ModelSettings;
  const warnings = spec?.type === 'onnx' ? await exportOnnx(context, folder, spec, first.settings as OnnxSettings) : [];
  if (spec?.type === 'word2vec') await exportWord2Vec(context, folder, first);

  const isSentenceTransformer = spec?.type === 'onnx' || spec?.type === 'word2vec';
  if (!isSentenceTransformer) folder.addModule('External');
  const steps = [];
  for (const step of chain.slice(spec ? 1 : 0)) steps.push(await writeStep(context, folder, step));
  if (isSentenceTransformer) await folder.writeModules(queryPrefix);

  const model = spec ? { type: spec.type, ...('name' in spec && { name: spec.name }), dim, queryPrefix } : null;
  await folder.writeJson(MANIFEST, { ...about, model, steps });
  return { ...about, model, steps, isSentenceTransformer, warnings };
}

async function writeStep(
  context: JobContext,
  folder: ExportFolder,
  step: EncoderStep,
): Promise<ExportedEncoder['steps'][0]> {
  if (step.spec.type === 'normalize') {
    folder.addModule('Normalize');
    return { type: 'normalize' };
  }
  const { inputDim } = step.settings as { inputDim: number };
  const { weight, bias } = await linearMap(context, step, inputDim);
  const path = folder.addModule('Dense');
  await folder.writeJson(`${path}/config.json`, {
    in_features: inputDim,
    out_features: bias.length,
    bias: true,
    activation_function: 'torch.nn.modules.linear.Identity',
  });
  const file = `${path}/model.safetensors`;
  await folder.writeTensors(file, {
    'linear.weight': { shape: [bias.length, inputDim], values: weight },
    'linear.bias': { shape: [bias.length], values: bias },
  });
  return { type: 'linear', file };
}

/** Truncating selects the first dimensions, and PCA's centring is a bias. */
async function linearMap({ state }: JobContext, { spec, model }: EncoderStep, inputDim: number) {
  if (spec.type === 'truncate') {
    const weight = new Float32Array(spec.dim * inputDim);
    for (let at = 0; at < spec.dim; at++) weight[at * inputDim + at] = 1;
    return { weight, bias: new Float32Array(spec.dim) };
  }
  const { components, mean, dim } = unpackModel(await state.read(model!));
  const shift = (row: number) => -mean.reduce((sum, value, at) => sum + value * components[row * inputDim + at]!, 0);
  const isCentred = spec.type === 'pca' && spec.center;
  return { weight: components, bias: Float32Array.from({ length: dim }, (_, row) => (isCentred ? shift(row) : 0)) };
}

/** Writes beside `path` and then takes its place, so that a failure leaves an earlier export whole. */
async function inPlaceOf<Value>(path: string, write: (folder: ExportFolder) => Promise<Value>): Promise<Value> {
  const refusal = (problem: string) => new JobError('BadInput', `${path} ${problem}. Name a new folder with \`--to\`.`);
  const cannotWrite = ({ code }: NodeJS.ErrnoException) => Promise.reject(refusal(`cannot be written (${code})`));
  await mkdir(path, { recursive: true }).catch(cannotWrite);
  const files = await readdir(path);
  const isOurs = (file: string) =>
    /^(\d+_[A-Z]\w+|onnx|model\.safetensors|(encoder|modules|config\w*|tokenizer\w*|sentence_bert_config)\.json)$/.test(
      file,
    );
  if (files.length > 0 && !(files.includes(MANIFEST) && files.every(isOurs)))
    throw refusal('holds other files than an export');

  const draft = await mkdtemp(join(dirname(path), '.encoder-')).catch(cannotWrite);
  try {
    const value = await write(new ExportFolder(join(draft, 'new')));
    await rename(path, join(draft, 'old'));
    await rename(join(draft, 'new'), path);
    return value;
  } finally {
    await rm(draft, { recursive: true, force: true });
  }
}
