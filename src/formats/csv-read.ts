import type { CsvOptions } from '../job/files-source';
import { plural } from '../util/plural';
import { detectSyntax, firstRecords, type Head } from './csv/dialect';
import { Doubts } from './csv/doubts';
import { findHeader } from './csv/header';
import { refuseDrawnTable, refuseOtherSyntax } from './csv/lookalikes';
import { extentOf, Sign, type Syntax } from './csv/record';
import { escapesOption, headerOption, NO_QUOTES } from './csv/remedies';
import { fitsWidth, type Line, RecordScanner } from './csv/scanner';
import {
  type BadLine,
  BLOCK_LENGTH,
  type Block,
  badLine,
  type Notes,
  peek,
  takeHead,
  withoutLines,
} from './text-stream';

/** Excel's way of naming the delimiter. */
const SEP_LINE = /^"?sep=(.)"?[^\S\r\n]*[\r\n]/i;
/** What psql, sqlcmd, PostgreSQL's dumps and `numpy.savetxt` put below a table. */
const FOOTER = /^(\(\d+ rows?( affected)?\)|\\\.|#.*|```|~~~)\s*$/;

/** Some rows of a CSV file, still as text. */
export interface CsvBlock extends Block {
  columns: [name: string, cells: (string | null)[]][];
  /** The line on which each row starts. */
  lines: number[];
  delimiter: string;
}

/** A file with a header and no rows gives one empty block. `name` is for messages. */
export async function* readCsv(
  text: AsyncIterable<string>,
  name: string,
  declared: CsvOptions,
  notes: Notes,
): AsyncIterable<CsvBlock> {
  const [first = '', all] = await peek(text);
  const sep = declared.skipLines ? undefined : SEP_LINE.exec(first)?.[1];
  const options = { ...declared, delimiter: declared.delimiter ?? sep };
  const skipped = declared.skipLines ?? (sep ? 1 : 0);
  const { rest, ...start } = await takeHead(withoutLines(all, skipped, name));
  const head = { ...start, name, line: skipped + 1 };
  const { scanner, headerLine } = openScanner(head, options, notes);

  let header: string[] | undefined;
  let doubts: Doubts;
  let isFirstRow = true;
  const begin = (names: string[]) => {
    header = names;
    scanner.width = names.length;
    scanner.syntax = { ...scanner.syntax, nulls: options.nulls && new Set(options.nulls) };
    doubts = new Doubts(name, names.length, options, notes);
  };
  if (Array.isArray(options.header)) begin(options.header);

  let [rows, bad, length]: [Line[], BadLine[], number] = [[], [], 0];
  const block = (): CsvBlock => ({
    columns: columnsOf(header!, rows),
    lines: rows.map(({ line }) => line),
    delimiter: scanner.syntax.delimiter,
    bad,
    length,
  });
  function add(record: Line): void {
    if (record.line < headerLine) return;
    if (!header) {
      // The start of the file showed no whole record to judge.
      if (!options.header && headerLine === 0) findHeader([record], name, notes);
      begin(namesOf(record, head, scanner));
      if (record.signs & Sign.needlessQuotes) doubts.expectQuotes();
      return;
    }
    doubts.check(record, scanner.syntax);
    length += record.text.length;
    if (!fitsWidth(record.cells, header.length)) {
      const problem = `has ${plural(record.cells.length, 'cell')}, but the header has ${header.length}.`;
      const remedy = remedyFor(record, header.length, scanner.syntax, isFirstRow);
      bad.push({ line: record.line, problem: `${problem} ${remedy}`, text: record.text });
    } else if (header.length > 1 && header.every((cell, at) => cell === (record.cells[at]?.trim() ?? ''))) {
      notes.guess('A line that repeats the header is skipped, as where files were joined end to end.');
    } else rows.push(record);
    isFirstRow = false;
  }

  for (const record of scanner.scan(head.text)) add(record);
  for await (const piece of rest) {
    if (length >= BLOCK_LENGTH) {
      yield block();
      [rows, bad, length] = [[], [], 0];
    }
    for (const record of scanner.scan(piece)) add(record);
  }
  for (const record of scanner.scan('', true)) add(record);
  if (scanner.escapeLine) notes.guess('A backslash escapes a quote inside a quoted cell, since no other reading fits.');
  if (header) yield block();
}

function openScanner(head: Head, options: CsvOptions, notes: Notes) {
  const detected = detectSyntax(head, options, notes);
  const { records } = firstRecords(head, { ...detected, trim: true });
  if (!options.header) refuseDrawnTable(records, head.name);
  refuseOtherSyntax(head, detected, records, options);

  const headerLine = options.header || records.length === 0 ? 0 : findHeader(records, head.name, notes);
  // Spaces around cells are data, unless the header shows them to be layout.
  const written = firstRecords(head, { ...detected, quote: undefined }).records.find(({ line }) => line >= headerLine);
  const header = firstRecords(head, detected).records.find(({ line }) => line >= headerLine) ?? written;
  const isPadded = (cell: string | null) => cell !== null && cell !== cell.trim();
  const trim = !Array.isArray(options.header) && (header?.cells.some(isPadded) ?? false);
  if (trim) notes.guess('Spaces around cells are dropped, since the header has them too.');

  // An escaped quote also says how to read the backslashes before it.
  const mayEscape = detected.backslash === 'undecided' && head.text.includes(`\\${detected.quote}`);
  const width = Array.isArray(options.header) ? options.header.length : header && extentOf(header.cells);
  const syntax = { ...detected, trim };
  const ahead = mayEscape ? { ...head, text: head.text.replaceAll('\\\\', '__') } : undefined;
  const escapeLine = ahead && firstRecords(ahead, syntax, width).escapeLine;
  const scanner = new RecordScanner(escapeLine ? { ...syntax, backslash: 'in quotes' } : syntax, head.name, head.line);
  scanner.escapeLine = escapeLine;
  return { scanner, headerLine };
}

/** Cells without a name at the end are columns too, where the first rows fill them. */
function namesOf({ cells, line }: Line, head: Head, { syntax }: RecordScanner): string[] {
  const below = firstRecords(head, syntax).records.filter(
    (row) => row.line > line && row.cells.length === cells.length,
  );
  const filled = below.filter((row) => extentOf(row.cells) === cells.length).length > below.length / 2;
  const names = cells.slice(0, filled ? undefined : extentOf(cells)).map((cell) => cell?.trim() ?? '');
  const seen = new Map<string, number>();
  for (const [at, name] of names.entries()) {
    if (name !== '' && seen.has(name)) {
      throw badLine(
        head.name,
        line,
        `gives columns ${seen.get(name)! + 1} and ${at + 1} the same name. Rename one, or name them all in the job: ${headerOption(line + 1, names.length)}.`,
      );
    }
    seen.set(name, at);
  }
  return names;
}

/** For a row that has more or fewer cells than the header. */
function remedyFor({ cells, signs, text, line }: Line, width: number, syntax: Syntax, isFirstRow: boolean): string {
  const { delimiter, backslash } = syntax;
  if (cells.length === 1 && FOOTER.test(text)) return 'It looks like a footer or a comment: remove it.';
  if (backslash !== 'everywhere' && (text.includes(`\\${delimiter}`) || /\\\r?\n$/.test(text))) {
    return `If a backslash escapes delimiters and line breaks, set ${escapesOption(delimiter)}.`;
  }
  const opensList = (cell: string | null) => cell !== null && /^\s*[[({][^\])}]*$/.test(cell);
  if (cells.length > width && cells.some(opensList)) {
    return 'A list is spread over several cells: put quotes around it, as in "[0.1,0.2]".';
  }
  const quoting =
    signs & ~Sign.bareBackslash & ~Sign.nullCell
      ? `Put quotes around a cell that holds the delimiter, and double the quotes inside it. If quotes are ordinary characters in this file, set ${NO_QUOTES}.`
      : 'Put quotes around a cell that holds the delimiter or a line break, and check that the file is whole.';
  // R and pandas can leave the index without a place in the header.
  const mayLackName = isFirstRow && cells.length === width + 1;
  return mayLackName ? `${quoting} If the header lacks a name, set ${headerOption(line, cells.length)}.` : quoting;
}

/** A column without a name is called after its position, and left out while it is empty. */
function columnsOf(header: string[], rows: Line[]): CsvBlock['columns'] {
  return header.flatMap((name, at): CsvBlock['columns'] => {
    const cells = rows.map((row) => row.cells[at] as string | null);
    return name || cells.some(Boolean) ? [[name || `column_${at + 1}`, cells]] : [];
  });
}
