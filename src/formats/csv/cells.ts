import type { Data } from 'apache-arrow';
import { buildData } from '../../data/build';
import type { ColumnType } from '../../data/columns';
import { fitsInt64 } from '../../data/numbers';
import { valueReader } from '../../data/read';

/** A decimal mark. */
type Mark = 'point' | 'comma';
/** How a column's text becomes values. */
export type Reading = 'integer' | 'flag' | Mark;

export const TYPE_OF: Record<Reading, ColumnType> = {
  integer: 'Int64',
  flag: 'Bool',
  point: 'Double',
  comma: 'Double',
};

const MISSING = /^(|null|none|nan|na|n\/a|#n\/a|\\n)$/i;
const FLAG = /^(true|false)$/i;
const INTEGER = /^-?(0|[1-9]\d*)$/;
/** A leading zero or plus marks a code or a telephone number, which stays text. */
const CODE = /^[+0]\d+$/;
const INFINITE = /^-?inf(inity)?$/i;
const POINT = /^-?(?=\.?\d)(0|[1-9]\d*|[1-9]\d{0,2}([,'’\s]\d{3}){1,4})?(\.\d*)?([eE][+-]?\d+)?$/;
const COMMA = /^-?(?=,?\d)(0|[1-9]\d*|[1-9]\d{0,2}([.'’\s]\d{3}){1,4})?(,\d+)?([eE][+-]?\d+)?$/;
const GROUPING = { point: /[,'’\s]/g, comma: /[.'’\s]/g };
/** A column is plain text once this many more of its cells are words than numbers. */
const WORDS_TO_BE_SURE = 20;

const tidy = (cell: string) => cell.trim().replace(/^\u2212/, '-');

/** What all the cells of a column, in every file, say about its type. */
export class CellEvidence {
  /** Whether a cell says NULL, NA or the like. */
  hasMissing = false;
  private readonly fits = { int64: true, flag: true, point: true, comma: true };
  /** What some cell can only mean. */
  private readonly proves = { point: false, comma: false, thousandsComma: false };
  /** Whether, read with this mark, some number is written as a fraction. */
  private readonly hasFraction = { point: false, comma: false };
  private values = 0;
  private words = 0;
  /** The first number that its punctuation does not settle, such as 1,234, and the first cell that is no number. */
  private doubt?: { cell: string; place: string };
  private word?: { cell: string; place: string };

  add(cells: (string | null)[], delimiter: string, placeOf: (row: number) => string): void {
    const { fits, proves, hasFraction } = this;
    for (const [row, text] of cells.entries()) {
      if (!fits.flag && 2 * this.words - this.values > WORDS_TO_BE_SURE) return;
      const cell = tidy(text ?? '');
      if (MISSING.test(cell)) {
        this.hasMissing = true;
        continue;
      }
      this.values++;
      fits.flag &&= FLAG.test(cell);
      hasFraction.point ||= /[.ei]/i.test(cell);
      hasFraction.comma ||= /[,ei]/i.test(cell);

      // pandas writes 7.0 for the integers of a column that has gaps.
      const whole = cell.endsWith('.0') ? cell.slice(0, -2) : cell;
      const isInteger = INTEGER.test(whole);
      fits.int64 &&= isInteger && (whole.length < 19 || (whole.length < 21 && fitsInt64(BigInt(whole))));
      // A Double would round it.
      if (isInteger && !Number.isSafeInteger(Number(whole))) fits.point = fits.comma = false;
      if ((isInteger && whole === cell) || INFINITE.test(cell)) continue;

      const [isPoint, isComma] = [POINT.test(cell), COMMA.test(cell)];
      fits.point &&= isPoint;
      fits.comma &&= isComma;
      if (!isPoint && !isComma) {
        this.words++;
        if (!CODE.test(cell)) this.word ??= { cell, place: placeOf(row) };
        continue;
      }
      // Between commas, "2,5" may as well be a list; between semicolons, 1.234 may be a thousand.
      const isPlain = isPoint && !/[,'’\s]/.test(cell) && (delimiter !== ';' || !isComma || !cell.includes('.'));
      proves.point ||= isPoint && cell.includes('.') && (isPlain || !isComma);
      proves.comma ||= !isPoint && cell.includes(',') && (delimiter !== ',' || cell.includes('.'));
      proves.thousandsComma ||= isPoint && cell.includes(',') && cell.includes('.');
      if (!isPlain) this.doubt ??= { cell, place: placeOf(row) };
    }
  }

  /** Undefined for text. */
  reading(table: CellEvidence[]): Reading | undefined {
    if (this.values === 0) return undefined;
    if (this.fits.flag) return 'flag';
    const mark = this.mark(table);
    if (mark) return this.hasFraction[mark] ? mark : 'integer';
    return this.fits.int64 ? 'integer' : undefined;
  }

  /** Where this column leaves its decimal mark open, the table's other columns may settle it. */
  private mark(table: CellEvidence[]): Mark | undefined {
    const { fits, proves, doubt } = this;
    if (fits.point && (proves.point || !doubt)) return 'point';
    if (fits.comma && proves.comma) return 'comma';
    const shows = (mark: Mark) => table.some((each) => each.fits[mark] && each.proves[mark]);
    if (shows('point') === shows('comma')) return undefined;
    if (shows('comma')) return fits.comma ? 'comma' : undefined;
    const mayBeList = doubt?.cell.includes(',') && !table.some((each) => each.proves.thousandsComma);
    return fits.point && !mayBeList ? 'point' : undefined;
  }

  /** For a column of text that is mostly numbers, completes "The column stays text, because …". */
  whyText(): string | undefined {
    const odd = this.word ?? this.doubt;
    if (!odd || 2 * this.words >= this.values) return undefined;
    const problem = this.word
      ? 'is not a number. If it should be, correct the cell or remove its row.'
      : 'can be read in two ways. For numbers, save them with a decimal point, no thousands separator, and commas between cells.';
    return `"${odd.cell.slice(0, 40)}" at ${odd.place} ${problem}`;
  }
}

export function readCells(data: Data, reading: Reading): Data {
  const read = valueReader({ type: 'VarChar' }, data);
  const values = Array.from({ length: data.length }, (_, row) => {
    const cell = tidy((read(row) as string | null) ?? '');
    if (MISSING.test(cell)) return null;
    if (reading === 'integer') return BigInt(cell.replace(/\.0$|[^\d-]/g, ''));
    if (reading === 'flag') return cell.toLowerCase() === 'true';
    if (INFINITE.test(cell)) return cell.startsWith('-') ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
    return Number(cell.replace(GROUPING[reading], '').replace(',', '.'));
  });
  return buildData({ type: TYPE_OF[reading] }, values);
}
