import { lineBreaksIn } from '../../data/text';
import { MAX_ROW_LENGTH, ROW_LIMIT } from '../limits';
import { badLine } from '../text-stream';
import { AS_RECORDS } from './shapes';

const STRUCTURE = /["{}[\]]/g;
const NOT_LAYOUT = /[^\s,]/g;
const ROWS_KEY = /"rows"\s*:\s*\[(?=\s*[{\]])/y;
/** Enough to see all of `ROWS_KEY`. */
const LOOKAHEAD = 256;
/** Of white space and commas between two rows. */
const MAX_GAP = 4 * 1024 * 1024;

export interface RowText {
  text: string;
  line: number;
  /** How deeply it is nested. */
  depth: number;
}

/**
 * Finds the text of each row in JSON that arrives in pieces: objects one after another, an array of objects, or one
 * object whose `rows` is such an array. It follows only brackets and strings; parsing a row checks the rest.
 */
export class RowScanner {
  /** From the start of the object that is being scanned. */
  private text = '';
  private at = 0;
  private line = 1;
  private depth = 0;
  private deepest = 0;
  private gap = 0;
  /** A string that is left open is searched again when the text has doubled, and not for each piece. */
  private waitFor = 0;
  private place: 'top' | 'array' | 'rows' | 'after rows' | 'end' = 'top';
  private isFirst = true;
  /** Whether the object ends only because the next one starts on a new line. */
  private isCut = false;
  /** Whether the file has been one object so far, which may be a row or a whole table. */
  isOneObject = false;

  constructor(
    private readonly name: string,
    /** Without one, the file's first object decides. */
    private readonly format?: 'mjson' | 'jsonl',
  ) {}

  *scan(piece: string, isLast = false): Iterable<RowText> {
    this.text += piece;
    if (this.text.length < this.waitFor && !isLast) return;
    while ((this.depth > 0 || this.findObject()) && this.finishObject(isLast)) {
      const { line, place } = this;
      if (this.at > MAX_ROW_LENGTH) throw this.tooLong();
      const text = this.consume(this.at);
      if (this.isCut) {
        yield* linesOf(text, line, this.deepest);
        [this.isFirst, this.isCut, this.depth, this.deepest, this.gap] = [false, false, 0, 0, 0];
        continue;
      }
      this.isOneObject = this.isFirst && place === 'top' && !text.endsWith('[');
      if (place === 'after rows') this.place = 'end';
      else if (text.endsWith('[')) this.place = 'rows';
      else if (place === 'top' && this.format === 'mjson') {
        throw this.fail(
          'starts an object without a `rows` array. For one object on each line, set `format: jsonl`.',
          line,
        );
      } else yield { text, line, depth: this.deepest };
      [this.isFirst, this.deepest, this.gap] = [false, 0, 0];
    }
    if (this.text.length > MAX_ROW_LENGTH) throw this.tooLong();
    this.waitFor = Math.min(2 * this.text.length, MAX_ROW_LENGTH + 1);
    if (isLast && (this.depth > 0 || (this.place !== 'top' && this.place !== 'end'))) {
      throw this.fail('has JSON that is never closed. The file may be cut short: write it again.');
    }
  }

  /** Moves over what lies between rows. False if the text runs out. */
  private findObject(): boolean {
    for (;;) {
      NOT_LAYOUT.lastIndex = 0;
      this.gap += this.consume(NOT_LAYOUT.exec(this.text)?.index ?? this.text.length).length + 1;
      if (this.gap > MAX_GAP) throw this.fail('follows more empty space than the limit of 4 MB. Remove it.');
      const next = this.text[0];
      if (next === undefined) return false;
      if (this.place === 'end')
        throw this.fail('goes on after the `rows` object. For one object on each line, set `format: jsonl`.');
      if (next === '{') return true;
      if (next === '[' && this.place === 'top') this.place = 'array';
      else if (next === ']' && this.place === 'array') this.place = 'top';
      else if (next === ']' && this.place === 'rows') [this.place, this.depth] = ['after rows', 1];
      else throw this.notARow(next);
      this.consume(1);
      if (this.depth > 0) return true;
    }
  }

  /** Moves `at` to the end of the object, or into its `rows` array. False if the text runs out. */
  private finishObject(isLast: boolean): boolean {
    const { text } = this;
    const mayHoldRows = this.isFirst && this.place === 'top' && this.format !== 'jsonl';
    for (;;) {
      STRUCTURE.lastIndex = this.at;
      this.at = STRUCTURE.test(text) ? STRUCTURE.lastIndex - 1 : text.length;
      const found = text[this.at];
      if (found === undefined) return false;
      if (found === '{' && this.isNextRow(this.at) && !mayPrecedeValue(text, this.at)) return this.cutAt(this.at);
      if (found !== '"') {
        this.at++;
        this.depth += found === '{' || found === '[' ? 1 : -1;
        this.deepest = Math.max(this.deepest, this.depth);
        if (this.depth === 0) return true;
        if (found === '[') this.at = afterNumbers(text, this.at);
        continue;
      }
      if (mayHoldRows && this.depth === 1) {
        if (!isLast && text.length - this.at < LOOKAHEAD) return false;
        ROWS_KEY.lastIndex = this.at;
        if (ROWS_KEY.test(text)) {
          [this.at, this.depth] = [ROWS_KEY.lastIndex, 0];
          return true;
        }
      }
      const end = endOfString(text, this.at);
      if (end < 0) return false;
      // No string holds a line break, so this quote opens the first key of the next row.
      if (text[end - 2] === '{' && this.isNextRow(end - 2)) return this.cutAt(end - 2);
      this.at = end;
    }
  }

  private isNextRow(brace: number): boolean {
    return this.text[brace - 1] === '\n' && this.place === 'top' && this.format !== 'mjson';
  }

  private cutAt(end: number): true {
    [this.at, this.isCut] = [end, true];
    return true;
  }

  private consume(length: number): string {
    const consumed = this.text.slice(0, length);
    this.text = this.text.slice(length);
    this.at = 0;
    this.line += lineBreaksIn(consumed);
    return consumed;
  }

  private notARow(start: string) {
    if (start === '`') return this.fail('is a Markdown fence. Remove it, and the one that closes it.');
    const found = start === '[' ? 'a list' : 'a value or other text';
    return this.fail(`has ${found} where a row should start. Each row must be a JSON object. ${AS_RECORDS}`);
  }

  private tooLong() {
    return this.fail(
      `starts a row longer than ${ROW_LIMIT}. Shorten it, and check that its brackets are closed. If it is a whole table, put its rows in an array called \`rows\`. ${AS_RECORDS}`,
    );
  }

  private fail(problem: string, line = this.line) {
    return badLine(this.name, line, problem);
  }
}

/** The end of a list that holds no string, list or object, or else `start`. Far quicker over a vector than `STRUCTURE`. */
function afterNumbers(text: string, start: number): number {
  const nextList = text.indexOf('[', start);
  const ahead = text.slice(start, nextList < 0 ? undefined : nextList);
  const inside = ahead.slice(0, Math.max(0, ahead.indexOf(']')));
  return inside.includes('"') || inside.includes('{') || inside.includes('}') ? start : start + inside.length;
}

function mayPrecedeValue(text: string, at: number): boolean {
  while (/\s/.test(text[at - 1]!)) at--;
  return ',:['.includes(text[at - 1]!);
}

/** A line that is cut short after a comma takes the next one for a value, though that is a sound row. */
function* linesOf(text: string, line: number, depth: number): Iterable<RowText> {
  for (const each of text.split(/(?<=\n)(?=\{)/)) {
    yield { text: each, line, depth };
    line += lineBreaksIn(each);
  }
}

function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let backslashes = 0;
    while (text[at - backslashes - 1] === '\\') backslashes++;
    if (backslashes % 2 === 0) return at + 1;
  }
  return -1;
}
