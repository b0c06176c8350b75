import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { estimateTokens } from '../../../../src/transforms/embed/tokens';
import { passagesOf } from '../../../../src/transforms/split/passages';
import { paragraphs } from '../../../support/documents';

const spansOf = (text: string, options) => [...passagesOf(text, { overlap: 0, format: 'text', ...options })];
const cut = (text: string, options) => spansOf(text, options).map(({ start, end }) => text.slice(start, end));
const markdown = (text: string, size: number, overlap = 0) => cut(text, { size, overlap, format: 'markdown' });

describe('on random Unicode and Markdown', () => {
  const segmenter = new Intl.Segmenter('en', { granularity: 'grapheme' });
  const awkward = fc.constantFrom(
    ...[
      '👨‍👩‍👧‍👦',
      '🇳🇴',
      '🇵',
      '👍🏽',
      'e\u0301',
      '\u0301',
      '\u200d',
      '\ufe0f',
      'क्षि',
      '\u1112\u1161\u11ab',
      '\u0600',
      'น้ำ',
    ],
    ...[' ', '  ', '\n', '\n\n', '\r\n', '\r', '\t', '\u00a0', '\u2029', '\ufeff', '\u3000', '\f'],
    ...['. ', '。', '！', '，', '…', 'Dr. ', 'Word', 'word ', '日本語', 'مرحبا ', '"', ')'],
  );
  const marks = fc.constantFrom(
    ...['\n# ', '\n### ', '\n```\n', '\n~~~js\n', '\n===\n', '\n---\n', '\n- ', '\n1. ', '\n> ', '\n    '],
    ...['\n| a | b |\n|---|---|\n', '| 1 | 2 |\n', '`', '---\ntitle: x\n---\n'],
  );
  const pieces = fc.oneof(awkward, awkward, marks, fc.string({ unit: 'binary' }), fc.string({ unit: 'grapheme' }));
  const texts = fc.array(pieces, { maxLength: 60, size: 'max' }).map((parts) => parts.join(''));
  const options = fc.record({
    size: fc.oneof(fc.integer({ min: 1, max: 12 }), fc.integer({ min: 12, max: 200 })),
    format: fc.constantFrom('text', 'markdown'),
    count: fc.constantFrom(undefined, estimateTokens),
  });
  const runs = { seed: 17, numRuns: 300 };

  function checkEach(text: string, spans, { size, count = (passage: string) => passage.length }) {
    const boundaries = new Set([...Array.from(segmenter.segment(text), ({ index }) => index), text.length]);
    const passages = spans.map(({ start, end }) => text.slice(start, end));
    expect({
      blank: passages.filter((passage) => !/\S/.test(passage)),
      inGrapheme: spans.filter(({ start, end }) => !boundaries.has(start) || !boundaries.has(end)),
      // Only a passage of one grapheme may be too large.
      tooLarge: passages.filter((passage) => count(passage) > size && [...segmenter.segment(passage)].length > 1),
    }).toEqual({ blank: [], inGrapheme: [], tooLarge: [] });
  }

  test('passages fit, no grapheme is cut, and they join to the original apart from white space', () => {
    const property = fc.property(texts, options, (text, given) => {
      const spans = spansOf(text, given);
      checkEach(text, spans, given);
      const joined = spans.map(({ start, end }) => text.slice(start, end)).join('');
      expect(joined.replace(/\s/g, '')).toBe(text.replace(/\s/g, ''));
    });
    fc.assert(property, runs);
  });

  test('with an overlap they still fit, repeat no more than it, and leave nothing out', () => {
    const property = fc.property(texts, options, fc.nat(), (text, given, some) => {
      const overlap = some % given.size;
      const spans = spansOf(text, { ...given, overlap });
      checkEach(text, spans, given);
      let covered = 0;
      for (const { start, end } of [...spans, { start: text.length, end: text.length + 1 }]) {
        const repeated = text.slice(start, covered);
        assert.ok((given.count?.(repeated) ?? repeated.length) <= overlap);
        assert.equal(text.slice(covered, start).trim(), '');
        assert.ok(end > covered);
        covered = end;
      }
    });
    fc.assert(property, runs);
  });
});

