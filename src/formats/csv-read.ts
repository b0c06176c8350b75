import { pipeline, Readable } from 'node:stream';
import { CsvError, type Info, parse } from 'csv-parse';
import { plural } from '../util/plural';
import { type Dialect, detectDialect, extentOf, isBlank } from './csv/dialect';
import { BLOCK_LENGTH, badLine, MAX_ROW_LENGTH, peek } from './text-stream';

/** A number or a list is a value, not a name. Whole numbers pass after the first cell, as in `id,0,1,2`. */
const VALUE = /^(-?\d+[.,]\d+|\[[-\d\s.,eE+]+\])$/;

/** Some rows of a CSV file, still as text. An empty cell is null. */
export interface CsvBlock {
  columns: [name: string, cells: (string | null)[]][];
  /** The line on which each row ends. */
  lines: number[];
  delimiter: string;
  /** How much text they took. */
  length: number;
}

/** A file with a header and no rows gives one empty block. `name` is for errors. */
export async function* readCsv(
  text: AsyncIterable<string>,
  name: string,
  warn: (warning: string) => void,
): AsyncIterable<CsvBlock> {
  const [head = '', all] = await peek(text);
  const { options, titles } = detectDialect(head);
  if (titles > 0)
    warn(`${name} has ${titles === 1 ? 'a line' : `${titles} lines`} above its header, taken for a title and skipped.`);

  let header: string[] | undefined;
  let skipped = 0;
  let [rows, lines, length]: [string[][], number[], number] = [[], [], 0];
  const block = (): CsvBlock => ({ columns: columnsOf(header!, rows), lines, length, delimiter: options.delimiter });

  for await (const { record, info } of records(all, options, name)) {
    if (isBlank(record) || skipped++ < titles) continue;
    if (!header) {
      header = checkedHeader(record, name, info.lines);
      continue;
    }
    // Files that were joined end to end repeat their header.
    if (header.length > 1 && header.every((cell, at) => cell === record[at]?.trim())) continue;
    if (record.length < header.length || extentOf(record) > header.length) {
      const remedy = 'Put quotes around a cell that holds the delimiter, and check that the file is whole.';
      throw badLine(
        name,
        info.lines,
        `has ${plural(record.length, 'cell')}, but the header has ${header.length}. ${remedy}`,
      );
    }
    rows.push(record);
    lines.push(info.lines);
    for (const cell of record) length += cell.length + 1;
    if (length < BLOCK_LENGTH) continue;
    yield block();
    [rows, lines, length] = [[], [], 0];
  }
  if (header) yield block();
}

async function* records(text: AsyncIterable<string>, options: Dialect['options'], name: string) {
  const parser = parse({ ...options, info: true, max_record_size: MAX_ROW_LENGTH });
  let lastLine = 0;
  try {
    const parsed: AsyncIterable<{ record: string[]; info: Info }> = pipeline(
      Readable.from(text, { highWaterMark: 1 }),
      parser,
      () => {},
    );
    for await (const each of parsed) {
      lastLine = each.info.lines;
      yield each;
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    const isOpen = error.code === 'CSV_QUOTE_NOT_CLOSED' || error.code === 'CSV_MAX_RECORD_SIZE';
    throw isOpen
      ? badLine(
          name,
          lastLine + 1,
          'or a later one opens a quote that is not closed. Close it, and check that the file is whole.',
        )
      : badLine(name, parser.info.lines, 'has a stray quote. Double each quote inside a quoted cell.');
  }
}

function checkedHeader(record: string[], name: string, line: number): string[] {
  const header = record.slice(0, extentOf(record)).map((cell) => cell.trim());
  const value = header.find((cell, at) => VALUE.test(cell) || (at === 0 && /^-?\d+$/.test(cell)));
  if (value)
    throw badLine(name, line, `should name the columns, but holds the value ${value.slice(0, 40)}. Add a header.`);
  const duplicate = header.find((cell, at) => cell !== '' && header.indexOf(cell) < at);
  if (duplicate) throw badLine(name, line, `names the column "${duplicate}" twice. Rename one.`);
  return header;
}

/** A column without a name is called after its position, and left out while it is empty. */
function columnsOf(header: string[], rows: string[][]): CsvBlock['columns'] {
  return header.flatMap((name, at): CsvBlock['columns'] => {
    const cells = rows.map((row) => row[at] || null);
    return name || cells.some(Boolean) ? [[name || `column_${at + 1}`, cells]] : [];
  });
}
