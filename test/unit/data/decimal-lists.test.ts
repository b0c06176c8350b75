import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseDecimalList } from '../../../src/data/decimal-lists';
import { parseRows } from '../../../src/formats/json/parse';

const digits = (most) => fc.stringMatching(new RegExp(`^[0-9]{1,${most}}$`));
const spelled = fc.oneof(
  fc.double({ noNaN: true, noDefaultInfinity: true }).map(String),
  fc.integer().map((each) => String(Math.fround(each / 2 ** 31))),
  fc
    .tuple(fc.constantFrom('', '-'), digits(20), fc.option(digits(24)), fc.option(fc.integer({ min: -80, max: 30 })))
    .map(
      ([sign, whole, fraction, power]) =>
        `${sign}${BigInt(whole)}${fraction ? `.${fraction}` : ''}${power === null ? '' : `e${power}`}`,
    ),
);
/** `toEqual` tells 0 from -0. */
function expectAsJson(text) {
  expect([...parseDecimalList(text).values], text).toEqual(JSON.parse(text));
}

test('every number is the double that JSON.parse gives', () => {
  fc.assert(
    fc.property(fc.array(spelled, { minLength: 1, maxLength: 50 }), (numbers) =>
      expectAsJson(`[${numbers.join(', ')}]`),
    ),
    { seed: 1, numRuns: 500 },
  );
});

test('so is one at the middle between two doubles, and one just beside it', () => {
  const middles = Array.from(
    { length: 2000 },
    (_, at) => (2n ** 53n + 2n * BigInt(at) ** 4n + 1n) * 5n ** BigInt(at % 4),
  );
  for (const step of [-1n, 0n, 1n]) expectAsJson(`[${middles.map((each, at) => `${each + step}e-${at % 4}`)}]`);
  expectAsJson('[0, -0, -0.0, 0e9, 1, 9007199254740991.5, 0.99999999999999999, 18446744073709551616, 1e-63, 1e400]');
});

test.each([
  '',
  '[]',
  '[1,]',
  '[01]',
  '[1.]',
  '[.5]',
  '[+1]',
  '[1e]',
  '[-]',
  '[1 2]',
  '[1]x',
  '[1',
  '[null]',
  '[[1]]',
  '[ı]',
])('%j is left to the other parsers', (text) => expect(parseDecimalList(text)).toBeUndefined());

test('a JSON row reads the same whether or not its lists take the quick way', () => {
  const list = fc
    .array(fc.oneof(spelled, fc.constant('0.123456789')), { minLength: 6, maxLength: 12 })
    .map((each) => `[${each}]`);
  const value = fc.oneof(
    { arbitrary: list, weight: 5 },
    list.map(JSON.stringify),
    spelled,
    fc.constantFrom('null', '[1]', '"a["'),
  );
  const rows = fc.array(fc.tuple(value, value), { minLength: 1, maxLength: 3 });
  const read = (texts, depth) =>
    parseRows({ texts: texts.map((text, line) => ({ text, line, depth })), mayBeTable: false });
  const isAlike = (pairs) => {
    const texts = pairs.map(([a, b]) => `{"a": ${a}, "b": ${b}}`);
    // A row that is said to be deeper is parsed as a whole.
    expect(read(texts, 2)).toEqual(read(texts, 3));
  };
  fc.assert(fc.property(rows, isAlike), { seed: 1, numRuns: 200 });
  isAlike([
    [`[${'0.25, '.repeat(20)}1]`, `[${'1, '.repeat(40)}1]`],
    ['"text"', `[${'0.5, '.repeat(20)}-0]`],
  ]);
});
