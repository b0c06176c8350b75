import { badLine, type Notes } from '../text-stream';
import { Sign, type Syntax } from './record';
import { BACKSLASH, escapesOption, NO_QUOTES, QUOTES } from './remedies';
import type { Line } from './scanner';

/** A quoted cell of this many lines that each look like a row is no accident. */
const LINES_TO_BE_SURE = 6;
const VALID_ESCAPE = /\\[\\nrtN0"]/g;

/** Holds the default reading of quotes and backslashes to every row of a file. */
export class Doubts {
  /** The first lines with a quote inside an unquoted cell, and with quotes that a cell does not need. */
  private bareLine?: number;
  private needlessLine?: number;
  private isWarned = false;
  private areQuotesExpected = false;

  constructor(
    private readonly name: string,
    private readonly width: number,
    private readonly declared: { quote?: string; escape?: string },
    private readonly notes: Notes,
  ) {}

  /** For a file that quotes the names in its header, and so its text too. */
  expectQuotes(): void {
    this.areQuotesExpected = true;
  }

  check(row: Line, syntax: Syntax): void {
    if (row.signs === 0) return;
    if (this.declared.quote === undefined) this.checkQuotes(row, syntax);
    if (this.declared.escape === undefined && !this.isWarned) this.checkBackslashes(row, syntax);
  }

  private checkQuotes({ signs, line, text }: Line, { delimiter }: Syntax): void {
    const twoReadings = (problem: string) =>
      badLine(
        this.name,
        line,
        `${problem}. If quotes are ordinary characters in this file, set ${NO_QUOTES}. If they enclose cells, set ${QUOTES}.`,
      );
    const swallowed = signs & Sign.lineBreak ? rowsInside(text, delimiter, this.width) : 0;
    if (swallowed > 0) {
      throw twoReadings(
        `opens a quote that ends in line ${line + swallowed - 1}, yet the lines between look like rows`,
      );
    }
    // Many programs write tabs with no quoting at all, and then a cell may well start and end with a quote.
    if (delimiter !== '\t') return;
    if (signs & Sign.bareQuote) this.bareLine ??= line;
    if (signs & (Sign.needlessQuotes | Sign.doubledQuote)) this.needlessLine ??= line;
    if (this.bareLine && this.needlessLine) {
      throw twoReadings(
        `leaves the quotes in doubt: line ${this.needlessLine} has them around a cell, and line ${this.bareLine} has one as plain text`,
      );
    }
    if (signs & Sign.needlessQuotes && !this.areQuotesExpected) {
      this.notes.warn(
        `Line ${line} of ${this.name} has quotes around a cell that needs none, and they are dropped. If they are part of the text, set ${NO_QUOTES}; if not, ${QUOTES}.`,
      );
      this.expectQuotes();
    }
  }

  private checkBackslashes({ signs, line, text }: Line, { delimiter, backslash }: Syntax): void {
    const place = `Line ${line} of ${this.name}`;
    if (
      signs & Sign.bareBackslash &&
      !text
        .replace(VALID_ESCAPE, '')
        .replace(/\\\r?\n/g, '')
        .includes('\\')
    ) {
      this.warn(
        `${place} has what may be escapes, such as \\n, \\\\ or \\N, which stay as written. If PostgreSQL's COPY, MySQL or pandas' escapechar wrote them, set ${escapesOption(delimiter)}.`,
      );
    } else if (signs & Sign.quotedBackslash && backslash === 'undecided' && text.includes('\\\\')) {
      this.warn(`${place} has \\\\ in a quoted cell, which stays as written. If Spark wrote it, set ${BACKSLASH}.`);
    }
  }

  private warn(warning: string): void {
    this.notes.warn(warning);
    this.isWarned = true;
  }
}

/** How many lines a record has, if they would be rows of their own were its quotes ordinary characters. Otherwise 0. */
function rowsInside(text: string, delimiter: string, width: number): number {
  const lines = text.replace(/[\r\n]+$/, '').split(/\r\n?|\n/);
  const rows = lines.filter(Boolean).map((line) => line.split(delimiter, width + 1));
  const whole = rows.filter((cells) => cells.length === width);
  if (width < 2 || rows.length < 2 || whole.length < 0.9 * rows.length) return 0;
  // Prose has commas too, so a few lines must also start alike, as with an id.
  const starts = new Set(whole.map(([first]) => first!.replace(/\d+/g, '0')));
  const startsAlike = starts.size === 1 && [...starts][0]!.includes('0');
  return delimiter === '\t' || rows.length >= LINES_TO_BE_SURE || startsAlike ? lines.length : 0;
}
