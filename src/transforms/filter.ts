import { type RecordBatch, Vector } from 'apache-arrow';
import { compareNumber } from 'lossless-json';
import { dataOf, keepRows } from '../data/batches';
import { type Column, findColumn, typeName } from '../data/columns';
import { valueReader } from '../data/read';
import { JobError } from '../job/errors';
import type { TransformSpec } from '../job/transforms';
import type { Transform } from './transform';

const USER = 'The filter transform';
const DECIMAL = /^-?\d+(\.\d+)?([eE][+-]?\d+)?$/;

type Spec = TransformSpec<'filter'>;
type Value = string | number | boolean;
/** What a column holds in one row. */
type Cell = Value | bigint;

/** Each takes the sign of "cell minus value", which is NaN where the two have no order. */
const ORDERS: Partial<Record<Spec['op'], (sign: number) => boolean>> = {
  '<': (sign) => sign < 0,
  '<=': (sign) => sign <= 0,
  '>': (sign) => sign > 0,
  '>=': (sign) => sign >= 0,
};

export function filterTransform(spec: Spec): Transform<null> {
  function compile(column: Column): (batch: RecordBatch) => RecordBatch {
    const { keepsNull, passes } = testFor(spec, column);
    return (batch) => {
      const data = dataOf(batch, column.name);
      const cellAt = valueReader(column, data);
      return keepRows(batch, (row) => (data.getValid(row) ? passes(cellAt(row) as Cell) : keepsNull));
    };
  }

  return {
    async plan(input, sample) {
      const column = findColumn(input.columns, spec.field, USER);
      const filter = compile(column);
      checkHoldsNumbers({ ...spec, field: column.name }, sample);
      return { output: input, settings: null, sample: filter(sample), reads: [column.name] };
    },

    async open(input) {
      const filter = compile(findColumn(input.columns, spec.field, USER));
      return async (batch) => ({ batch: filter(batch) });
    },
  };
}

/** As in SQL, a null passes no test, except one that asks for it: `== null`, or `in` a list that holds null. */
function testFor({ op, value }: Spec, column: Column): { keepsNull: boolean; passes(cell: Cell): boolean } {
  const needsList = op === 'in' || op === 'not in';
  if (needsList !== Array.isArray(value)) {
    throw refusal(needsList ? `needs a list as the value of \`${op}\`.` : `needs one value for \`${op}\`, not a list.`);
  }
  const given = [value].flat();
  const values = given.filter((each) => each !== null).map((each) => asCell(each, column));
  const isText = column.type === 'VarChar';

  const order = ORDERS[op];
  if (order) {
    const [limit] = values;
    if (limit === undefined) throw refusal(`cannot use \`${op}\` with null. Use \`==\` or \`!=\`.`);
    const compare = isText ? compareText : compareCells;
    return { keepsNull: false, passes: (cell) => order(compare(cell, limit)) };
  }

  const wanted = op === '==' || op === 'in';
  const exact = new Set(values);
  const isListed = isText
    ? (cell: Cell) => exact.has(cell) || (exact.has(Number(cell)) && compareText(cell, Number(cell)) === 0)
    : (cell: Cell) => exact.has(cell);
  return { keepsNull: wanted && given.includes(null), passes: (cell) => isListed(cell) === wanted };
}

/** The job's value in the form that the column's cells have. */
function asCell(value: Value, column: Column): Cell {
  const mismatch = (remedy: string) =>
    refusal(`cannot compare "${column.name}" (${typeName(column)}) with ${JSON.stringify(value)}. ${remedy}`);
  const isRounded = Number.isInteger(value) && !Number.isSafeInteger(value);
  if (isRounded && column.type !== 'Float' && column.type !== 'Double') {
    throw mismatch('A number beyond 2^53 loses digits in a job: put it in quotes.');
  }

  switch (column.type) {
    case 'Bool':
      if (typeof value !== 'boolean') throw mismatch('Give true or false.');
      return value;
    case 'VarChar':
      if (typeof value === 'boolean') throw mismatch('Put the value in quotes.');
      return value;
    case 'Int8':
    case 'Int16':
    case 'Int32':
    case 'Float':
    case 'Double':
    case 'Int64':
    case 'UInt64': {
      if (!DECIMAL.test(String(value))) throw mismatch('Give a number.');
      if (column.type === 'Float') return Math.fround(Number(value));
      if (!column.type.endsWith('Int64')) return Number(value);
      if (/^-?\d+$/.test(String(value))) return BigInt(value);
      if (Math.abs(Number(value)) > Number.MAX_SAFE_INTEGER) throw mismatch('Write out its digits, in quotes.');
      return Number.isInteger(Number(value)) ? BigInt(Number(value)) : Number(value);
    }
    default:
      throw mismatch('Such a column can only be tested for null; a custom transform can do more.');
  }
}

function compareCells(cell: Cell, value: Cell): number {
  if (cell < value) return -1;
  if (cell > value) return 1;
  return Number.isNaN(cell) ? Number.NaN : 0;
}

/** Decimals are text in a batch, so two numbers compare as numbers, to the last digit. Other text goes by its bytes. */
function compareText(cell: Cell, value: Cell): number {
  const [left, right] = [String(cell), String(value)];
  if (DECIMAL.test(left) && DECIMAL.test(right)) return Number(left) - Number(right) || compareNumber(left, right);
  return typeof value === 'number' ? Number.NaN : Buffer.compare(Buffer.from(left), Buffer.from(right));
}

/** A number against dates or names would quietly match nothing. */
function checkHoldsNumbers({ field, value }: Spec, sample: RecordBatch): void {
  const number = [value].flat().find((each) => typeof each === 'number');
  const texts = [...new Vector([dataOf(sample, field)])].filter((cell) => typeof cell === 'string');
  if (number === undefined || texts.length === 0 || texts.some((text) => DECIMAL.test(text))) return;
  throw refusal(`compares "${field}" with the number ${number}, but that column holds text. Put the value in quotes.`);
}

function refusal(problem: string): JobError {
  return new JobError('BadInput', `${USER} ${problem}`);
}
