import { type RecordBatch, Vector } from 'apache-arrow';
import { type BadRow, dataOf, keepRows } from '../../data/batches';
import { type Column, findColumn, typeName } from '../../data/columns';
import { valueReader } from '../../data/read';
import { JobError } from '../../job/errors';
import type { TransformSpec } from '../../job/transforms';
import type { Transform } from '../transform';
import { parseAmount } from './amounts';
import { dateStyle } from './dates';
import { DECIMAL, type Doubt, dateDoubt, textComparer, textMatcher } from './text';

const USER = 'The filter transform';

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
  function compile(column: Column): (batch: RecordBatch) => { batch: RecordBatch; bad: BadRow[] } {
    const { keepsNull, passes } = testFor(spec, column);
    return (batch) => {
      const data = dataOf(batch, column.name);
      const cellAt = valueReader(column, data);
      const bad: BadRow[] = [];
      const kept = keepRows(batch, (row) => {
        const outcome = data.getValid(row) ? passes(cellAt(row) as Cell) : keepsNull;
        if (typeof outcome === 'object') bad.push({ row, field: column.name, reason: outcome.reason });
        return outcome === true;
      });
      return { batch: kept, bad };
    };
  }

  return {
    async plan(input, sample) {
      const column = findColumn(input.columns, spec.field, USER);
      const { batch, bad } = compile(column)(sample);
      if (bad[0]) throw doubtful(column.name, bad[0]);
      checkHoldsNumbers({ ...spec, field: column.name }, sample);
      return { output: input, settings: null, sample: batch, reads: [column.name] };
    },

    async open(input) {
      const filter = compile(findColumn(input.columns, spec.field, USER));
      return async (batch) => filter(batch);
    },
  };
}

/** As in SQL, a null passes no test, except one that asks for it: `== null`, or `in` a list that holds null. */
function testFor({ op, value }: Spec, column: Column): { keepsNull: boolean; passes(cell: Cell): boolean | Doubt } {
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
    if (!isText) return { keepsNull: false, passes: (cell) => order(compareCells(cell, limit)) };
    const compare = textComparer(limit as string | number);
    return { keepsNull: false, passes: (cell) => unlessDoubt(compare(cell as string), order) };
  }

  const wanted = op === '==' || op === 'in';
  const exact = new Set(values);
  const isListed = isText ? textMatcher(values as (string | number)[]) : (cell: Cell) => exact.has(cell);
  return {
    keepsNull: wanted && given.includes(null),
    passes: (cell) => unlessDoubt(isListed(cell as string), (listed) => listed === wanted),
  };
}

function unlessDoubt<Result extends number | boolean>(outcome: Result | Doubt, test: (result: Result) => boolean) {
  return typeof outcome === 'object' ? outcome : test(outcome);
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

/** A number against dates or names would quietly match nothing. */
function checkHoldsNumbers({ field, op, value }: Spec, sample: RecordBatch): void {
  const number = [value].flat().find((each) => typeof each === 'number');
  const texts = [...new Vector([dataOf(sample, field)])].filter((cell) => typeof cell === 'string');
  if (number === undefined || texts.length === 0 || texts.some((text) => DECIMAL.test(text) || parseAmount(text)))
    return;
  const problem = `compares "${field}" with the number ${number}, but that column holds text.`;
  const style = texts.map(dateStyle).find((each) => each !== undefined);
  if (style) throw refusal(`${problem} It ${dateDoubt(style).reason}.`);
  const remedy = ORDERS[op]
    ? 'To compare numbers, put a custom transform before the filter that makes numbers of it.'
    : 'Write the value in quotes, exactly as the column does.';
  throw refusal(`${problem} ${remedy}`);
}

function doubtful(field: string, { reason }: Doubt): JobError {
  return refusal(`cannot test "${field}", which ${reason}.`);
}

function refusal(problem: string): JobError {
  return new JobError('BadInput', `${USER} ${problem}`);
}
