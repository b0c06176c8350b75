import type { Breaks } from './breaks';
import { graphemeEnd, graphemeStart, type Span, trimmed } from './graphemes';

/** How large a passage may be. */
export interface Limit {
  size: number;
  /** The size of a text. Default: its length. */
  count?(text: string): number;
}

/** A text with more characters than this for each token does not fit, and is not counted. */
const MAX_CHARACTERS_PER_TOKEN = 16;
/** What always fits Milvus's 65,535 bytes. A tokenizer may take a word of any length for one token. */
const MAX_COUNTED_LENGTH = 21_845;
/** Breaks are ranked over this many passages at a time, which keeps the time linear and the memory small. */
const WINDOW = 64;
/** A cut leaves at least this share of a passage on each side, if any can. */
const MARGIN = 1 / 3;
/** A word alone is too common to rank a break by. */
const MIN_RANKED_LENGTH = 12;
/** Hashing every character would take most of the time, so beyond a piece's head only some are. */
const RANKED_HEAD = 32;
const RANKED_STEP = 16;

/** Places to cut, in order, each with a hash of the text that follows it. */
interface Candidates {
  positions: number[];
  ranks: number[];
}

/** Cuts a span that has no break of the kind at hand, and does not fit. */
type Finer = (span: Span) => Iterable<Span>;

/**
 * Cuts a text into spans that fit. A span that is too large is cut at its break of the highest rank, and so on. Ranks
 * come from the text beside each break, so an edit moves only the cuts near it, where filling each passage in turn would
 * move all that follow. Any change here makes every stored collection embed its passages again.
 */
export class Cutter {
  private readonly maxLength: number;

  constructor(
    private readonly text: string,
    private readonly limit: Limit,
  ) {
    this.maxLength = limit.count ? Math.min(limit.size * MAX_CHARACTERS_PER_TOKEN, MAX_COUNTED_LENGTH) : limit.size;
  }

  /** Infinity for a span that is far too long to be worth counting. */
  sizeOf({ start, end }: Span): number {
    if (end - start > this.maxLength) return Number.POSITIVE_INFINITY;
    return this.limit.count?.(this.text.slice(start, end)) ?? end - start;
  }

  /** Uses each kind of break only where those before it do not suffice. One grapheme is never cut, whatever its size. */
  cut(span: Span, [breaks, ...finer]: Breaks[]): Iterable<Span> {
    if (!breaks) return [span];
    return this.cutAt(span, breaks, (piece) => this.cut(piece, finer));
  }

  *cutAt({ start, end }: Span, breaks: Breaks, finer: Finer): Iterable<Span> {
    const next = breaks(this.text.slice(start, end));
    const candidates: Candidates = { positions: [], ranks: [] };
    const { positions, ranks } = candidates;
    let from = start;
    for (let at = start + next(0); at < end; ) {
      const following = start + next(at - start);
      positions.push(at);
      ranks.push(rankOf(this.text, at, Math.max(following, at + MIN_RANKED_LENGTH)));
      if (at - from > WINDOW * this.maxLength) {
        const window = { start: from, end: following };
        const best = bestOf(candidates, 0, positions.length, window, this.maxLength * MARGIN);
        if (best >= 0) {
          const cut = this.between(window, positions[best]!);
          yield* this.pack({ start: from, end: Math.min(cut, end) }, candidates, 0, best, finer);
          from = cut;
        }
        const used = best < 0 ? positions.length : best + 1;
        positions.splice(0, used);
        ranks.splice(0, used);
      }
      // A cut may have moved past further breaks, to the end of a long grapheme.
      at = following > from ? following : start + next(from - start);
    }
    yield* this.pack({ start: from, end }, candidates, 0, positions.length, finer);
  }

  /** Cuts a span at the candidates from `low` up to `high`. */
  private *pack(whole: Span, candidates: Candidates, low: number, high: number, finer: Finer): Iterable<Span> {
    const waiting = [{ start: whole.start, end: whole.end, low, high }];
    for (let part = waiting.pop(); part; part = waiting.pop()) {
      const span = trimmed(this.text, part.start, part.end);
      if (span.start >= span.end) continue;
      const size = this.sizeOf(span);
      if (size <= this.limit.size) {
        yield span;
        continue;
      }
      const room = Number.isFinite(size) ? ((span.end - span.start) * this.limit.size) / size : this.maxLength;
      const best = bestOf(candidates, part.low, part.high, span, room * MARGIN);
      const cut = best < 0 ? span.end : this.between(span, candidates.positions[best]!);
      if (cut >= span.end) yield* finer(span);
      else {
        waiting.push({ start: cut, end: span.end, low: best + 1, high: part.high });
        waiting.push({ start: span.start, end: cut, low: part.low, high: best });
      }
    }
  }

  /** The nearest place to `at` that is between two graphemes, and after the span's start. */
  private between({ start }: Span, at: number): number {
    const cut = graphemeStart(this.text, start, at);
    return cut > start ? cut : graphemeEnd(this.text, start);
  }
}

/** The candidate of the highest rank outside the margins; of equals, the one nearest the middle. -1 if there is none. */
function bestOf({ positions, ranks }: Candidates, low: number, high: number, span: Span, margin: number): number {
  const { start, end } = span;
  let [best, bestRank, bestDistance] = [-1, -1, 0];
  for (let index = low; index < high; index++) {
    const distance = Math.min(positions[index]! - start, end - positions[index]!);
    const rank = distance < margin ? -1 : ranks[index]!;
    if (rank < bestRank || (rank === bestRank && distance <= bestDistance)) continue;
    best = index;
    bestRank = rank;
    bestDistance = distance;
  }
  return best;
}

/** FNV-1a, mixed, as a small integer that is not negative. */
function rankOf(text: string, start: number, end: number): number {
  let hash = 0x811c_9dc5 | 0;
  for (let at = start, last = Math.min(end, text.length); at < last; at += at - start < RANKED_HEAD ? 1 : RANKED_STEP) {
    hash = Math.imul(hash ^ text.charCodeAt(at), 0x0100_0193);
  }
  return Math.imul(hash ^ (hash >>> 15), 0x85eb_ca6b | 0) >>> 2;
}
