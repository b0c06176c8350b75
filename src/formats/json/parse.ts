/** Runs on worker threads. */

import { isLosslessNumber } from 'lossless-json';
import type { Column } from '../../data/columns';
import { parseDecimalList } from '../../data/decimal-lists';
import { withJsonMarked } from '../../data/from-arrow';
import { batchFromRows, columnsFromRows, type Row } from '../../data/from-rows';
import { MAX_JSON_DEPTH, parseJson } from '../../data/json';
import { losesDigits } from '../../data/numbers';
import { messageOf } from '../../job/errors';
import { MISSING } from '../csv/cells';
import { toIpc } from '../ipc';
import { COLUMN_LIMIT, MAX_COLUMNS } from '../limits';
import type { BadLine } from '../text-stream';
import type { RowText } from './scan';
import { AS_RECORDS, whyNotOneRow } from './shapes';

/**
 * What the much quicker native parser would get wrong: a long integer, a float that it would take for an integer, or
 * a member such as 1.10, whose spelling a text field keeps.
 */
const NEEDS_CARE = /[^\d.]\d{16}|\.0+(?!\d)|\d[eE]\+?\d|:\s*-?\d+\.\d*0(?!\d)/;
const LONG_MEMBER = /:\s*(-?[\d.]{17,})/g;
const STRING_OR_NON_FINITE = /"[^"\\]*(?:\\.[^"\\]*)*"|\bNaN\b|\bInfinity\b/g;
const STRING_OR_LIST = /"[^"\\]*(?:\\.[^"\\]*)*"|\[/g;
const MIN_VECTOR_LENGTH = 64;
const MIN_NARROWED_LENGTH = 32;
/** Parsers recurse. A row within this depth is parsed, so that it can be rejected by its key. */
const MAX_PARSED_DEPTH = 10 * MAX_JSON_DEPTH;

/** What the values of one column show beyond their type. */
export interface Mixture {
  /** The column, were words such as "n/a" null. */
  withoutMissing: Column;
  numbers: number;
  words: number;
  /** The lines of the first word, and of the first number that a Double would round. */
  wordLine?: number;
  longLine?: number;
  isRespelled: boolean;
}

export type ParsedRows =
  { columns: Column[]; mixtures: Mixture[]; ipc?: Uint8Array; bad: BadLine[] } | { line: number; problem: string };

interface RowTexts {
  texts: RowText[];
  /** Whether the one text is its whole file. */
  mayBeTable: boolean;
  /** The columns that only become float32 vectors. */
  floatVectors?: string[];
}

export function parseRows({ texts, mayBeTable, floatVectors = [] }: RowTexts): ParsedRows {
  const [rows, lines, bad]: [Row[], number[], BadLine[]] = [[], [], []];
  const names = new Set<string>();
  for (const each of texts) {
    const { text, line } = each;
    const row = (!mayBeTable && rowWithVectors(each)) || rowOrProblem(each);
    if (typeof row === 'string') {
      bad.push({ line, text, problem: row });
      continue;
    }
    const problem = mayBeTable && whyNotOneRow(row);
    if (problem) return { line, problem };
    for (const name of Object.keys(row)) names.add(name);
    if (names.size > MAX_COLUMNS) return { line, problem: TOO_MANY_KEYS };
    rows.push(row);
    lines.push(line);
  }
  if (rows.length === 0) return { columns: [], mixtures: [], bad };
  for (const name of floatVectors) narrow(rows, name);
  try {
    const columns = columnsFromRows(rows);
    if (columns.length === 0) throw new Error('They are all empty. Remove them.');
    const mixtures = columns.map((column) => mixtureOf(column, rows, lines));
    // Numbers are staged as they were written wherever that differs from how they would be printed.
    const staged = columns.map(
      (column, at): Column =>
        column.type === 'Double' && mixtures[at]!.isRespelled ? { ...column, type: 'JSON' } : column,
    );
    const batch = withJsonMarked(batchFromRows(rows, staged), staged);
    return { columns, mixtures, ipc: toIpc(batch.schema, [batch]), bad };
  } catch (error) {
    return { line: lines[0]!, problem: `starts rows that cannot be read. ${messageOf(error)}` };
  }
}

/** Halves the room that a column's lists take, if the quick way has read them all and float32 holds every number. */
function narrow(rows: Row[], name: string): void {
  const lists = rows.map((row) => row[name]);
  if (!lists.every((list) => list instanceof Float64Array && list.length >= MIN_NARROWED_LENGTH)) return;
  const narrowed = lists.map((list) => new Float32Array(list as Float64Array));
  if (narrowed.some((list) => list.includes(Infinity) || list.includes(-Infinity))) return;
  for (const [at, row] of rows.entries()) rows[at] = { ...row, [name]: narrowed[at] };
}

const TOO_MANY_KEYS = `brings the rows' keys beyond ${COLUMN_LIMIT}. Nest the rare ones in one object, which becomes a JSON field. ${AS_RECORDS}`;

/** The quick way for a flat row with long lists of fractions, which are parsed apart from the rest. */
function rowWithVectors({ text, depth }: RowText): Row | undefined {
  if (depth !== 2) return undefined;
  const vectors: Float64Array[] = [];
  let [rest, at] = ['', 0];
  STRING_OR_LIST.lastIndex = 0;
  for (let found = STRING_OR_LIST.exec(text); found; found = STRING_OR_LIST.exec(text)) {
    const end = found[0] === '[' ? text.indexOf(']', found.index) + 1 : 0;
    const list = end - found.index >= MIN_VECTOR_LENGTH && parseDecimalList(text.slice(found.index, end));
    if (!list || list.isRespelled || list.values.every(Number.isInteger)) continue;
    // No value of a flat row can be taken for this.
    rest += `${text.slice(at, found.index)}[[${vectors.push(list.values) - 1}]]`;
    [at, STRING_OR_LIST.lastIndex] = [end, end];
  }
  rest += text.slice(at);
  if (vectors.length === 0 || needsCare(rest)) return undefined;
  try {
    const restored = (value: unknown) =>
      Array.isArray(value) && Array.isArray(value[0]) ? vectors[value[0][0]] : value;
    const members = Object.entries(JSON.parse(rest)).map(([name, value]) => [name, restored(value)]);
    return withTrimmedKeys(Object.fromEntries(members));
  } catch {
    return undefined;
  }
}

function rowOrProblem({ text, depth }: RowText): Row | string {
  if (depth > MAX_PARSED_DEPTH) {
    return `starts a row that is nested more than ${MAX_JSON_DEPTH} levels deep. Flatten or remove it.`;
  }
  try {
    return withTrimmedKeys(parseRow(text));
  } catch (error) {
    // The parser's own message quotes the row.
    const position = / at position (\d+)$/.exec(messageOf(error))?.[1];
    const place = position ? ` at its character ${Number(position) + 1}` : '';
    return `starts a row that is not valid JSON${place}. Correct or remove it.`;
  }
}

function parseRow(text: string): Row {
  const parse = (json: string) => (needsCare(json) ? parseJson(json) : JSON.parse(json));
  try {
    return parse(text);
  } catch {
    // Python writes NaN and Infinity, which JSON lacks. They should cost a row at most, not the file.
    return parse(
      text.replace(STRING_OR_NON_FINITE, (found) =>
        found === 'NaN' ? 'null' : found === 'Infinity' ? '1e999' : found,
      ),
    );
  }
}

function needsCare(json: string): boolean {
  return NEEDS_CARE.test(json) || [...json.matchAll(LONG_MEMBER)].some(([, number]) => losesDigits(number!));
}

function withTrimmedKeys(row: Row): Row {
  if (Object.keys(row).every((key) => key === key.trim())) return row;
  return Object.fromEntries(Object.entries(row).map(([key, value]) => [key.trim() in row ? key : key.trim(), value]));
}

function mixtureOf(column: Column, rows: Row[], lines: number[]): Mixture {
  const { name, type } = column;
  const mixture: Mixture = { withoutMissing: column, numbers: 0, words: 0, isRespelled: false };
  const missing = new Set<Row>();
  for (const [at, row] of rows.entries()) {
    const value = row[name];
    if (typeof value === 'number') mixture.numbers++;
    else if (isLosslessNumber(value)) {
      mixture.numbers++;
      mixture.isRespelled ||= type !== 'Int64';
      if (/[.eE]/.test(value.value) && losesDigits(value.value)) mixture.longLine ??= lines[at];
    } else if (typeof value === 'string' && MISSING.test(value.trim())) missing.add(row);
    else if (typeof value === 'string') {
      mixture.words++;
      mixture.wordLine ??= lines[at];
    }
  }
  if (missing.size === 0 || mixture.words > 0) return mixture;
  const present = rows.map((row) => ({ [name]: missing.has(row) || !Object.hasOwn(row, name) ? null : row[name] }));
  return { ...mixture, withoutMissing: columnsFromRows(present)[0]!, isRespelled: true };
}
