const segmenter = new Intl.Segmenter('en', { granularity: 'grapheme' });
const SPACE = /\s/;
const FIRST_COMBINING_MARK = 0x300;

/** Positions in a text, in UTF-16 units. `end` is not included. */
export interface Span {
  start: number;
  end: number;
}

export function isSpace(text: string, at: number): boolean {
  const code = text.charCodeAt(at);
  return code < 0x80 ? code === 32 || (code >= 9 && code <= 13) : SPACE.test(text[at]!);
}

/** Where the grapheme that holds `at` starts. A grapheme starts at `from`, and nothing before that is read. */
export function graphemeStart(text: string, from: number, at: number): number {
  if (at === from || at === text.length) return at;
  const [before, after] = [text.charCodeAt(at - 1), text.charCodeAt(at)];
  if (before < FIRST_COMBINING_MARK && after < FIRST_COMBINING_MARK && before !== 13) return at;
  // No rule looks back across a space, so mostly two characters settle it.
  if (isSpace(text, at - 1) && segmenter.segment(text.slice(at - 1, at + 2)).containing(1)!.index === 1) return at;
  return from + segmenter.segment(text.slice(from, at + 2)).containing(at - from)!.index;
}

/** Where the grapheme that starts at `start` ends. */
export function graphemeEnd(text: string, start: number): number {
  // The segmenter copies its input, so it gets no more than it needs.
  for (let length = 16; ; length *= 2) {
    const { segment } = segmenter.segment(text.slice(start, start + length)).containing(0)!;
    if (segment.length < length - 2) return start + segment.length;
  }
}

/** The span without the white space at its ends, apart from a space that is part of a visible grapheme. */
export function trimmed(text: string, start: number, end: number): Span {
  let [first, last] = [start, end];
  while (first < last && isSpace(text, first)) first++;
  while (first < last && isSpace(text, last - 1)) last--;
  if (first === last) return { start: first, end: last };
  if (first > start) first = graphemeStart(text, first - 1, first);
  if (last < end && graphemeStart(text, Math.max(first, last - 2), last) < last) last++;
  return { start: first, end: last };
}
