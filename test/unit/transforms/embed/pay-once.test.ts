import { createHash } from 'node:crypto';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { packBundle } from '../../../../src/formats/bundle';
import { payOnce } from '../../../../src/transforms/embed/pay-once';
import { vectorFor } from '../../../stand-ins/openai.mjs';
import { collect, folderWith } from '../../../support/folders';

const numbered = (count, from = 0) => Array.from({ length: count }, (_, index) => `text ${from + index}`);
const flat = (texts, dim = 8) => Float32Array.from(texts.flatMap((text) => [...vectorFor(text, dim)]));

/** Answers `size` texts at a time, refuses those that start with "!", and fails once it has given `answers`. */
function modelOf({ dim = 8, size = 4, embed = (text) => vectorFor(text, dim) } = {}) {
  const model = {
    label: 'The model',
    paid: [],
    answers: Number.POSITIVE_INFINITY,
    async *ask(all) {
      for (const text of all) if (text.startsWith('!')) yield { text, refusal: 'is bad' };
      for (const good = all.filter((text) => !text.startsWith('!')); good.length > 0; ) {
        if (model.answers-- <= 0) throw new Error('down');
        const texts = good.splice(0, size);
        model.paid.push(...texts);
        yield { texts, vectors: texts.map(embed), tokens: texts.length };
      }
    },
  };
  return model;
}

test('the vectors of earlier batches are not held in memory', async () => {
  setFlagsFromString('--expose-gc');
  const collectGarbage = runInNewContext('gc');
  const heldBytes = () => {
    collectGarbage();
    collectGarbage();
    return process.memoryUsage().arrayBuffers;
  };
  const vector = vectorFor('any', 4096);
  const embed = await payOnce(modelOf({ size: 128, embed: () => vector }), 4096, folderWith().store, {});
  const before = heldBytes();
  for (let batch = 0; batch < 12; batch++) await embed(numbered(256, 256 * batch));
  expect(heldBytes() - before).toBeLessThan(16e6);
  expect((await embed(['text 300'])).vectors).toEqual(vector);
});

test('a batch leaves one file, however many answers and attempts it took', async () => {
  const { store } = folderWith();
  const model = Object.assign(modelOf({ dim: 2048 }), { answers: 7 });
  const texts = numbered(100);
  await expect((await payOnce(model, 2048, store, {}))(texts)).rejects.toThrow('down');
  model.answers = 100;
  await (await payOnce(model, 2048, store, {}))(texts);
  expect(await collect(store.list())).toHaveLength(1);
  const { vectors, usage } = await (await payOnce(model, 2048, store, {}))(['text 99', 'text 0', 'text 40']);
  expect(vectors).toEqual(flat(['text 99', 'text 0', 'text 40'], 2048));
  expect(usage).toEqual({ texts: 100, tokens: 100 });
  expect(model.paid).toEqual(texts);
});

test('a worker that dies between merging files and removing them counts no text twice', async () => {
  const { store } = folderWith();
  const embed = await payOnce(modelOf(), 8, store, {});
  vi.spyOn(store, 'remove').mockRejectedValueOnce(new Error('killed'));
  await expect(embed(numbered(10))).rejects.toThrow('killed');
  expect((await (await payOnce(modelOf(), 8, store, {}))(numbered(10))).usage).toEqual({ texts: 10, tokens: 10 });
  expect(await collect(store.list())).toHaveLength(1);
});

test('what the first release staged is not paid for again', async () => {
  const texts = numbered(3);
  const lines = texts.map((text) => `${createHash('sha256').update(text).digest('base64url').slice(0, 22)}\n`).join('');
  const staged = packBundle({ kind: 'embeddings', version: 1 }, { texts: 3, tokens: 6 }, [
    Buffer.from(lines),
    flat(texts),
  ]);
  const model = modelOf();
  const { vectors, usage } = await (await payOnce(model, 8, folderWith({ staged }).store, {}))(numbered(4));
  expect({ vectors, usage, paid: model.paid }).toEqual({
    vectors: flat(numbered(4)),
    usage: { texts: 4, tokens: 7 },
    paid: ['text 3'],
  });
});

test('any batches with duplicates and refusals get their own vectors, each paid for once, despite a failure', () => {
  const batches = fc.array(fc.array(fc.constantFrom(...'abcdefgh', '!x', '!y'), { maxLength: 12 }), { maxLength: 4 });
  return fc.assert(
    fc.asyncProperty(batches, fc.nat(4), async (batches, answers) => {
      const { store } = folderWith();
      const model = Object.assign(modelOf({ size: 2 }), { answers });
      const attempt = async () => {
        const embed = await payOnce(model, 8, store, {});
        let counted = 0;
        for (const texts of batches) {
          const { vectors, refused, usage } = await embed(texts);
          expect(vectors).toEqual(flat(texts.filter((text) => !text.startsWith('!'))));
          expect([...refused.keys()]).toEqual([...texts.keys()].filter((row) => texts[row].startsWith('!')));
          counted += usage.texts;
        }
        return counted;
      };
      await attempt().catch((error) => expect(error.message).toBe('down'));
      model.answers = 100;
      expect(await attempt()).toBe(model.paid.length);
      expect(new Set(model.paid).size).toBe(model.paid.length);
    }),
    { seed: 1, numRuns: 40 },
  );
});
