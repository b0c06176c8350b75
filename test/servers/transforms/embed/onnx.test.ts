import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, cpSync, createReadStream, existsSync, readdirSync, statSync, truncateSync } from 'node:fs';
import http from 'node:http';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { afterEach, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { openStore } from '../../../../src/storage/open';
import { fetchModel } from '../../../../src/transforms/embed/onnx/folder';
import { loadTokenizer } from '../../../../src/transforms/embed/onnx/tokenizer';
import { estimateTokens, tokenCounterOf } from '../../../../src/transforms/embed/tokens';
import { DIST } from '../../../../src/util/dist';
import reference from '../../../fixtures/minilm/reference.json';
import tokens from '../../../fixtures/minilm/tokens.json';
import { cosine, embedStep, permanent, temporaryFolder, workerConnections } from '../../../support/embed-step';
import { testConnections, uniqueName } from '../../../support/servers';

const MINILM = { type: 'onnx', name: 'Xenova/all-MiniLM-L6-v2' };
const { signal } = new AbortController();
const texts = reference.cases.map(({ text }) => text);
const expected = reference.cases.map(
  ({ float32 }) => new Float32Array(Uint8Array.from(Buffer.from(float32, 'base64')).buffer),
);

let downloaded = '';
beforeAll(async () => {
  downloaded = (await fetchModel(MINILM, { signal, notify() {} })).path;
});
afterEach(() => vi.unstubAllEnvs());

/** Runs a script in a process of its own, where `fetchModel` and `onnxModel` are the built ones. */
function runNode(script) {
  const load = (file) => `require(${JSON.stringify(join(DIST, 'transforms/embed/onnx', file))})`;
  const start = `const { fetchModel } = ${load('folder')}, { onnxModel } = ${load('index')};
    const spec = ${JSON.stringify(MINILM)}, context = { signal: new AbortController().signal, notify() {} };`;
  return promisify(execFile)(process.execPath, ['-e', start + script]);
}

test('MiniLM agrees with sentence-transformers to a cosine of 0.999, long texts too', async () => {
  const step = embedStep(MINILM);
  expect(await step.plan()).toMatchObject({
    settings: { dim: 384, recipe: { pooling: 'mean', normalize: true, maxTokens: 256 } },
    warnings: [],
  });
  const { vectors } = await step.run(texts);
  expect(vectors).toHaveLength(texts.length);
  for (const [row, vector] of vectors.entries()) {
    expect(cosine(vector, expected[row])).toBeGreaterThan(0.999);
    expect(Math.hypot(...vector)).toBeCloseTo(1, 5);
  }
  expect(cosine(await step.query(texts[1]), expected[1])).toBeGreaterThan(0.999);
});

test('the quantized MiniLM is another model, within a cosine of 0.97 of the full one', async () => {
  const step = embedStep({ ...MINILM, quantized: true });
  expect((await step.plan()).settings.fingerprint).not.toBe((await embedStep(MINILM).plan()).settings.fingerprint);
  const cosines = (await step.run(texts)).vectors.map((vector, row) => cosine(vector, expected[row]));
  expect(Math.min(...cosines)).toBeGreaterThan(0.97);
  expect(Math.max(...cosines)).toBeLessThan(0.9999);
});

test.each(tokens.cases)("$text has Python's tokens, and no more than the estimate", async ({ text, ids }) => {
  const { encode } = await loadTokenizer(downloaded);
  expect(encode(text, { lowerCase: false, withSpecialTokens: false })).toEqual(ids);
  expect(estimateTokens(text)).toBeGreaterThanOrEqual(ids.length);
});

test("a text of the counter's limit is seen whole, and one token more is cut", async () => {
  const model = { ...MINILM, maxTokens: 32, passagePrefix: 'passage: ' };
  const step = embedStep(model);
  const { count, limit } = await tokenCounterOf(model, step.context);
  expect([count('tea '.repeat(limit)), limit]).toEqual([28, 28]);
  const apply = await step.attempt();
  expect((await apply(['tea '.repeat(limit)])).usage).toEqual({ texts: 1, tokens: 32 });
  expect((await apply(['tea '.repeat(limit + 1)])).usage).toEqual({ texts: 1, tokens: 32, truncated: 1 });
});

test('texts that are spread over threads come back in order, and their tokens are counted', async () => {
  const step = embedStep({ ...MINILM, maxTokens: 16 });
  const many = Array.from({ length: 560 }, (_, row) => `${row} ${'tea '.repeat(14 + (row % 5))}`);
  const { vectors, usage } = await step.run(many);
  expect(usage).toEqual({ texts: 560, tokens: 560 * 16, truncated: 560 });
  for (const row of [0, 281, 559]) expect(cosine(vectors[row], await step.query(many[row]))).toBeGreaterThan(0.99999);
});

test.each(['cls', 'last'])('pooling by %s is not that by mean, and is not moved by padding', async (pooling) => {
  const step = embedStep({ ...MINILM, pooling, normalize: false });
  const [vector] = (await step.run(texts.slice(0, 2))).vectors;
  expect(cosine(vector, await step.query(texts[0]))).toBeGreaterThan(0.99999);
  expect(cosine(vector, expected[0])).toBeLessThan(0.99);
  expect(Math.hypot(...vector)).toBeGreaterThan(2);
});

test('without the runtime, the error says what to install', async () => {
  const { stdout } = await runNode(`
    const Module = require('node:module'), resolve = Module._resolveFilename;
    Module._resolveFilename = (name, ...rest) => resolve(name.replace('onnxruntime-node', './absent'), ...rest);
    onnxModel(spec, context).plan().catch((error) => console.log(error.kind, error.message));`);
  expect(stdout).toMatch(/^BadInput .*`ONNXRUNTIME_NODE_INSTALL=skip npm install onnxruntime-node`/);
});

test('a process that exits while it embeds ends with its own code', async () => {
  const exiting = runNode(`
    context.connections = { client: (key, open) => (context[key] ??= open()) };
    const model = onnxModel(spec, context);
    model.plan().then(({ settings }) => model.open(settings)).then((embed) => {
      embed(Array.from({ length: 2000 }, (_, row) => row + ' cups of tea'.repeat(20)));
      setTimeout(() => process.exit(7), 500);
    });`);
  await expect(exiting).rejects.toMatchObject({ code: 7, stderr: '' });
});

describe('a model in a connection', () => {
  function onDisk() {
    const step = embedStep({ type: 'onnx', connection: 'disk', name: 'models/mine' });
    const folder = step.disk.url('models/mine');
    cpSync(downloaded, folder, { recursive: true });
    return { step, folder };
  }

  test('has the settings of the same model from the hub, until its files change', async () => {
    const { step, folder } = onDisk();
    const { settings } = await step.plan();
    expect(settings).toEqual((await embedStep(MINILM).plan()).settings);
    appendFileSync(join(folder, 'tokenizer.json'), '\n');
    await expect(step.transform.encodeQuery(settings, 'tea')).rejects.toMatchObject(
      permanent('BadData', /not the one/),
    );
  });

  test('that is damaged or missing is named', async () => {
    const { step, folder } = onDisk();
    truncateSync(join(folder, 'onnx/model.onnx'), 1000);
    await expect(step.plan()).rejects.toMatchObject(permanent('BadData', /models\/mine.* does not run/));
    const missing = embedStep({ type: 'onnx', connection: 'disk', name: 'absent' });
    await expect(missing.plan()).rejects.toMatchObject(permanent('BadInput', /absent.* lacks tokenizer.json/));
    const quantized = embedStep(
      { type: 'onnx', connection: 'disk', name: 'models/mine', quantized: true },
      step.context,
    );
    await expect(quantized.plan()).rejects.toMatchObject(permanent('BadInput', /remove `quantized`/));
  });

  test('runs from S3', async () => {
    vi.stubEnv('TEMPORAL_MILVUS_CACHE', temporaryFolder());
    const connections = workerConnections({ bucket: testConnections().bucket });
    const name = uniqueName('model');
    const store = openStore(connections, 'bucket', signal).folder(name);
    onTestFinished(() => store.clear());
    for (const file of readdirSync(downloaded, { recursive: true })) {
      if (statSync(join(downloaded, file)).isFile()) await store.write(file, createReadStream(join(downloaded, file)));
    }
    const step = embedStep({ type: 'onnx', connection: 'bucket', name }, { connections });
    expect(cosine(await step.query(texts[6]), expected[6])).toBeGreaterThan(0.999);
  });
});

describe('downloading, from a stand-in for the hub that wants a token,', () => {
  async function startHub() {
    const hub = { asked: [], cutsShort: false, cache: temporaryFolder() };
    const server = http.createServer(({ url, headers }, response) => {
      hub.asked.push(url);
      const path = join(downloaded, url.replace(`/${MINILM.name}/resolve/main/`, ''));
      if (headers.authorization !== 'Bearer hf_test') return response.writeHead(401).end();
      if (!existsSync(path)) return response.writeHead(404).end();
      response.writeHead(200, { 'content-length': statSync(path).size, connection: 'close' });
      createReadStream(path, { end: hub.cutsShort ? 2e6 : undefined }).pipe(response);
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    vi.stubEnv('HF_ENDPOINT', `http://127.0.0.1:${server.address().port}/`);
    vi.stubEnv('HF_TOKEN', 'hf_test');
    vi.stubEnv('TEMPORAL_MILVUS_CACHE', hub.cache);
    return hub;
  }
  const fetched = (notify = () => {}) => fetchModel(MINILM, { signal, notify });
  const sizeOfGraph = (folder) => statSync(join(folder, 'onnx/model.onnx')).size;

  test('happens once, with progress, and afterwards needs no network', async () => {
    const hub = await startHub();
    const notify = vi.fn();
    await Promise.all([fetched(notify), fetched(notify)]);
    expect(hub.asked.filter((url) => url.endsWith('model.onnx'))).toHaveLength(1);
    expect(notify).toHaveBeenCalledWith(expect.stringMatching(/^Downloading Xenova\/all-MiniLM-L6-v2: \d+ of 91 MB$/));
    hub.asked.length = 0;
    expect(sizeOfGraph((await fetched()).path)).toBe(sizeOfGraph(downloaded));
    expect(hub.asked).toEqual([]);
  });

  test('in two processes at once leaves one whole copy', async () => {
    const { cache } = await startHub();
    await Promise.all([1, 2].map(() => runNode('fetchModel(spec, context)')));
    const folders = readdirSync(join(cache, 'models'));
    expect(folders.map((folder) => sizeOfGraph(join(cache, 'models', folder)))).toEqual([sizeOfGraph(downloaded)]);
  });

  test('that is cut short is a transient error, and leaves nothing behind', async () => {
    const hub = Object.assign(await startHub(), { cutsShort: true });
    await expect(fetched()).rejects.toMatchObject({
      name: 'TransientError',
      message: expect.stringMatching(/model.onnx/),
    });
    expect(readdirSync(join(hub.cache, 'models'))).toEqual([]);
  });

  test('says what to do about a wrong name or a missing token', async () => {
    await startHub();
    const plan = (name) => embedStep({ type: 'onnx', name }).plan();
    await expect(plan('someone/absent')).rejects.toMatchObject(permanent('BadInput', /does not exist.*ONNX export/));
    await expect(plan('../models/mine')).rejects.toMatchObject(permanent('BadInput', /also set `connection`/));
    vi.stubEnv('HF_TOKEN', '');
    await expect(plan(MINILM.name)).rejects.toMatchObject(permanent('BadInput', /set HF_TOKEN/));
  });
});
