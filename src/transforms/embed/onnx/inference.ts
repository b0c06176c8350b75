// Runs on a thread of the model's own, since onnxruntime holds the thread that calls it.
import { workerData } from 'node:worker_threads';
import { InferenceSession, Tensor } from 'onnxruntime-node';
import { normalizeRows } from '../../../kernels/normalize';
import type { Recipe } from './configuration';
import { beforeExit } from './exit-gate';
import { loadTokenizer, type Tokenizer } from './tokenizer';

export interface Setup {
  folder: string;
  graph: string;
  threads: number;
  gate: Int32Array;
}

/** Padded tokens in one run of the graph. Larger runs fall out of the processor's cache, and pad more. */
const TOKENS_PER_RUN = 256;
/** Where a text is cut inside a word, no more than this many of the last tokens differ from the whole text's. */
const UNSURE_TOKENS = 128;

const { folder, graph, threads, gate }: Setup = workerData;
let loading: ReturnType<typeof load> | undefined;

async function load() {
  const tokenizer = await loadTokenizer(folder);
  const session = await beforeExit(gate, () =>
    InferenceSession.create(graph, { intraOpNumThreads: threads, logSeverityLevel: 4 }),
  );
  return { tokenizer, session };
}

export async function embed({ texts, recipe }: { texts: string[]; recipe: Recipe }) {
  loading ??= load();
  const { tokenizer, session } = await loading;
  let truncated = 0;
  const rows = texts.map((text) => {
    const ids = encodeStart(tokenizer, text, recipe);
    if (ids.length > recipe.maxTokens) truncated++;
    ids.splice(Math.max(recipe.maxTokens - tokenizer.closingTokens, 1), ids.length - recipe.maxTokens);
    return ids;
  });

  const longestFirst = [...rows.keys()].sort((a, b) => rows[b]!.length - rows[a]!.length);
  const vectors = new Array<Float32Array>(rows.length);
  while (longestFirst.length > 0) {
    const width = Math.max(rows[longestFirst[0]!]!.length, 1);
    const run = longestFirst.splice(0, Math.ceil(TOKENS_PER_RUN / width));
    const ids = run.map((row) => rows[row]!);
    const output = outputOf(await beforeExit(gate, () => session.run(inputsOf(session, ids, width))), recipe);
    for (const [index, row] of run.entries()) {
      const vector = pool(output, index, ids[index]!.length, recipe);
      vectors[row] = recipe.normalize ? normalizeRows(vector, vector.length) : vector;
    }
  }
  return { vectors, tokens: rows.reduce((sum, ids) => sum + ids.length, 0), truncated };
}

/** Tokenises no more of a long text than the model will see. */
function encodeStart(tokenizer: Tokenizer, text: string, { maxTokens, lowerCase }: Recipe): number[] {
  for (let length = 6 * (maxTokens + UNSURE_TOKENS); ; length *= 2) {
    const ids = tokenizer.encode(text.slice(0, length), { lowerCase, withSpecialTokens: true });
    if (length >= text.length || ids.length >= maxTokens + UNSURE_TOKENS) return ids;
  }
}

function inputsOf(session: InferenceSession, rows: number[][], width: number): Record<string, Tensor> {
  const values: Record<string, (id: number, position: number) => number> = {
    input_ids: (id) => id,
    attention_mask: () => 1,
    token_type_ids: () => 0,
    position_ids: (_, position) => position,
  };
  const inputs = session.inputNames.map((name) => {
    const valueFor = values[name];
    if (!valueFor) throw new Error(`it wants the input "${name}", which a sentence encoder does not have`);
    const data = new BigInt64Array(rows.length * width);
    for (const [row, ids] of rows.entries()) {
      for (const [position, id] of ids.entries()) data[row * width + position] = BigInt(valueFor(id, position));
    }
    return [name, new Tensor('int64', data, [rows.length, width])];
  });
  return Object.fromEntries(inputs);
}

function outputOf(outputs: Record<string, Tensor>, { pooling }: Recipe): Tensor {
  const usable = Object.values(outputs).filter(({ type }) => type === 'float32');
  const byToken = outputs.last_hidden_state ?? outputs.token_embeddings ?? usable.find(({ dims }) => dims.length === 3);
  const output = pooling === 'graph' ? outputs.sentence_embedding : (byToken ?? outputs.sentence_embedding);
  if (output && usable.includes(output)) return output;
  throw new Error(
    pooling === 'graph'
      ? 'it needs more than mean, cls or last pooling, and its graph has no float32 output "sentence_embedding"'
      : 'its graph gives no float32 vector for each token',
  );
}

/** The vector of the text in `row`, which has `length` tokens before its padding. */
function pool({ data, dims }: Tensor, row: number, length: number, { pooling }: Recipe): Float32Array {
  const values = data as Float32Array;
  const dim = dims.at(-1)!;
  if (dims.length === 2) return values.slice(row * dim, (row + 1) * dim);
  const first = pooling === 'last' ? length - 1 : 0;
  const end = pooling === 'cls' ? 1 : length;
  const sum = new Float32Array(dim);
  for (let token = first; token < end; token++) {
    const start = (row * dims[1]! + token) * dim;
    for (let at = 0; at < dim; at++) sum[at]! += values[start + at]!;
  }
  for (let at = 0; at < dim; at++) sum[at]! /= end - first;
  return sum;
}
