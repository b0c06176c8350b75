import { type Options, parse } from 'csv-parse/sync';

const DELIMITERS = [',', ';', '\t', '|'];
const RECORDS_TO_JUDGE_BY = 50;

export const isBlank = (record: string[]) => extentOf(record) === 0;
/** How many cells a record has, without the empty ones at its end. */
export const extentOf = (record: string[]) => record.findLastIndex((cell) => cell.trim() !== '') + 1;

export interface Dialect {
  options: Options & { delimiter: string };
  /** How many records that are not blank come before the header. */
  titles: number;
}

/** Works out from the start of a file how it is written. */
export function detectDialect(head: string): Dialect {
  // Excel's way of naming the delimiter.
  const declared = /^"?sep=(.)"?[^\S\r\n]*[\r\n]/i.exec(head)?.[1];
  const common = { record_delimiter: ['\r\n', '\n', '\r'], relax_column_count: true, from_line: declared ? 2 : 1 };
  const candidates = (declared ? [declared] : DELIMITERS).map((delimiter) => {
    const options = { ...common, delimiter, relax_quotes: true, escape: escapeOf(head, { ...common, delimiter }) };
    const records = firstRecords(head, { ...options, trim: true }).records;
    const [width, rows] = commonest(records.filter((record) => !isBlank(record)).map((record) => record.length));
    return { options, records, width, score: width > 1 ? rows : 0 };
  });
  const { options, records, width } = candidates.sort((a, b) => b.score - a.score || b.width - a.width)[0]!;

  const header = headerIndex(records, width);
  // Spaces around cells are data, unless the header shows them to be layout.
  const isPadded = firstRecords(head, options).records[header]?.some((cell) => cell !== cell.trim()) ?? false;
  return {
    options: { ...options, trim: isPadded },
    titles: records.slice(0, header).filter((each) => !isBlank(each)).length,
  };
}

/** Spark writes a quote as `\"`, where others double it. */
function escapeOf(head: string, options: Options): string {
  if (!head.includes('\\"')) return '"';
  const isStrictlyValid = (mark: string) =>
    firstRecords(head, { ...options, escape: mark }, Number.POSITIVE_INFINITY).isValid;
  return !isStrictlyValid('"') && isStrictlyValid('\\') ? '\\' : '"';
}

function firstRecords(head: string, options: Options, count = RECORDS_TO_JUDGE_BY) {
  const records: string[][] = [];
  const to = Number.isFinite(count) ? count : undefined;
  try {
    parse(head, { ...options, to, on_record: (record: string[]) => records[records.push(record) - 1] });
    return { records, isValid: true };
  } catch (error) {
    // The head may well end inside a quoted cell.
    return { records, isValid: (error as NodeJS.ErrnoException).code === 'CSV_QUOTE_NOT_CLOSED' };
  }
}

/** A title is much shorter than the rows of the table, or is shorter and set off by a blank line. */
function headerIndex(records: string[][], width: number): number {
  const extents = records.map(extentOf);
  const usual = Math.max(commonest(extents.filter(Boolean))[0], Math.min(2, width, Math.max(...extents)));
  const isTitle = (extent: number, at: number) => extent <= usual / 2 || (extent < usual && extents[at + 1] === 0);
  return Math.max(
    0,
    extents.findIndex((extent, at) => !isTitle(extent, at)),
  );
}

/** Of equally common numbers, the largest. */
function commonest(numbers: number[]): [value: number, count: number] {
  const counts = new Map<number, number>();
  for (const number of numbers) counts.set(number, (counts.get(number) ?? 0) + 1);
  return [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0] ?? [0, 0];
}
