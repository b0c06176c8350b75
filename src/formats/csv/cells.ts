import type { Data } from 'apache-arrow';
import { buildData } from '../../data/build';
import type { ColumnType } from '../../data/columns';
import { fitsInt64, losesDigits } from '../../data/numbers';
import { valueReader } from '../../data/read';
import type { CsvOptions } from '../../job/files-source';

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

/** What exporters write for a number that is not there. */
export const MISSING = /^(|null|none|nan|na|n\/a|#n\/a|\\n)$/i;
const FLAG = /^(true|false)$/i;
const INTEGER = /^-?(0|[1-9]\d*)$/;
/** A leading zero or plus marks a code or a telephone number, which stays text. */
const CODE = /^[+0]\d+$/;
const IP_ADDRESS = /^((25[0-5]|2[0-4]\d|1?\d?\d)(\.(?=\d)|$)){4}$/;
/** Groups of digits that are as likely a telephone number. */
const GROUPED_CODE = /^\d{3}([.\s]\d{3}){2,}$/;
/** How Excel saves an integer of 12 digits or more in a cell of the format General. */
const SHORTENED = /^\d[.,]\d{4,5}E\+1[1-9]$/;
const WITH_UNIT = /^(-?\p{Sc}\s?-?\d[\d.,]*|-?\d[\d.,]*\s?[\p{Sc}%])$/u;
const PLAIN = /^(true|false|0|-?[1-9]\d*)$/;
const INFINITE = /^-?inf(inity)?$/i;
const POINT = /^-?(?=\.?\d)(0|[1-9]\d*|[1-9]\d{0,2}([,'’\s]\d{3}){1,4})?(\.\d*)?([eE][+-]?\d+)?$/;
const COMMA = /^-?(?=,?\d)(0|[1-9]\d*|[1-9]\d{0,2}([.'’\s]\d{3}){1,4})?(,\d+)?([eE][+-]?\d+)?$/;
const GROUPING = { point: /[,'’\s]/g, comma: /[.'’\s]/g };
/** A column is plain text once this many more of its cells are words than numbers. */
const WORDS_TO_BE_SURE = 20;

const tidy = (cell: string) => cell.trim().replace(/^\u2212/, '-');

const asPoint = (cell: string, mark: Mark) => cell.replace(GROUPING[mark], '').replace(',', '.');

/** Such as 12e450, which is more likely a hash. */
const isOutOfRange = (number: string) =>
  /[eE][+-]?\d{3}/.test(number) && /^[^eE]*[1-9]/.test(number) && [0, Infinity].includes(Math.abs(Number(number)));

/** What all the cells of a column, in every file, say about its type. Places are kept, and never cells. */
export class CellEvidence {
  /** Whether a cell says NULL, NA or the like. */
  hasMissing = false;
  /** Whether some cell would not be spelt the same once it had been a number or a boolean. */
  isRespelled = false;
  /** Where the first number is that a spreadsheet seems to have shortened. */
  shortened?: string;
  private readonly fits = { int64: true, flag: true, point: true, comma: true };
  /** What some cell can only mean. */
  private readonly proves = { point: false, comma: false, thousandsComma: false };
  /** Whether, read with this mark, some number is written as a fraction. */
  private readonly hasFraction = { point: false, comma: false };
  private values = 0;
  private words = 0;
  private groupedCodes = 0;
  private addresses = 0;
  private withUnit = 0;
  /** The first number that its punctuation does not settle, such as 1,234. */
  private doubt?: { hasComma: boolean; place: string };
  /** Where the first cell is that is no number, and the first that has too many digits. */
  private word?: string;
  private long?: string;

  constructor(private readonly declared: Pick<CsvOptions, 'decimal' | 'nulls'>) {}

  add(cells: (string | null)[], delimiter: string, placeOf: (row: number) => string): void {
    const { fits, proves, hasFraction } = this;
    for (const [row, text] of cells.entries()) {
      if (!fits.flag && 2 * this.words - this.values > WORDS_TO_BE_SURE) return;
      const cell = tidy(text ?? '');
      if (this.declared.nulls ? cell === '' : MISSING.test(cell)) {
        this.hasMissing = true;
        this.isRespelled ||= text !== null;
        continue;
      }
      this.values++;
      this.isRespelled ||= !PLAIN.test(text!) && text !== String(Number(cell));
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
        if (WITH_UNIT.test(cell)) this.withUnit++;
        if (!CODE.test(cell)) this.word ??= placeOf(row);
        continue;
      }
      if (IP_ADDRESS.test(cell)) this.addresses++;
      else if (GROUPED_CODE.test(cell)) this.groupedCodes++;
      if (SHORTENED.test(cell)) this.shortened ??= placeOf(row);
      const number = asPoint(cell, isPoint ? 'point' : 'comma');
      if (!isInteger && (losesDigits(number) || isOutOfRange(number))) this.long ??= placeOf(row);
      // Between commas, "2,5" may as well be a list; between semicolons, 1.234 may be a thousand.
      const isPlain = isPoint && !/[,'’\s]/.test(cell) && (delimiter !== ';' || !isComma || !cell.includes('.'));
      proves.point ||= isPoint && cell.includes('.') && (isPlain || !isComma);
      proves.comma ||= !isPoint && cell.includes(',') && (delimiter !== ',' || cell.includes('.'));
      proves.thousandsComma ||= isPoint && cell.includes(',') && cell.includes('.');
      if (!isPlain) this.doubt ??= { hasComma: cell.includes(','), place: placeOf(row) };
    }
  }

  /** Undefined for text. */
  reading(table: CellEvidence[]): Reading | undefined {
    if (this.values === 0) return undefined;
    if (this.fits.flag) return 'flag';
    if (this.long || this.addresses === this.values) return undefined;
    const mark = this.mark(table);
    if (mark) return this.hasFraction[mark] ? mark : 'integer';
    return this.fits.int64 ? 'integer' : undefined;
  }

  /** Where this column leaves its decimal mark open, the table's other columns may settle it. */
  private mark(table: CellEvidence[]): Mark | undefined {
    const { fits, proves, doubt } = this;
    const declared = this.declared.decimal && (this.declared.decimal === '.' ? 'point' : 'comma');
    if (declared) return fits[declared] ? declared : undefined;
    if (this.groupedCodes + this.addresses === this.values) return undefined;
    if (fits.point && (proves.point || !doubt)) return 'point';
    if (fits.comma && proves.comma) return 'comma';
    const shows = (mark: Mark) => table.some((each) => each.fits[mark] && each.proves[mark]);
    if (shows('point') === shows('comma')) return undefined;
    if (shows('comma')) return fits.comma ? 'comma' : undefined;
    const mayBeList = doubt?.hasComma && !table.some((each) => each.proves.thousandsComma);
    return fits.point && !mayBeList ? 'point' : undefined;
  }

  /** For a column of text that is mostly numbers, completes "The column stays text, because …". */
  whyText(): string | undefined {
    const { word, long, doubt } = this;
    if (2 * this.withUnit > this.values) {
      return `its numbers have a currency or percent sign, first at ${word}. To compare them as numbers, export them without it.`;
    }
    if (2 * this.words >= this.values || this.addresses > 0) return undefined;
    if (word) {
      return `the cell at ${word} is not a number. If it stands for none, list it in the source's \`csv.nulls\`; otherwise correct it or remove its row.`;
    }
    if (long) return tooManyDigits(long);
    if (!doubt || this.words > 0) return undefined;
    if (this.declared.decimal) return `the cell at ${doubt.place} or a later one does not fit \`csv.decimal\`.`;
    return `the cell at ${doubt.place} can be read in two ways. For numbers with a decimal point, set \`csv: { decimal: "." }\`. For a decimal comma, set \`csv: { decimal: "," }\`.`;
  }
}

export function tooManyDigits(place: string): string {
  return `the number at ${place} has more digits than a Double holds. To round it, give its field \`type: Double\` in the sink's \`schema\`.`;
}

/** Cells as numbers or booleans. */
export function readCells(data: Data, reading: Reading): Data {
  const read = valueReader({ type: 'VarChar' }, data);
  const values = Array.from({ length: data.length }, (_, row) => {
    const cell = data.getValid(row) ? tidy(read(row) as string) : '';
    if (MISSING.test(cell)) return null;
    if (reading === 'integer') return BigInt(cell.replace(/\.0$|[^\d-]/g, ''));
    if (reading === 'flag') return cell.toLowerCase() === 'true';
    if (INFINITE.test(cell)) return cell.startsWith('-') ? Number.NEGATIVE_INFINITY : Number.POSITIVE_INFINITY;
    return Number(asPoint(cell, reading));
  });
  return buildData({ type: TYPE_OF[reading] }, values);
}
