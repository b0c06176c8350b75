import { sum } from '../../data/numbers';
import { lineBreaksIn } from '../../data/text';
import { JobError } from '../../job/errors';
import type { CsvOptions } from '../../job/files-source';
import type { Notes } from '../text-stream';
import { Sign, type Syntax } from './record';
import { delimiterOption } from './remedies';
import { type Line, RecordScanner } from './scanner';

const DELIMITERS = { ',': 'commas', ';': 'semicolons', '\t': 'tabs', '|': 'bars' };
const RECORDS_TO_JUDGE_BY = 50;

/** The start of a file, from `line`. */
export interface Head {
  name: string;
  text: string;
  line: number;
  isWhole: boolean;
}

/** What the job declares, with the delimiter that the start of the file shows where it declares none. */
export function detectSyntax(head: Head, options: CsvOptions, notes: Notes): Syntax {
  const { quote = '"', escape: mark } = options;
  const common = { quote: quote === 'none' ? undefined : quote, backslash: backslashOf(quote, mark), trim: false };
  return { ...common, delimiter: options.delimiter ?? detectDelimiter(head, common, options, notes) };
}

function backslashOf(quote: string, mark: CsvOptions['escape']): Syntax['backslash'] {
  if (mark === undefined) return 'undecided';
  if (mark === '\\') return quote === 'none' ? 'everywhere' : 'in quotes';
  return mark === 'everywhere' ? mark : 'nowhere';
}

function detectDelimiter(head: Head, common: Omit<Syntax, 'delimiter'>, { header }: CsvOptions, notes: Notes): string {
  const candidates = Object.entries(DELIMITERS).map(([delimiter, words]) => {
    const quoted = firstRecords(head, { ...common, delimiter, trim: true });
    // A stray quote hides the rest of the table, but should not hide its delimiter.
    const records = quoted.isFaulty
      ? firstRecords(head, { ...common, delimiter, quote: undefined }).records
      : quoted.records;
    const declared = Array.isArray(header) ? header.length : header && records[0]?.cells.length;
    const width = declared || commonest(records.map(({ cells }) => cells.length));
    const rows = records.filter(({ cells }) => width > 1 && cells.length === width);
    const strays = quoted.isFaulty ? rows.length - quoted.records.length : rows.filter(hasStrayQuote).length;
    // By lines, since a wrong delimiter makes several records of one whose cell has line breaks.
    const share = linesOf(rows) / Math.max(1, linesOf(records));
    return { delimiter, words, width, rows: rows.length, share, score: share - Math.max(0, strays) / 1e6 };
  });
  candidates.sort((a, b) => b.score - a.score || b.width - a.width);
  const [best, next] = [candidates[0]!, candidates[1]!];
  // One column. Where the job says so, commas in it are text.
  if (best.rows === 0) return header === true || header?.length === 1 ? '\t' : ',';

  // Text rarely holds tabs, so they win a tie.
  const tab = candidates.find(({ delimiter, share }) => delimiter === '\t' && share >= best.share);
  if (!tab && best.rows > 1 && next.score === best.score) {
    const readings = [best, next].map((each) => `For ${each.width} columns, set ${delimiterOption(each.delimiter)}.`);
    throw new JobError(
      'BadData',
      `${head.name} can be split at ${best.words} or at ${next.words}. ${readings.join(' ')}`,
    );
  }
  const { delimiter, words, width } = tab ?? best;
  notes.guess(`Cells are separated by ${words}, since that gives the first lines the same ${width} columns.`);
  return delimiter;
}

const linesOf = (records: Line[]) => sum(records.map(({ text }) => 1 + lineBreaksIn(text.trimEnd())));
const hasStrayQuote = ({ signs }: Line) => signs & (Sign.strayQuote | Sign.bareQuote);

/** The records up to the first fault, which the real reading reports. */
export function firstRecords(head: Head, syntax: Syntax, width?: number) {
  const scanner = new RecordScanner(syntax, head.name, head.line);
  scanner.width = width;
  const records: Line[] = [];
  const { text, isWhole } = head;
  try {
    // Whole lines only. A cell that they leave open ends the records like any other fault.
    for (const record of scanner.scan(isWhole ? text : text.slice(0, text.lastIndexOf('\n') + 1 || undefined), true)) {
      if (records.push(record) >= RECORDS_TO_JUDGE_BY && width === undefined) break;
    }
    return { records, isFaulty: false, escapeLine: scanner.escapeLine };
  } catch (error) {
    if (!(error instanceof JobError)) throw error;
    return { records, isFaulty: isWhole || records.length < 3, escapeLine: scanner.escapeLine };
  }
}

/** Of equally common numbers, the largest. */
export function commonest(numbers: number[]): number {
  const counts = new Map<number, number>();
  for (const number of numbers) counts.set(number, (counts.get(number) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0]?.[0] ?? 0;
}
