import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { maxWords } from '../../../../src/kernels/word2vec';
import { packCorpus, unpackCorpus } from '../../../../src/transforms/embed/word2vec/corpus';
import { unpackModel } from '../../../../src/transforms/embed/word2vec/files';
import { Vocabulary } from '../../../../src/transforms/embed/word2vec/vocabulary';
import { cosine, embedStep, permanent, textBatch } from '../../../support/embed-step';

const TOPICS = [
  ['tea', 'milk', 'sugar', 'cup', 'kettle'],
  ['ship', 'sail', 'harbour', 'wave', 'anchor'],
  ['goal', 'ball', 'team', 'match', 'coach'],
];

/** Words may repeat. If none ever stood beside itself, training would rightly push a topic's words apart. */
function topicalTexts(count, seed) {
  const text = fc
    .constantFrom(...TOPICS)
    .chain((words) => fc.array(fc.constantFrom(...words), { minLength: 3, maxLength: 5 }));
  return fc.sample(text, { numRuns: count, seed }).map((words) => words.join(' '));
}

async function summarised(chunks, model = {}, context = {}) {
  const step = embedStep({ type: 'word2vec', dim: 20, ...model }, context);
  const { settings } = await step.plan();
  const { learner } = step.transform;
  const files = await Promise.all(chunks.map((texts) => learner.summarise(step.input, settings, [textBatch(texts)])));
  return {
    step,
    learn: (checkpoints = step.disk.folder('checkpoints'), onProgress = () => {}) =>
      learner.learn(settings, { count: files.length, read: async (chunk) => files[chunk], onProgress }, checkpoints),
  };
}

async function trained(chunks, model) {
  const { step, learn } = await summarised(chunks, model);
  const file = await learn();
  step.context.loadModel = async (decode) => decode(file);
  return step;
}

/** Makes every round of training seem to take long enough for a checkpoint. */
function hurryClock() {
  let now = Date.now();
  const clock = vi.spyOn(Date, 'now').mockImplementation(() => (now += 61_000));
  onTestFinished(() => clock.mockRestore());
}

test.each([
  ['A  b ', ['a', '', 'b']],
  [' a', ['', 'a']],
  ['Tea,\tMILK!\r\nÉclair', ['tea,', 'milk!', '', 'éclair']],
  ['no\u00a0break\u3000here', ['no\u00a0break\u3000here']],
])("%j is cut as Spark's Tokenizer cuts it", (text, words) => {
  const vocabulary = new Vocabulary();
  expect(vocabulary.encode(text, 'add').map((number) => vocabulary.words[number])).toEqual(words);
});

test("a chunk's summary gives back its words, in order and counted", async () => {
  const texts = fc.array(fc.string({ unit: fc.oneof(fc.constantFrom(' ', 'a', '\n'), fc.string({ unit: 'binary' })) }));
  const many = Array.from({ length: 23_000 }, (_, index) => `w${index} w${index % 7}`);
  await fc.assert(
    fc.asyncProperty(texts, async (texts) => {
      const { words, counts, tokens } = unpackCorpus(await packCorpus([texts]));
      const cut = (text) => text.toLowerCase().replace(/[\t-\r ]+$/, '');
      const expected = texts.map(cut).flatMap((text) => [...(text ? text.split(/[\t-\r ]/) : []), undefined]);
      expect(Array.from(tokens, (token) => words[token])).toEqual(expected);
      expect(new Set(words).size).toBe(words.length);
      const recounted = new Int32Array(words.length);
      for (const token of tokens) recounted[token]++;
      expect(counts).toEqual(recounted);
    }),
    { seed: 1, numRuns: 50, examples: [[many]] },
  );
});

test('each word ends up close to the rest of its topic and to no other, across chunks and threads', async () => {
  const step = await trained([topicalTexts(5000, 1), [null, ' '], topicalTexts(1000, 2)]);
  expect((await step.plan()).report).toEqual({ dim: 20, words: 15 });
  for (const topic of TOPICS) {
    for (const word of topic) {
      const vector = await step.query(word);
      for (const other of TOPICS) {
        const likeness = cosine(vector, await step.query(other.filter((each) => each !== word).join(' ')));
        if (other === topic) expect(likeness, word).toBeGreaterThan(0.8);
        else expect(likeness, `${word} and ${other}`).toBeLessThan(0.25);
      }
    }
  }
});

test.each([3, 128])(
  "a text's vector is the mean of its words', unknown ones counting as zero (dim %i)",
  async (dim) => {
    const step = await trained([[...topicalTexts(100, 1), 'rare tea']], { dim, minCount: 2 });
    const { vectors, usage } = await step.run(['tea', 'ship', 'Tea SHIP rare tea', 'rare']);
    const [tea, ship, mixed, unknown] = vectors;
    expect(Math.hypot(...tea)).toBeGreaterThan(0);
    expect([...mixed]).toEqual([...tea].map((value, at) => expect.closeTo((2 * value + ship[at]) / 4, 6)));
    expect(unknown).toEqual(new Float32Array(dim));
    expect(usage).toEqual({ texts: 4, tokens: 7 });
    expect(await step.query('Tea SHIP rare tea')).toEqual(mixed);
  },
);

test('a single word is enough to learn from', async () => {
  const step = await trained([['tea tea']]);
  expect((await step.query('tea')).every((value) => value !== 0 && Math.abs(value) <= 0.5 / 20)).toBe(true);
});

test('a killed training continues from its checkpoint, to the same model as one left alone', async () => {
  // Chunks this small are trained by one thread each, so training is repeatable.
  const chunks = [1, 2, 3, 4].map((seed) => topicalTexts(200, seed));
  const attempt = new AbortController();
  const killed = await summarised(chunks, {}, { signal: attempt.signal });
  const checkpoints = killed.step.disk.folder('checkpoints');
  hurryClock();
  await expect(killed.learn(checkpoints, (share) => share > 0.4 && attempt.abort())).rejects.toThrow(/abort/);

  const { learn } = await summarised(chunks);
  const shares = [];
  const resumed = await learn(checkpoints, (share) => shares.push(share));
  expect(shares).toEqual([expect.closeTo(0.75, 1), 1]);
  expect(resumed).toEqual(await learn());

  const other = await summarised(chunks.slice(1));
  expect(await other.learn(checkpoints)).toEqual(await other.learn());
});

test.each([
  [[[null]], {}, /no row has any text/],
  [[['tea milk']], { minCount: 2 }, /no word occurs 2 times. Lower `minCount`/],
  [
    [Array.from({ length: maxWords(32_768) + 1 }, (_, word) => `w${word}`)],
    { dim: 32_768 },
    /4,097 .* 4,096 .*`minCount`/,
  ],
])('too few or too many words are refused with the remedy: %#', async (chunks, model, message) => {
  await expect(trained(chunks, model)).rejects.toMatchObject(permanent('BadInput', message));
});

test('a model file that is cut short is refused', async () => {
  const file = await (await summarised([['tea milk']])).learn();
  expect(() => unpackModel(file.subarray(0, -16))).toThrow(/word2vec model file is damaged/);
});
