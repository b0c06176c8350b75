import { isLosslessNumber } from 'lossless-json';
import type { Row } from '../../data/from-rows';

export const AS_RECORDS = 'From pandas, write it with `to_json(orient="records")`.';

/** Under which names APIs and exporters put a list of rows. */
const LIST_OF_ROWS = /^(data|records|items|results?|documents|docs|hits|values?|features|points|entities|vectors)$/i;

const isObject = (value: unknown): value is Row =>
  typeof value === 'object' && value !== null && !Array.isArray(value) && !isLosslessNumber(value);
const isNumber = (value: unknown) => typeof value === 'number' || isLosslessNumber(value);
const hasId = (row: Row) => Object.entries(row).some(([key, value]) => /^_?id$/i.test(key) && !Array.isArray(value));
const hasVector = (row: Row) =>
  Object.values(row).some((value) => Array.isArray(value) && value.length > 1 && value.every(isNumber));

/** Completes "Line 1 of the file …" for a file of one object that is more likely a whole table than a row. */
export function whyNotOneRow(object: Row): string | undefined {
  const reading = asTable(object);
  return (
    reading &&
    `starts the file's only object, which may be one row, or ${reading} If it is one row, set \`format: jsonl\`.`
  );
}

function asTable(object: Row): string | undefined {
  const values = Object.values(object).filter((value) => value !== null);
  if (values.length === 0) return undefined;
  if (holdsRows(object)) {
    return `a wrapper around a list of rows. For the rows, make that list the whole file, or put it at the top level under the key \`rows\`. ${AS_RECORDS}`;
  }
  const asObjects = `For a table, write one object for each row. ${AS_RECORDS}`;
  if (Object.keys(object).every((key) => /^\d+$/.test(key))) return `a table with a key for each row. ${asObjects}`;
  if (values.every(isObject)) return `a table with an object for each column or each key. ${asObjects}`;
  if (!values.every(Array.isArray)) return undefined;
  const isTable = values.length > 1 && values.every(({ length }) => length === values[0]!.length);
  return isTable || values.some(([first]) => Array.isArray(first)) ? `a table of lists. ${asObjects}` : undefined;
}

/** A row may have a list of objects too, such as its authors, but then it has an id or a vector of its own. */
function holdsRows(object: Row): boolean {
  if (hasVector(object)) return false;
  const members = [object, ...Object.values(object).filter(isObject)].flatMap((each) => Object.entries(each));
  return members.some(([key, list]) => {
    if (!Array.isArray(list) || !isObject(list[0])) return false;
    const isBare = Object.keys(object).length === 1;
    return hasId(object)
      ? hasVector(list[0])
      : isBare || LIST_OF_ROWS.test(key) || hasId(list[0]) || hasVector(list[0]);
  });
}
