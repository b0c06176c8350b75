import { MAX_COLUMNS } from '../limits';

/** How cells are written. */
export interface Syntax {
  delimiter: string;
  /** Absent where quotes are ordinary characters. */
  quote?: string;
  /** Where a backslash escapes the next character. While that is `undecided`, it does not. */
  backslash: 'nowhere' | 'in quotes' | 'everywhere' | 'undecided';
  /** Whether spaces around cells are layout. */
  trim: boolean;
  /** The unquoted cells that are null. Without it, every empty cell is. */
  nulls?: ReadonlySet<string>;
}

/** What a record shows about the program that wrote it. */
export const Sign = {
  /** `""` inside a quoted cell. */
  doubledQuote: 1,
  /** A quote inside an unquoted cell. */
  bareQuote: 2,
  /** A cell starts with a quote and continues after the next one. It is taken as written. */
  strayQuote: 4,
  /** A quoted cell that would need no quotes. */
  needlessQuotes: 8,
  lineBreak: 16,
  /** A backslash that was left as written. */
  quotedBackslash: 32,
  bareBackslash: 64,
  /** A cell was made null, so the record is not blank. */
  nullCell: 128,
};

export interface CsvRecord {
  cells: (string | null)[];
  /** Where the next record starts. */
  end: number;
  signs: number;
}

/** Why there is no record. Only `incomplete` is cured by more text. */
export type Obstacle = 'incomplete' | 'open quote' | 'too many cells' | 'escaped quote';

const [TAB, LF, CR, SPACE, BACKSLASH] = [9, 10, 13, 32, 92];
/** As PostgreSQL's COPY and MySQL write them. */
const ESCAPED: Record<string, string> = { n: '\n', r: '\r', t: '\t', b: '\b', f: '\f', v: '\v', 0: '\0', Z: '\x1a' };
const ESCAPED_NULL = '\\N';

/** The record that starts at `start`. `isLast` says that no text follows. */
export function readRecord(text: string, start: number, syntax: Syntax, isLast: boolean): CsvRecord | Obstacle {
  const record: CsvRecord = { cells: [], end: start, signs: 0 };
  for (;;) {
    if (record.cells.length >= MAX_COLUMNS) return 'too many cells';
    if (syntax.trim) record.end = skipSpaces(text, record.end, syntax);
    const isQuoted = syntax.quote !== undefined && text[record.end] === syntax.quote;
    const obstacle = isQuoted ? addQuoted(record, text, syntax, isLast) : addUnquoted(record, text, syntax);
    if (obstacle) return obstacle;

    const next = text[record.end++];
    if (next === syntax.delimiter) continue;
    if (record.end >= text.length && next !== '\n' && !isLast) return 'incomplete';
    if (next === '\r' && text[record.end] === '\n') record.end++;
    record.end = Math.min(record.end, text.length);
    return record;
  }
}

function addUnquoted(record: CsvRecord, text: string, syntax: Syntax): undefined {
  const [delimiter, quote] = [syntax.delimiter.charCodeAt(0), syntax.quote?.charCodeAt(0)];
  const escapes = syntax.backslash === 'everywhere';
  let end = record.end;
  for (; end < text.length; end++) {
    const code = text.charCodeAt(end);
    if (code === delimiter || code === LF || code === CR) break;
    if (code === quote) record.signs |= Sign.bareQuote;
    else if (code === BACKSLASH && escapes) end++;
    else if (code === BACKSLASH) record.signs |= Sign.bareBackslash;
  }
  const written = text.slice(record.end, end);
  const cell = syntax.trim ? written.trim() : written;
  const isNull = syntax.nulls?.has(cell) || (escapes && cell === ESCAPED_NULL);
  if (isNull && cell !== '') record.signs |= Sign.nullCell;
  if (escapes && /[\r\n]/.test(cell)) record.signs |= Sign.lineBreak;
  record.cells.push(isNull ? null : orNull(escapes ? unescaped(cell, syntax) : cell, syntax));
  record.end = end;
}

function addQuoted(record: CsvRecord, text: string, syntax: Syntax, isLast: boolean): Obstacle | undefined {
  const { delimiter, backslash } = syntax;
  const quote = syntax.quote!;
  let signs = 0;
  let close = text.indexOf(quote, record.end + 1);
  for (; close >= 0; close = text.indexOf(quote, close + 1)) {
    if (backslash !== 'nowhere' && isEscaped(text, close)) {
      if (backslash === 'undecided') return 'escaped quote';
    } else if (text[close + 1] === quote) {
      signs |= Sign.doubledQuote;
      close++;
    } else break;
  }
  if (close < 0) return isLast ? 'open quote' : 'incomplete';

  const inside = text.slice(record.end + 1, close);
  const hasLineBreak = inside.includes('\n') || inside.includes('\r');
  const end = syntax.trim ? skipSpaces(text, close + 1, syntax) : close + 1;
  if (end < text.length && text[end] !== delimiter && text[end] !== '\n' && text[end] !== '\r') {
    if (hasLineBreak) return 'open quote';
    record.signs |= Sign.strayQuote;
    return addUnquoted(record, text, syntax);
  }

  const hasBackslash = inside.includes('\\');
  const escapes = hasBackslash && (backslash === 'in quotes' || backslash === 'everywhere');
  if (hasLineBreak) signs |= Sign.lineBreak;
  else if (!inside.includes(delimiter) && !inside.includes(quote)) signs |= Sign.needlessQuotes;
  if (hasBackslash && !escapes) signs |= Sign.quotedBackslash;
  const plain = signs & Sign.doubledQuote && !escapes ? inside.replaceAll(quote + quote, quote) : inside;
  record.cells.push(orNull(escapes ? unescaped(inside, syntax, true) : plain, syntax));
  record.end = end;
  record.signs |= signs;
  return undefined;
}

const orNull = (cell: string, { nulls }: Syntax) => (cell === '' && !nulls ? null : cell);

/** A backslash before anything that needs no escape stays, as in `C:\data`. */
function unescaped(cell: string, { delimiter, quote, backslash }: Syntax, isQuoted = false): string {
  return cell.replace(/\\(.)|(["'])\2/gs, (written, next?: string, doubled?: string) => {
    if (next === undefined) return isQuoted && doubled === quote ? doubled! : written;
    if (next === '\\' || next === quote) return next;
    if (backslash !== 'everywhere') return written;
    return ESCAPED[next] ?? (`"\r\n${delimiter}`.includes(next) ? next : written);
  });
}

function isEscaped(text: string, at: number): boolean {
  let backslashes = 0;
  while (text.charCodeAt(at - backslashes - 1) === BACKSLASH) backslashes++;
  return backslashes % 2 === 1;
}

function skipSpaces(text: string, at: number, { delimiter }: Syntax): number {
  const isSpace = (code: number) => code === SPACE || code === TAB || code === 0xa0;
  while (isSpace(text.charCodeAt(at)) && text[at] !== delimiter) at++;
  return at;
}

/** How many cells a record has, without the empty ones at its end. */
export function extentOf(cells: CsvRecord['cells']): number {
  return cells.findLastIndex((cell) => cell?.trim()) + 1;
}
