import { createHash } from 'node:crypto';
import { createWriteStream, existsSync } from 'node:fs';
import { mkdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { JobError, TransientError } from '../../../job/errors';
import type { ModelSpec } from '../../../job/models';
import { EmbeddingOutage } from '../../../job/outages';
import { cached } from '../../../storage/cache';
import { openStore } from '../../../storage/open';
import type { TransformContext } from '../../transform';
import { MODULES, readJson, SENTENCE_FILES, TOKENIZER, TRANSFORMER_FILES } from './configuration';
import { isHubName, saveFromHub } from './hub';

const GRAPHS = ['onnx/model.onnx', 'model.onnx'];
/** As Optimum and sentence-transformers name them. The last runs on any processor, whatever its name says. */
const QUANTIZED_GRAPHS = ['onnx/model_quantized.onnx', 'model_quantized.onnx', 'onnx/model_quint8_avx2.onnx'];

/** A model's files on this machine. */
export interface ModelFolder {
  path: string;
  graph: string;
  /** The files that decide the vectors: the tokenizer, the graph, and any weights that lie outside it. */
  contents: string[];
}

const graphsOf = ({ quantized }: ModelSpec<'onnx'>) => (quantized ? QUANTIZED_GRAPHS : GRAPHS);
const outsideWeights = (graph: string) => [`${graph}_data`, `${graph}.data`];

export async function fetchModel(spec: ModelSpec<'onnx'>, context: TransformContext): Promise<ModelFolder> {
  const { name, connection } = spec;
  const path = await (connection ? fromConnection(spec, connection, context) : fromHub(spec, context)).catch(
    (error) => {
      context.signal.throwIfAborted();
      if (error instanceof JobError || error instanceof TransientError) throw error;
      // The download may have been that of another attempt, which has ended.
      if (!error.syscall)
        throw new EmbeddingOutage(`Fetching the model "${name}" was interrupted: ${error.message}.`, { cause: error });
      throw new JobError(
        'Refused',
        `Could not keep the model "${name}" in the cache: ${error.message}. ` +
          'Set TEMPORAL_MILVUS_CACHE to a folder that the worker can write, and that has room.',
        { cause: error },
      );
    },
  );
  const isThere = (file: string) => existsSync(join(path, file));
  const graph = graphsOf(spec).find(isThere)!;
  const contents = [TOKENIZER, graph, ...outsideWeights(graph).filter(isThere)];
  return { path, graph: join(path, graph), contents: contents.map((file) => join(path, file)) };
}

async function fromHub(spec: ModelSpec<'onnx'>, context: TransformContext): Promise<string> {
  const { name, quantized } = spec;
  if (!isHubName(name)) {
    throw new JobError(
      'BadInput',
      `"${name}" is not the name of a Hugging Face model, such as Xenova/all-MiniLM-L6-v2. ` +
        'For a folder, also set `connection`.',
    );
  }
  return cached(join('models', name.replace('/', '--') + (quantized ? '@quantized' : '')), async (folder) => {
    const save = async (file: string, model = name) => (await saveFromHub(model, file, folder, context)) === 'saved';
    if ((await saveFromHub(name, TOKENIZER, folder, context)) === 'forbidden') {
      throw new JobError(
        'BadInput',
        `Hugging Face has no public model "${name}". Check the name; for a private or gated model, set HF_TOKEN ` +
          'on the worker.',
      );
    }
    let graph: string | undefined;
    if (existsSync(join(folder, TOKENIZER))) {
      for (const file of graphsOf(spec)) if (!graph && (await save(file))) graph = file;
    }
    if (!graph) throw incomplete(`The Hugging Face model "${name}"`, spec);
    for (const file of [...outsideWeights(graph), ...TRANSFORMER_FILES, ...SENTENCE_FILES]) await save(file);

    // ONNX copies mostly lack the sentence-transformers files, but name the model that they were made from.
    const original = readJson<{ _name_or_path?: unknown }>(folder, 'config.json')?._name_or_path;
    if (existsSync(join(folder, MODULES)) || !isHubName(original) || original === name) return;
    for (const file of SENTENCE_FILES) if (!(await save(file, original)) && file === MODULES) return;
  });
}

async function fromConnection(spec: ModelSpec<'onnx'>, connection: string, context: TransformContext): Promise<string> {
  const { connections, signal, notify } = context;
  const store = openStore(connections, connection, signal).folder(spec.name);
  const find = async (keys: string[]) =>
    (await Promise.all(keys.map((key) => store.stat(key)))).filter((file) => file !== undefined);

  const [[graph], [tokenizer]] = await Promise.all([find(graphsOf(spec)), find([TOKENIZER])]);
  if (!graph || !tokenizer) throw incomplete(`The folder ${store.url()}`, spec);
  const others = await find([...outsideWeights(graph.key), ...TRANSFORMER_FILES, ...SENTENCE_FILES]);
  if (connections.find(connection, 's3', 'directory').type === 'directory') return store.url();

  const files = [graph, tokenizer, ...others];
  const versions = JSON.stringify([store.url(), files.map(({ key, version }) => [key, version])]);
  return cached(join('models', createHash('sha256').update(versions).digest('hex').slice(0, 32)), async (folder) => {
    notify(`Downloading ${store.url()}`);
    for (const { key, version } of files) {
      await mkdir(dirname(join(folder, key)), { recursive: true });
      await pipeline(store.stream(key, { version }), createWriteStream(join(folder, key)));
    }
  });
}

function incomplete(subject: string, spec: ModelSpec<'onnx'>): JobError {
  return new JobError(
    'BadInput',
    `${subject} does not exist, or lacks ${TOKENIZER} or ${graphsOf(spec).join(' or ')}. Check the name, and ` +
      `${spec.quantized ? 'remove `quantized` or use a quantized' : 'use an'} ONNX export, such as Xenova/all-MiniLM-L6-v2.`,
  );
}
