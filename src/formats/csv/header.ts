import { lineBreaksIn } from '../../data/text';
import { plural } from '../../util/plural';
import { badLine, type Notes } from '../text-stream';
import { commonest } from './dialect';
import { extentOf } from './record';
import { headerOption } from './remedies';
import type { Line } from './scanner';

/** Cells that are values, and so hardly names. */
const KINDS = Object.entries({
  integer: /^-?\d+$/,
  number: /^-?\d[\d.,]*([eE][+-]?\d+)?$/,
  list: /^[[({]\s*["']?(np\.|[-\d.])/,
  date: /^\d{1,4}[-/.]\d\d?[-/.]\d{1,4}/,
  flag: /^(true|false)$/i,
  hash: /^[\da-f-]{24,}$/i,
  address: /^(\w+:\/\/\S+|[^\s@]+@[^\s@]+\.\w+)$/,
});
const NEVER_A_NAME = /^(-?\d+[.,]\d+([eE][+-]?\d+)?( [-\d.eE+ ]+)?|\[[-\d\s.,eE+]+\]?)$/;
/** Also where the line was split at another delimiter than its own. */
const STARTS_WITH_KEY = /^["']?-?\d+["']?($|[,;|\t])/;
/** No title begins so, however few cells it has. */
const ROW_WITH_KEY = /^"?\d+"?[,;|\t]+[^,;|\t\r\n]/;
const MISSING = /^(null|none|nan|na|n\/a|#n\/a|\\n|-)$/i;
const COMMENT = /^(#|\/\/|--)/;
const YEAR = /^(19|20)\d\d$/;

/**
 * The line of the header among a file's first records. Titles and comments above it are skipped only where the lines
 * below confirm that; two possible headers, or none, are an error.
 */
export function findHeader(records: Line[], name: string, notes: Notes): number {
  const width = commonest(records.map(({ cells }) => cells.length));
  const at = ROW_WITH_KEY.test(records[0]!.text) ? 0 : Math.max(0, firstOfTable(records, width));
  const [above, candidate, below] = [records[at - 1], records[at]!, records[at + 1]];
  const { verdict } = judge(records, at);
  const twoHeaders = (first: Line, second: Line) =>
    badLine(
      name,
      first.line,
      `may be the header, and so may line ${second.line}. For line ${first.line}, set ${headerOption(first.line)}. For line ${second.line}, set ${headerOption(second.line)}.`,
    );
  const found = ({ line }: Line, reason: string) => {
    const skipped = records.filter((each) => each.line < line).length;
    if (skipped > 0) {
      notes.warn(
        `${name} has ${skipped === 1 ? 'a line' : plural(skipped, 'line')} above its header, taken for a title and skipped. If line ${records[0]!.line} is the header, set ${headerOption(records[0]!.line)}.`,
      );
    }
    notes.guess(`Line ${line} is the header, since ${reason}.`);
    return line;
  };

  if (verdict === 'data') {
    // Rows whose last cells are empty can pass for titles.
    const kind = kindOf(candidate.cells[0] ?? '');
    const isRow = ({ cells }: Line) => cells.length === width && kind && kindOf(cells[0] ?? '') === kind;
    const first = records.slice(0, at).find(isRow) ?? candidate;
    const names = above && extentOf(above.cells) > 1 && lastLineOf(above) + 1 === candidate.line;
    if (names && first === candidate) return found(above, 'the next line holds values');
    const isMatrix = candidate.cells.every((cell) => NEVER_A_NAME.test(cell ?? ''));
    const asArray = isMatrix ? ' If each line is a vector, write them with `numpy.save` instead.' : '';
    throw badLine(
      name,
      first.line,
      `should name the columns, but looks like a row of values. If the file has no header, name its columns: ${headerOption(first.line, width)}. If that line is the header, set ${headerOption(first.line)}.${asArray}`,
    );
  }
  if (above && verdict === 'unknown' && !isPlainlyAbove(above, candidate, width)) throw twoHeaders(above, candidate);

  const next = judge(records, at + 1);
  if (below && next.verdict === 'header' && next.values === 0) {
    const isFull = ({ cells }: Line) => extentOf(cells) >= width && cells.slice(1, width).every((cell) => cell?.trim());
    if (!isFull(candidate) && isFull(below)) return found(below, 'the line above it only names groups of columns');
    // pandas leaves the corner above its index empty in each line of a header, and may name the index in one more.
    const hasCorner = !candidate.cells[0] && !below.cells[0] && Boolean(records[at + 2]?.cells[0]);
    if (hasCorner || (next.names > 1 && records.length > at + 3)) {
      const last = hasCorner && extentOf(records[at + 2]!.cells) === 1 ? records[at + 2]! : below;
      throw badLine(
        name,
        below.line,
        `looks like a second line of the header. To skip it, name the columns: ${headerOption(last.line + 1, width)}. If it is the header, set ${headerOption(below.line)}. If it is a row, set ${headerOption(candidate.line)}.`,
      );
    }
  }
  return found(candidate, verdict === 'header' ? 'it has names above values' : 'the table starts there');
}

/** A title is much shorter than the rows of the table, or is shorter and set off by a blank line. */
function firstOfTable(records: Line[], width: number): number {
  const extents = records.map(({ cells }) => extentOf(cells));
  const usual = Math.max(commonest(extents), Math.min(2, width, Math.max(...extents)));
  return records.findIndex((record, at) => {
    const next = records[at + 1];
    const isSetOff = next !== undefined && next.line > lastLineOf(record) + 1;
    // `#` and `#id` are names as well.
    const isComment = COMMENT.test(record.text) && (record.cells.length !== width || /^\S+ \S/.test(record.cells[0]!));
    const isTitle = extents[at]! <= usual / 2 || (extents[at]! < usual && isSetOff);
    return !isTitle && !(isComment && next && width > 1);
  });
}

const lastLineOf = ({ line, text }: Line) => line + lineBreaksIn(text.replace(/\r?\n?$/, ''));

function isPlainlyAbove(above: Line, header: Line, width: number): boolean {
  if (header.line > lastLineOf(above) + 1) return true;
  if (COMMENT.test(above.text)) return above.cells.length !== width;
  return extentOf(above.cells) === 1 && (width > 2 || above.cells.length === width);
}

/** Compares a record with those below it. A word above values is a name; a cell like those below it is a value. */
function judge(records: Line[], at: number) {
  const cells = records[at]?.cells.map((cell) => cell?.trim() ?? '') ?? [];
  const rows = records.slice(at + 1).filter((row) => row.text !== records[at]!.text);
  const integers = cells.filter((cell) => kindOf(cell) === 'integer');
  const counts = integers.length > 1 && integers.every((cell, index) => Number(cell) === Number(integers[0]) + index);
  // Years, and the numbers of a vector's dimensions, name columns too.
  const isNumbered = (cell: string) => YEAR.test(cell) || counts;

  let [names, values] = [0, 0];
  for (const [column, cell] of cells.entries()) {
    if (cell === '' || MISSING.test(cell)) continue;
    const below = rows.map((row) => row.cells[column]?.trim() ?? '').filter((each) => each && !MISSING.test(each));
    const kinds = below.map(kindOf);
    const kind = kindOf(cell);
    const most = (test: (each?: string) => unknown) => kinds.filter(test).length > kinds.length / 2;
    if (kind === 'integer' && isNumbered(cell)) continue;
    if (kind && most((each) => each === kind)) values++;
    else if (kinds.length > 0 && kinds.every((each) => each && each !== kind)) names += Number(kind !== 'integer');
    else if (!kind && most(Boolean)) names++;
  }
  const isRow = cells.some((cell) => NEVER_A_NAME.test(cell)) || STARTS_WITH_KEY.test(cells[0] ?? '');
  return { names, values, verdict: isRow || values > names ? 'data' : names > 0 ? 'header' : 'unknown' };
}

/** A code such as SKU-001 is of a kind with those that differ from it only in their digits. */
function kindOf(cell: string): string | undefined {
  if (cell.length > 200) return /^[[({]/.test(cell) ? 'list' : undefined;
  const kind = KINDS.find(([, pattern]) => pattern.test(cell))?.[0];
  return kind ?? (/^\S*\d\S*$/.test(cell) ? cell.replace(/\d+/g, '0') : undefined);
}
