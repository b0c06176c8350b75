import fc from 'fast-check';
import { expect, test } from 'vitest';
import { exactScore, exactSearch } from '../../../src/operations/evaluate/exact-search';
import { agreement } from '../../../src/operations/evaluate/measures';
import { parseQueries } from '../../../src/operations/evaluate/queries';

const results = (keys) => [...keys].map((key) => ({ key, score: 0 }));

test('a tie excuses only as many rows as the reference has in the tied places', () => {
  const scores = new Map(Object.entries({ a: 3, b: 2, c: 1, d: 1, e: 1, f: 1, g: 0.5 }));
  expect(agreement(results('abc'), results('abd'), scores)).toBe(1);
  expect(agreement(results('abc'), results('def'), scores)).toBe(1 / 3);
  expect(agreement(results('abc'), results('abg'), scores)).toBe(2 / 3);
  expect(agreement(results('abc'), results('ab'), scores)).toBe(2 / 3);
});

test('exact search gives the scores that sorting every row gives, also far from the origin', async () => {
  const numbers = fc.array(fc.integer({ min: -50, max: 50 }), { minLength: 3, maxLength: 3 });
  const rows = fc.array(numbers, { minLength: 2, maxLength: 60, size: 'max' });
  const property = fc.asyncProperty(
    rows,
    fc.constantFrom('COSINE', 'IP', 'L2'),
    fc.constantFrom(0, 1e5),
    async (given, metric, shift) => {
      const [query, ...vectors] = given.map((row) => Float32Array.from(row, (value) => value / 8 + shift));
      async function* oneByOne() {
        for (const [row, values] of vectors.entries()) yield { keys: [String(row)], values };
      }
      const [found] = await exactSearch(metric, [{ vector: query }], oneByOne());
      const all = vectors
        .map((vector) => exactScore(metric, query, vector))
        .sort((a, b) => (metric === 'L2' ? a - b : b - a));
      expect(found.map(({ score }) => score)).toEqual(all.slice(0, 10));
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test('a queries file is texts, or JSON Lines whose large keys stay exact', () => {
  expect(parseQueries('{braces} first\n\n 12 \n', 'q.txt')).toEqual([{ text: '{braces} first' }, { text: '12' }]);
  expect(parseQueries('{"text": "a", "relevant": [9007199254740993, 4, "x"]}\n{"vector": [0.1, 2]}', 'q.txt')).toEqual([
    { text: 'a', relevant: ['9007199254740993', 4, 'x'] },
    { vector: [0.1, 2] },
  ]);
});

test('a null in a line of queries counts as a missing key, as pandas exports it', () => {
  const lines = '{"text":"a","vector":null,"relevant":null}\n{"text":null,"vector":[1],"relevant":[2]}';
  expect(parseQueries(lines, 'q.jsonl')).toEqual([{ text: 'a' }, { vector: [1], relevant: [2] }]);
});

test('a text may begin with a bracket', () => {
  expect(parseQueries('["new"] coats', 'q.txt')).toEqual([{ text: '["new"] coats' }]);
});

test.for([
  ['q.jsonl', '[\n  {"text": "a"}\n]', /holds a JSON array/],
  ['q.txt', '["a", "b"]', /holds a JSON array/],
  ['q.txt', '\n', /holds no query/],
  ['q.jsonl', '{"text": "a"}\nplain', /Line 2 of q.jsonl is not JSON/],
  ['q.jsonl', '{"text": "a", "relevent": [1]}', /Did you mean "relevant"/],
  ['q.jsonl', '{"text": "a", "vector": [1]}', /either `text` or `vector`/],
  ['q.json', '[\n"a"\n]', /one text on each line/],
  ['q.csv', 'query,relevant\na,1', /one text on each line/],
])('%s with %j is refused', ([file, content, message]) => {
  expect(() => parseQueries(content, file)).toThrow(message);
});
