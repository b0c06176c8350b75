// The `openai` model against a real server: llama.cpp from conda-forge, serving all-MiniLM-L6-v2.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { installFromConda } from '../../src/dev/builds';
import { HOST, Ports } from '../../src/dev/ports';
import { installWheels, python } from '../../src/dev/python';
import { Server } from '../../src/dev/server';
import { cachedTool } from '../../src/dev/tools';
import { cached } from '../../src/storage/cache';
import { saveFromHub } from '../../src/transforms/embed/onnx/hub';
import { checkEmbeddingService } from '../../src/transforms/embed/openai-service';
import reference from '../fixtures/minilm/reference.json';
import { cosine, embedStep, permanent, workerConnections } from '../support/embed-step';

const LLAMA_CPP = '9222';
const MODEL = 'sentence-transformers/all-MiniLM-L6-v2';
const API_KEY = 'local-key';
const LONG_TEXT = 'The ferry left the harbour at dawn. '.repeat(200);

const { signal } = new AbortController();
const dir = mkdtempSync(join(tmpdir(), 'temporal-milvus-llama-'));
let server: Server | undefined;
let connection: object;

function makeModel() {
  return cached('models/all-MiniLM-L6-v2-gguf', async (folder) => {
    const wheels = await cachedTool('gguf', (draft) => installWheels(draft, 'gguf==0.19.0', 'safetensors==0.8.0'));
    for (const file of ['config.json', 'vocab.txt', 'model.safetensors']) {
      expect(await saveFromHub(MODEL, file, folder, { signal, notify() {} })).toBe('saved');
    }
    await python('convert the model', [join(__dirname, 'make-gguf.py'), folder], { PYTHONPATH: wheels });
  });
}

beforeAll(async () => {
  const installed = await cachedTool(`llama.cpp-${LLAMA_CPP}`, (folder) =>
    installFromConda(folder, `llama.cpp=${LLAMA_CPP}=cpu*`),
  );
  const model = ['--model', join(await makeModel(), 'model.gguf'), '--embeddings', '--threads', '1', '--offline'];
  const port = await new Ports({}).take('llama');
  server = new Server('llama-server', dir, {
    command: [join(installed, 'bin/llama-server'), ...model, '--host', HOST, '--port', `${port}`, '--api-key', API_KEY],
    graceMs: 1000,
    isReady: async () => (await fetch(`http://${HOST}:${port}/health`)).ok,
  });
  await server.start();
  connection = { type: 'openai', baseUrl: `http://${HOST}:${port}/v1`, apiKey: API_KEY };
});

afterAll(async () => {
  await server?.stop();
  rmSync(dir, { recursive: true, force: true });
});

function stepWith(model = {}, settings = {}) {
  const connections = workerConnections({ llama: { ...connection, ...settings } });
  return embedStep({ type: 'openai', name: 'minilm', ...model }, { connections });
}

test("vectors and queries agree with sentence-transformers', and the server's tokens are counted", async () => {
  // llama.cpp's own tokenizer differs on a special token in the text, and on a word of over 100 characters.
  const cases = reference.cases.filter(({ text }) => text.length < 100 && !text.includes('[SEP]'));
  const expected = cases.map(({ float32 }) => new Float32Array(Uint8Array.from(Buffer.from(float32, 'base64')).buffer));
  const step = stepWith();
  const { vectors, usage } = await step.run(cases.map(({ text }) => text));

  expect(vectors.length).toBeGreaterThan(3);
  expect(Math.min(...expected.map((vector, row) => cosine(vector, vectors[row])))).toBeGreaterThan(0.999);
  expect(cosine(await step.query(cases[0].text), expected[0])).toBeGreaterThan(0.999);
  expect(usage.tokens).toBeGreaterThan(2 * cases.length);
});

test('a text that is too long is one bad row, and the `maxTokens` that its reason advises embeds it', async () => {
  const texts = ['first', 'second', LONG_TEXT, 'fourth'];
  const whole = await stepWith().run(texts);
  expect(whole.ids).toEqual([0, 1, 3]);
  expect(whole.bad).toEqual([{ row: 2, field: 'text', reason: expect.stringMatching(/is too long.*`maxTokens`/) }]);

  expect(await stepWith({ maxTokens: 512 }).run(texts)).toMatchObject({ ids: [0, 1, 2, 3], usage: { truncated: 1 } });
});

test('a `maxTokens` above what the server takes still embeds every text', async () => {
  expect(await stepWith({ maxTokens: 4000 }).run([LONG_TEXT])).toMatchObject({ ids: [0], usage: { truncated: 1 } });
});

test('a `dim` that the server ignores stops the plan', async () => {
  await expect(stepWith({ dim: 128 }).plan()).rejects.toMatchObject(permanent('BadData', /384 dimensions, not 128/));
});

test('a wrong key is named, and the right one passes the check of `doctor`', async () => {
  await expect(stepWith({}, { apiKey: 'wrong' }).plan()).rejects.toMatchObject(permanent('BadInput', /`apiKey`/));
  expect(await checkEmbeddingService({ ...connection, name: 'llama' }, signal)).toBe(true);
});
