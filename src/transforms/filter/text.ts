import { compareNumber } from 'lossless-json';
import { type Amount, decimalOf, markOf, parseAmount, unitOf, writeLike } from './amounts';
import { compareTimes, type DateStyle, dateStyle } from './dates';

export const DECIMAL = /^-?\d+(\.\d+)?([eE][+-]?\d+)?$/;

/** Why a cell cannot be tested. It completes "The field …", and quotes no cell. */
export interface Doubt {
  reason: string;
}

/** Gives the sign of "cell minus value", which is NaN where the two have no order. */
export function textComparer(value: string | number): (cell: string) => number | Doubt {
  const written = String(value);
  const style = typeof value === 'string' ? dateStyle(value) : undefined;
  const isDecimal = DECIMAL.test(written);
  const amount = parseAmount(written);
  // A list or an address may also be digits between commas or dots.
  const isAmount = amount && (unitOf(amount) !== '' || isDecimal || /^-?\d+,(\d\d?|\d{4,})$/.test(written));

  return (cell) => {
    // Decimals are text in a batch, so two numbers compare as numbers, to the last digit.
    if (isDecimal && DECIMAL.test(cell)) return compareDecimals(cell, written);
    const cellAmount = isAmount ? parseAmount(cell) : undefined;
    if (cellAmount) return compareAmounts(cellAmount, amount!, typeof value === 'number' ? written : undefined);
    if (typeof value === 'number') return Number.NaN;

    const cellStyle = style || /^\d/.test(value) ? dateStyle(cell) : undefined;
    if (cellStyle === 'other' || (cellStyle && style && cellStyle !== style)) return dateDoubt(cellStyle);
    return compareTimes(cell, value) ?? Buffer.compare(Buffer.from(cell), Buffer.from(value));
  };
}

/** Text equals text only when identical, and a number when it is that number. */
export function textMatcher(values: (string | number)[]): (cell: string) => boolean | Doubt {
  const exact = new Set(values);
  const number = values.find((value) => typeof value === 'number');
  const styles = new Set(values.flatMap((value) => (typeof value === 'string' && dateStyle(value)) || []));

  return (cell) => {
    if (exact.has(cell)) return true;
    if (number !== undefined && DECIMAL.test(cell)) {
      return exact.has(Number(cell)) && compareDecimals(cell, String(Number(cell))) === 0;
    }
    const amount = number !== undefined && parseAmount(cell);
    if (amount) {
      const example = JSON.stringify(writeLike(amount, String(number)));
      return { reason: `is not a plain number. Write the filter's value exactly as the column does, as in ${example}` };
    }
    const style = styles.size > 0 && dateStyle(cell);
    return style && !styles.has(style) ? dateDoubt(style) : false;
  };
}

export function dateDoubt(cellStyle: DateStyle): Doubt {
  const remedy =
    cellStyle === 'iso'
      ? `Write the filter's value as an ISO date in quotes, as in "2024-06-30"`
      : "Give both the column and the filter's value as ISO dates, as in 2024-06-30; a custom transform before the filter can rewrite the column";
  return { reason: `holds a date that cannot be compared with the value as it is written. ${remedy}` };
}

/** The value's decimal mark, where it shows one, decides how the cell is read. `number` is a value that was no text. */
function compareAmounts(cell: Amount, value: Amount, number?: string): number | Doubt {
  const mark = number === undefined ? markOf(value) : undefined;
  const [left, right] = [decimalOf(cell, mark), number ?? decimalOf(value, markOf(value) ?? markOf(cell))];
  const example = (mark?: '.' | ',') => JSON.stringify(writeLike(cell, right ?? '1000', mark));
  if (unitOf(cell) !== unitOf(value)) {
    const unit = unitOf(cell) ? `is an amount in ${unitOf(cell)}, and the value is not` : 'lacks the unit of the value';
    return { reason: `${unit}. If all the column's amounts are in one unit, set \`value: ${example()}\`` };
  }
  if (left !== undefined && right !== undefined) return compareDecimals(left, right);
  return {
    reason:
      "has a number whose decimal mark is in doubt. Write the filter's value with the column's decimal mark: " +
      `\`value: ${example('.')}\` or \`value: ${example(',')}\``,
  };
}

function compareDecimals(left: string, right: string): number {
  return Number(left) - Number(right) || compareNumber(left, right);
}
