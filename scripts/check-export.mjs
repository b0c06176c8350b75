// Exports encoders, and has Python's own libraries encode the same texts as `loadEncoder`.
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, Connection } from '@temporalio/client';
import { DefaultLogger, NativeConnection, Runtime, Worker } from '@temporalio/worker';
import { exportEncoder, loadEncoder, MilvusJobs, MilvusPlugin } from 'temporal-milvus';
import { pythonWith } from '../bench/python.mjs';
import { startServers } from '../dist/dev/index.js';
import { loadGlosses } from '../examples/glosses.mjs';
import { startOpenai } from '../test/stand-ins/openai.mjs';

process.env.AWS_EC2_METADATA_DISABLED = 'true';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

const TEXTS = [
  'a small animal',
  '  The ACT  of\tmoving\nsomething   ',
  'an unheardofword, and a 日本 thing 😀',
  'ΟΔΟΣ of a city',
  'a very long text '.repeat(200),
];
const MINILM = { type: 'onnx', name: 'Xenova/all-MiniLM-L6-v2' };
const WORD2VEC = { type: 'word2vec', dim: 32 };
const PCA = [
  { type: 'pca', field: 'vec', dim: 6, center: true },
  { type: 'normalize', field: 'vec' },
];
const CASES = {
  MiniLM: [MINILM],
  'MiniLM with PCA and a prefix': [{ ...MINILM, queryPrefix: 'query: ' }, PCA],
  Word2Vec: [WORD2VEC],
  'Word2Vec with PCA': [WORD2VEC, PCA],
  'A stand-in for OpenAI with PCA': [{ type: 'openai', name: 'small', connection: 'service' }, PCA],
};

const ENCODE = `
import json, sys
import numpy as np
from safetensors.numpy import load_file
from sentence_transformers import SentenceTransformer

def by_steps(folder, vectors):
    for step in json.load(open(f"{folder}/encoder.json"))["steps"]:
        if step["type"] == "normalize":
            vectors = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
        else:
            tensors = load_file(f"{folder}/{step['file']}")
            vectors = vectors @ tensors["linear.weight"].T + tensors["linear.bias"]
    return vectors

given = json.load(open(sys.argv[1]))
print(json.dumps([
    (by_steps(case["folder"], np.array(case["embedded"])) if "embedded" in case
     else SentenceTransformer(case["folder"]).encode(given["texts"])).tolist()
    for case in given["cases"]]))
`;

async function exportCase(jobs, config, collection, [model, after = []]) {
  const transforms = [{ type: 'embed', from: 'text', to: 'vec', model }, ...after];
  const source = { type: 'files', connection: 'disk', path: 'rows.jsonl' };
  await (await jobs.start({ source, transforms, sink: { type: 'milvus', connection: 'lite', collection } })).result();
  const [target, folder] = [{ connection: 'lite', collection }, join(dir, collection)];
  assert.deepEqual((await exportEncoder(config, { ...target, to: folder })).warnings, []);

  const encoder = await loadEncoder(config, target);
  const expected = [];
  for (const text of TEXTS) expected.push([...(await encoder.encode(text))]);
  await encoder.close();
  return { folder, expected, embedded: model.type === 'openai' ? await askService() : undefined };
}

async function askService() {
  const reply = await fetch(`${service.connection.baseUrl}/embeddings`, {
    method: 'POST',
    headers: { 'content-type': 'application/json', authorization: `Bearer ${service.connection.apiKey}` },
    body: JSON.stringify({ model: 'small', input: TEXTS }),
  });
  return (await reply.json()).data.sort((a, b) => a.index - b.index).map(({ embedding }) => embedding);
}

const cosine = (a, b) => a.reduce((sum, value, at) => sum + value * b[at], 0) / Math.hypot(...a) / Math.hypot(...b);

Runtime.install({ logger: new DefaultLogger('ERROR') });
const dir = mkdtempSync(join(tmpdir(), 'temporal-milvus-export-'));
const servers = await startServers({ dir, lite: true });
const service = await startOpenai({ model: 'small' });
try {
  const config = { ...servers.config, connections: { ...servers.config.connections, service: service.connection } };
  const texts = [
    ...loadGlosses()
      .slice(0, 500)
      .map(({ text }) => text),
    'two  spaces and οδος of old',
  ];
  const lines = texts.map((text, id) => JSON.stringify({ id, text }));
  writeFileSync(join(config.connections.disk.path, 'rows.jsonl'), lines.join('\n'));

  const { address } = servers.addresses.temporal;
  const [connection, native] = [await Connection.connect({ address }), await NativeConnection.connect({ address })];
  const worker = await Worker.create({ connection: native, taskQueue: 'milvus', plugins: [new MilvusPlugin(config)] });
  const jobs = new MilvusJobs(new Client({ connection }));
  const cases = [];
  await worker.runUntil(async () => {
    for (const each of Object.values(CASES)) cases.push(await exportCase(jobs, config, `case_${cases.length}`, each));
  });
  await Promise.all([connection.close(), native.close()]);

  writeFileSync(join(dir, 'cases.json'), JSON.stringify({ texts: TEXTS, cases }));
  const answers = await pythonWith('transformers', ['-c', ENCODE, join(dir, 'cases.json')]);
  for (const [index, name] of Object.keys(CASES).entries()) {
    const least = Math.min(...answers[index].map((vector, text) => cosine(vector, cases[index].expected[text])));
    console.log(`${name}: a cosine of at least ${least.toFixed(6)}`);
    assert.ok(least >= 0.999, name);
  }
} finally {
  await service.close();
  await servers.stop();
  rmSync(dir, { recursive: true, force: true });
}
