import { COLUMN_LIMIT, MAX_BLANK_LINES, MAX_ROW_LENGTH, ROW_LIMIT } from '../limits';
import { badLine } from '../text-stream';
import { type CsvRecord, extentOf, type Obstacle, readRecord, Sign, type Syntax } from './record';
import { BACKSLASH, DOUBLED, NO_QUOTES } from './remedies';

/** How much text decides between the two ways to escape a quote. */
const LOOKAHEAD = 256 * 1024;

export interface Line extends CsvRecord {
  /** The line on which the record starts. */
  line: number;
  /** As written, with its line break. */
  text: string;
}

/** Finds the records that are not blank in CSV that arrives in pieces, and settles its escapes where the job does not. */
export class RecordScanner {
  /** The cells of a sound record, once the header has told. */
  width?: number;
  /** The line that showed a backslash to escape quotes. */
  escapeLine?: number;
  private text = '';
  /** An unfinished record is tried again when its text has doubled, so that a long one is not read over and over. */
  private waitFor = 0;
  private blankLines = 0;
  /** The first quoted cell whose `\\` was left as two backslashes. */
  private backslashLine?: number;

  constructor(
    public syntax: Syntax,
    private readonly name: string,
    private line = 1,
  ) {}

  *scan(piece: string, isLast = false): Iterable<Line> {
    this.text += piece;
    if (this.text.length < this.waitFor && !isLast) return;
    const { text } = this;
    let at = 0;
    while (at < text.length) {
      const record = this.read(at, isLast);
      if (record === 'incomplete') break;
      if (typeof record === 'string' || record.end - at > MAX_ROW_LENGTH) throw this.fail(record, at);
      const { cells, end, signs } = record;
      const found = { cells, end, signs, line: this.line, text: text.slice(at, end) };
      this.line += signs & Sign.lineBreak ? found.text.match(/\r\n?|\n/g)!.length : 1;
      at = end;
      if (signs & Sign.nullCell || extentOf(cells) > 0) {
        this.blankLines = 0;
        if (signs !== 0) this.checkEscapes(found);
        yield found;
      } else this.countBlank(found);
    }
    if (text.length - at > MAX_ROW_LENGTH) throw this.fail('incomplete', at);
    this.text = text.slice(at);
    this.waitFor = Math.min(2 * this.text.length, MAX_ROW_LENGTH + 1);
  }

  private read(at: number, isLast: boolean): CsvRecord | Obstacle {
    const record = readRecord(this.text, at, this.syntax, isLast);
    if (record !== 'escaped quote') return record;
    if (this.text.length - at < LOOKAHEAD && !isLast) return 'incomplete';

    const [doubled, escaped] = [this.trial('nowhere', at, isLast), this.trial('in quotes', at, isLast)];
    if (doubled.end === at && escaped.end === at && (doubled.isCut || escaped.isCut)) return 'incomplete';
    if (doubled.end === escaped.end && doubled.end > at) throw this.twoEscapes(this.line, 'can be read in two ways');
    if (escaped.end > doubled.end) {
      const earlier = this.backslashLine;
      if (earlier)
        throw this.twoEscapes(this.line, `is the first sign that the \\\\ in line ${earlier} is one backslash`);
      this.escapeLine = this.line;
    }
    this.syntax = { ...this.syntax, backslash: this.escapeLine ? 'in quotes' : 'nowhere' };
    return this.read(at, isLast);
  }

  /** How far the text at hand is sound in one reading. */
  private trial(backslash: Syntax['backslash'], start: number, isLast: boolean) {
    const syntax = { ...this.syntax, backslash };
    const faults = Sign.strayQuote | (backslash === 'nowhere' ? 0 : Sign.doubledQuote);
    let end = start;
    while (end < this.text.length) {
      const record = readRecord(this.text, end, syntax, isLast);
      if (typeof record === 'string') return { end, isCut: record === 'incomplete' };
      const fits = this.width === undefined || fitsWidth(record.cells, this.width) || extentOf(record.cells) === 0;
      if (record.signs & faults || !fits) break;
      end = record.end;
    }
    return { end, isCut: false };
  }

  /** A guess about escapes is held to the whole file. */
  private checkEscapes({ signs, line, text }: Line): void {
    const { backslash, quote } = this.syntax;
    if (backslash === 'undecided' && signs & Sign.doubledQuote) this.syntax = { ...this.syntax, backslash: 'nowhere' };
    if (signs & Sign.quotedBackslash && text.includes('\\\\')) this.backslashLine ??= line;
    const isMixed = this.escapeLine ? signs & Sign.doubledQuote : false;
    if (isMixed)
      throw this.twoEscapes(line, `doubles a quote, but line ${this.escapeLine} escapes one with a backslash`, '');
    if (signs & Sign.strayQuote && text.includes(`\\${quote}`)) {
      throw badLine(
        this.name,
        line,
        `has a quoted cell with an escaped quote, and text after its end. If a backslash escapes quotes, set ${BACKSLASH}. If quotes are ordinary characters, set ${NO_QUOTES}.`,
      );
    }
  }

  private twoEscapes(line: number, problem: string, subject = 'has \\" in a quoted cell, which ') {
    return badLine(
      this.name,
      line,
      `${subject}${problem}. If a backslash escapes the quote, as Spark writes it, set ${BACKSLASH}. If backslashes are ordinary characters, set ${DOUBLED}.`,
    );
  }

  private countBlank({ text }: Line): void {
    // Long blank lines count for more, so that a file of nothing else is refused as soon.
    this.blankLines += Math.ceil(text.length / 256);
    if (this.blankLines <= MAX_BLANK_LINES) return;
    throw badLine(this.name, this.line, 'follows more empty lines than the limit of 2 million. Remove them.');
  }

  private fail(record: CsvRecord | Obstacle, at: number) {
    const fail = (problem: string) => badLine(this.name, this.line, problem);
    const quotes = `If quotes are ordinary characters in this file, set ${NO_QUOTES}.`;
    if (record === 'too many cells') {
      return fail(`has more cells than ${COLUMN_LIMIT}. Put a vector in one quoted cell, or use Parquet.`);
    }
    if (record === 'open quote') {
      return fail(
        `starts a row with a quote that is not closed at the end of a cell. ${quotes} Otherwise close it, and check that the file is whole.`,
      );
    }
    const mayBeOpen = record === 'incomplete' && this.text.slice(at, -1).includes('\n');
    return fail(
      `starts a row longer than ${ROW_LIMIT}. Shorten or remove it.${mayBeOpen ? ` It spans lines, so it may have a stray quote. ${quotes}` : ''}`,
    );
  }
}

/** Empty cells after the last column do not count. */
export function fitsWidth(cells: CsvRecord['cells'], width: number): boolean {
  return cells.length === width || (cells.length > width && extentOf(cells) <= width);
}