describe('plain text', () => {
  test.each([
    ['paragraphs', 'One is here. It ends.\n\nTwo is here.', 30, ['One is here. It ends.', 'Two is here.']],
    ['sentences', 'Ask Dr. Smith about it. She knows.', 28, ['Ask Dr. Smith about it.', 'She knows.']],
    ['Chinese sentences', '今天天气很好。我们去公园散步吧！', 12, ['今天天气很好。', '我们去公园散步吧！']],
    ['Hindi sentences', 'यह एक वाक्य है। यह दूसरा है।', 20, ['यह एक वाक्य है।', 'यह दूसरा है।']],
    ['words', 'alpha beta', 7, ['alpha', 'beta']],
    ['graphemes', '🇳🇴🇵🇪', 5, ['🇳🇴', '🇵🇪']],
  ])('is cut between %s where nothing better fits', (_, text, size, wanted) => {
    expect(cut(text, { size })).toEqual(wanted);
  });

  test('that is blank gives no passage', () => {
    expect(cut(' \n\t', { size: 10 })).toEqual([]);
  });

  test('repeats whole words with an overlap', () => {
    expect(cut('First one ends here.\n\nSecond follows it.', { size: 32, overlap: 11 })).toEqual([
      'First one ends here.',
      'ends here.\n\nSecond follows it.',
    ]);
  });

  test('gives passages that are on average over half full', () => {
    const text = paragraphs(500).join('\n\n');
    expect(text.length / cut(text, { size: 1000 }).length).toBeGreaterThan(550);
  });

  test('is cut at the same places in every version, since stored vectors depend on them', () => {
    const text = paragraphs(200).join('\n\n');
    const all = [1000, 200, 30].flatMap((size) => [...cut(text, { size }), ...markdown(text, size, size / 10)]);
    expect(createHash('sha256').update(all.join('\0')).digest('hex').slice(0, 16)).toBe('70bde68da32fc51a');
  });

  test.each([
    ['letters', 'x'],
    ['words', 'ab '],
    ['full stops', '. '],
    ['flags', '🇳🇴'],
    ['marks of Markdown', '`#|-'],
  ])('of one long line of %s is counted a bounded number of times', (_, unit) => {
    const text = unit.repeat(200_000 / unit.length);
    let counted = 0;
    const count = (passage: string) => {
      counted += passage.length;
      return passage.length / 4;
    };
    expect(cut(text, { size: 100, count, format: 'markdown' }).length).toBeLessThan(1500);
    expect(counted).toBeLessThan(8 * text.length);
  });
});

describe('an edit', () => {
  function changedBy(edit: (all: string[], fresh: string) => string[], options) {
    return Array.from({ length: 200 }, (_, seed) => {
      const all = paragraphs(80, seed);
      const before = new Set(cut(all.join('\n\n'), options));
      const after = cut(edit(all, paragraphs(1, 1000 + seed)[0]).join('\n\n'), options);
      return after.filter((passage) => !before.has(passage)).length;
    });
  }

  test.each([
    { size: 1000 },
    { size: 1000, format: 'markdown' },
    { size: 254, count: estimateTokens },
    { size: 2000, overlap: 200 },
  ])('that adds a paragraph above 80 others changes at most 4 passages, in 200 documents, with %j', (options) => {
    expect(Math.max(...changedBy((all, fresh) => [fresh, ...all], options))).toBeLessThanOrEqual(4);
  });

  test('in the middle changes fewer than 3 on average', () => {
    const changed = changedBy((all, fresh) => all.toSpliced(40, 1, fresh), { size: 1000 });
    expect(changed.reduce((sum, count) => sum + count) / changed.length).toBeLessThan(3);
  });
});

describe('Markdown', () => {
  const code = '```sh\n# not a heading\nnpm ci\n\nnpm test\n```';
  const table = '| a | b |\n|---|---|\n| 1 | 2 |\n| 3 | 4 |';

  test('is cut at every heading, and each passage knows its own', () => {
    const text = `Before.\n\n# Guide\n## Set up ##\n\n${code}\n\nUsage\n-----\nRun it.`;
    expect(
      spansOf(text, { size: 1000, format: 'markdown' }).map(({ start, end, heading }) => [
        heading,
        text.slice(start, end),
      ]),
    ).toEqual([
      ['', 'Before.'],
      ['Set up', `# Guide\n## Set up ##\n\n${code}`],
      ['Usage', 'Usage\n-----\nRun it.'],
    ]);
  });

  test.each([0, 20])('keeps a code block and a table whole where they fit, with an overlap of %d', (overlap) => {
    const passages = markdown(`# A long title\n${code}\nSome words come between them.\n${table}\n\nEnd.`, 45, overlap);
    for (const block of [code, table]) expect(passages.some((passage) => passage.includes(block))).toBe(true);
  });

  test('cuts a table that does not fit between its rows', () => {
    const passages = markdown(table, 25);
    expect(passages.length).toBeGreaterThan(1);
    expect(passages.join('\n')).toBe(table);
  });

  test('does not take front matter for a heading', () => {
    const spans = spansOf('---\ntitle: Guide\n---\nText.', { size: 100, format: 'markdown' });
    expect(spans.map(({ heading }) => heading)).toEqual(['']);
  });
});
