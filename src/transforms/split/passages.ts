import { type Breaks, CODE, PARAGRAPH, PLAIN_TEXT, TABLE } from './breaks';
import { Cutter, type Limit } from './cutter';
import { graphemeEnd, graphemeStart, isSpace, type Span, trimmed } from './graphemes';
import { type Block, type Section, sectionsOf } from './markdown';

export interface SplitOptions extends Limit {
  /** How much of the passage before is repeated, at most. It counts towards `size`. */
  overlap: number;
  format: 'text' | 'markdown';
  /** Replaces `size` for the passages under one heading. */
  sizeUnder?(heading: string): number;
}

export interface Passage extends Span {
  /** Empty in plain text, and before the first heading. */
  heading: string;
}

const BREAKS_IN = { heading: PARAGRAPH, paragraph: PARAGRAPH, code: CODE, table: TABLE };

/** The passages of a text, in order. Between them lies only white space. */
export function* passagesOf(text: string, options: SplitOptions): Iterable<Passage> {
  const { count, format } = options;
  const sections = format === 'markdown' ? sectionsOf(text) : [{ start: 0, end: text.length, heading: '', blocks: [] }];
  for (const section of sections) {
    const { heading } = section;
    const size = options.sizeUnder?.(heading) ?? options.size;
    const overlap = Math.floor((options.overlap * size) / options.size);
    const whole = new Cutter(text, { size, count });
    const fresh = new Cutter(text, { size: size - overlap, count });
    const span = trimmed(text, section.start, section.end);
    if (span.start === span.end) continue;

    let spans: Iterable<Span> = [span];
    if (whole.sizeOf(span) > size) {
      spans = format === 'markdown' ? cutSection(text, section, fresh, whole, size) : fresh.cut(span, PLAIN_TEXT);
    }
    let before: Span | undefined;
    for (const { start, end } of spans) {
      const fits = (from: number) =>
        whole.sizeOf({ start: from, end: before!.end }) <= overlap && whole.sizeOf({ start: from, end }) <= size;
      yield { start: (before && overlap > 0 ? overlapStart(text, before, fits) : undefined) ?? start, end, heading };
      before = { start, end };
    }
  }
}

/** `fresh` leaves room for the overlap. A code block or table that fits only `whole` gives up its overlap. */
function cutSection(text: string, section: Section, fresh: Cutter, whole: Cutter, size: number): Iterable<Span> {
  const staysWhole = ({ kind }: Block, span: Span) => kind !== 'paragraph' && whole.sizeOf(span) <= size;
  const { blocks } = section;

  // Headings stay with the start of their text, unless that would cut a code block or table that fits.
  const first = blocks.findIndex(({ kind }) => kind !== 'heading');
  const body = blocks[first];
  const isApart = body && staysWhole(body, trimmed(text, body.start, blocks[first + 1]?.start ?? section.end));
  const cuts = body ? blocks.slice(isApart && first > 0 ? first : first + 1) : [];

  let passed = 0;
  const betweenBlocks: Breaks = () => (from) => {
    while (passed < cuts.length && cuts[passed]!.start <= section.start + from) passed++;
    return (cuts[passed]?.start ?? section.end) - section.start;
  };
  let current = Math.max(first, 0);
  return fresh.cutAt(section, betweenBlocks, (span) => {
    while ((blocks[current + 1]?.start ?? span.end) < span.end) current++;
    const block = blocks[current]!;
    if (staysWhole(block, span)) return [span];
    return fresh.cut(span, BREAKS_IN[block.kind]);
  });
}

/** The earliest place in `before` that `fits`: the start of a word, or where there are no spaces of a grapheme. */
function overlapStart(text: string, before: Span, fits: (from: number) => boolean): number | undefined {
  let [low, high] = [before.start, before.end];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (fits(middle)) high = middle;
    else low = middle + 1;
  }
  const startsWord = (at: number) => !isSpace(text, at) && (at === before.start || isSpace(text, at - 1));
  const isWhole = (at: number) => graphemeStart(text, before.start, at) === at;
  // Tokens do not fall evenly as a text gets shorter, so each place is tried again.
  for (let at = low; at < before.end; at++) if (startsWord(at) && isWhole(at) && fits(at)) return at;
  for (let at = graphemeStart(text, before.start, low); at < before.end; at = graphemeEnd(text, at)) {
    if (at >= low && !isSpace(text, at) && fits(at)) return at;
  }
  return undefined;
}
