import type { Data } from 'apache-arrow';
import { buildData } from '../../data/build';
import type { ColumnType } from '../../data/columns';
import { fitsInt64 } from '../../data/numbers';
import { valueReader } from '../../data/read';

/** How a column's text becomes values. `point` and `comma` are numbers, by their decimal mark. */
export type Reading = 'integer' | 'flag' | 'point' | 'comma';

export const TYPE_OF: Record<Reading, ColumnType> = {
  integer: 'Int64',
  flag: 'Bool',
  point: 'Double',
  comma: 'Double',
};

const MISSING = /^(|null|none|nan|na|n\/a|#n\/a|\\n)$/i;
const FLAG = /^(true|false)$/i;
/** A leading zero or plus marks a code or a telephone number, which stays text. */
const INTEGER = /^-?(0|[1-9]\d*)$/;
const INFINITE = /^-?inf(inity)?$/i;
const POINT = /^-?(?=\.?\d)(0|[1-9]\d*|[1-9]\d{0,2}([,'’ \u00a0\u202f]\d{3})+)?(\.\d*)?([eE][+-]?\d+)?$/;
const COMMA = /^-?(?=,?\d)(0|[1-9]\d*|[1-9]\d{0,2}([.'’ \u00a0\u202f]\d{3})+)?(,\d+)?([eE][+-]?\d+)?$/;
const GROUPING = { point: /[,'’\s]/g, comma: /[.'’\s]/g };

const tidy = (cell: string) => cell.trim().replace(/^\u2212/, '-');

/** What all the cells of a column, in every file, say about its type. */
export class CellEvidence {
  private readonly fits = { integer: true, flag: true, point: true, comma: true };
  /** Whether some cell can only have this decimal mark. */
  private readonly proves = { point: false, comma: false };
  private hasValue = false;
  /** Whether a cell says NULL, NA or the like. */
  hasMissing = false;
  /** The first cell that its punctuation alone does not settle, such as 1,234. */
  doubt?: { cell: string; place: string };

  add(cells: (string | null)[], delimiter: string, placeOf: (row: number) => string): void {
    const { fits, proves } = this;
    for (const [row, text] of cells.entries()) {
      if (text === null) continue;
      if (!fits.integer && !fits.flag && !fits.point && !fits.comma) return;
      const cell = tidy(text);
      if (MISSING.test(cell)) {
        this.hasMissing = true;
        continue;
      }
      this.hasValue = true;
      fits.flag &&= FLAG.test(cell);
      if (INTEGER.test(cell)) {
        // Beyond 15 digits a Double would not be exact.
        if (cell.length > 15 && !Number.isSafeInteger(Number(cell))) fits.point = fits.comma = false;
        fits.integer &&= cell.length < 19 || (cell.length < 21 && fitsInt64(BigInt(cell)));
        continue;
      }
      fits.integer = false;
      if (INFINITE.test(cell)) continue;
      const [isPoint, isComma] = [POINT.test(cell), COMMA.test(cell)];
      fits.point &&= isPoint;
      fits.comma &&= isComma;
      // Between commas, "2,5" may as well be a list; between semicolons, 1.234 may be a thousand.
      const isPlain = isPoint && !/[,'’\s]/.test(cell) && (delimiter !== ';' || !isComma || !cell.includes('.'));
      const showsPoint = isPoint && cell.includes('.') && (isPlain || !isComma);
      const showsComma = isComma && !isPoint && cell.includes(',') && (delimiter !== ',' || cell.includes('.'));
      proves.point ||= showsPoint;
      proves.comma ||= showsComma;
      if (!isPlain && (isPoint || isComma)) this.doubt ??= { cell, place: placeOf(row) };
    }
  }

  /** Undefined for text. Where this column leaves the decimal mark open, the table's other columns may settle it. */
  reading(table: CellEvidence[]): Reading | undefined {
    const { fits, proves } = this;
    if (!this.hasValue) return undefined;
    if (fits.integer) return 'integer';
    if (fits.flag) return 'flag';
    if (fits.point && (proves.point || !this.doubt)) return 'point';
    if (fits.comma && proves.comma) return 'comma';
    const marks = (['point', 'comma'] as const).filter((mark) =>
      table.some((each) => each.fits[mark] && each.proves[mark]),
    );
    const [mark] = marks;
    // With decimal points, "100,200" may still be a list.
    return mark && marks.length === 1 && fits[mark] && (mark === 'comma' || !this.doubt?.cell.includes(','))
      ? mark
      : undefined;
  }

  get looksNumeric(): boolean {
    return this.fits.point || this.fits.comma;
  }
}

export function readCells(data: Data, reading: Reading): Data {
  const read = valueReader({ type: 'VarChar' }, data);
  const values = Array.from({ length: data.length }, (_, row) => {
    const cell = tidy((read(row) as string | null) ?? '');
    if (MISSING.test(cell)) return null;
    if (reading === 'integer') return BigInt(cell);
    if (reading === 'flag') return cell.toLowerCase() === 'true';
    if (INFINITE.test(cell)) return cell.startsWith('-') ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
    return Number(cell.replace(GROUPING[reading], '').replace(',', '.'));
  });
  return buildData({ type: TYPE_OF[reading] }, values);
}
