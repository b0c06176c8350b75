import { lineBreaksIn } from '../../data/text';
import { badLine, MAX_ROW_LENGTH } from '../text-stream';

const STRUCTURE = /["{}[\]]/g;
const NOT_LAYOUT = /[^\s,]/g;
const ROWS_KEY = /"rows"\s*:\s*\[(?=\s*[{\]])/y;
/** Enough to see all of `ROWS_KEY`. */
const LOOKAHEAD = 256;

export interface RowText {
  text: string;
  line: number;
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
  private place: 'top' | 'array' | 'rows' | 'after rows' | 'end' = 'top';
  private isFirst = true;

  constructor(
    private readonly name: string,
    /** Without one, the file's first object decides. */
    private readonly format?: 'mjson' | 'jsonl',
  ) {}

  *scan(piece: string, isLast = false): Iterable<RowText> {
    this.text += piece;
    while ((this.depth > 0 || this.findObject()) && this.finishObject(isLast)) {
      const { line, place } = this;
      const text = this.consume(this.at);
      if (place === 'after rows') this.place = 'end';
      else if (text.endsWith('[')) this.place = 'rows';
      else if (place === 'top' && this.format === 'mjson') {
        throw this.fail(
          'starts an object without a `rows` array. For one object on each line, set `format: jsonl`.',
          line,
        );
      } else yield { text, line };
      this.isFirst = false;
    }
    if (this.text.length > MAX_ROW_LENGTH) {
      throw this.fail(
        'starts a row of more than 32 MB. Close its brackets, or put the rows in an array called `rows`.',
      );
    }
    if (isLast && (this.depth > 0 || (this.place !== 'top' && this.place !== 'end'))) {
      throw this.fail('has JSON that is never closed. The file may be cut short: write it again.');
    }
  }

  /** Moves over what lies between rows. False if the text runs out. */
  private findObject(): boolean {
    for (;;) {
      NOT_LAYOUT.lastIndex = 0;
      this.consume(NOT_LAYOUT.exec(this.text)?.index ?? this.text.length);
      const next = this.text[0];
      if (next === undefined) return false;
      if (this.place === 'end')
        throw this.fail('goes on after the `rows` object. For one object on each line, set `format: jsonl`.');
      if (next === '{') return true;
      if (next === '[' && this.place === 'top') this.place = 'array';
      else if (next === ']' && this.place === 'array') this.place = 'top';
      else if (next === ']' && this.place === 'rows') [this.place, this.depth] = ['after rows', 1];
      else
        throw this.fail(
          `has ${JSON.stringify(this.text.slice(0, 20))} where a row should start. Each row must be a JSON object.`,
        );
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
      if (found !== '"') {
        this.at++;
        this.depth += found === '{' || found === '[' ? 1 : -1;
        if (this.depth === 0) return true;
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
      this.at = end;
    }
  }

  private consume(length: number): string {
    const consumed = this.text.slice(0, length);
    this.text = this.text.slice(length);
    this.at = 0;
    this.line += lineBreaksIn(consumed);
    return consumed;
  }

  private fail(problem: string, line = this.line) {
    return badLine(this.name, line, problem);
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
