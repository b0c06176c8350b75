import type { RecordBatch } from 'apache-arrow';
import { keepRows } from '../../data/batches';
import type { Column } from '../../data/columns';
import { futureKeys, inPages } from '../../data/keys';
import type { Field, Selection, Session } from './dialect';
import { CharsetMismatch } from './errors';
import { isInteger, narrowed } from './select';

const KEYS_IN_A_PAGE = 1000;
/** With many more conditions, an optimiser gives up the index. */
const TUPLES_IN_A_PAGE = 200;

/** By the kind of a field's literals, the keys that it can have. The server would refuse or misread any other. */
const POSSIBLE_KEYS: Record<string, RegExp> = {
  number: /^-?\d+(\.\d+)?$/,
  decimal: /^(-?\d+(\.\d+)?|-?Infinity|NaN)$/,
  uuid: /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/,
  bytes: /^[\w+/=]*$/,
  text: /^/,
};

/** Whether each key in `keyField` stands for one value of `field`, which a literal can name. */
export function canReadByKeys(field: Field, keyField?: Pick<Column, 'type'>): boolean {
  if (isInteger(field)) return true;
  const isTime = field.form === 'date' || field.form === 'datetime' || field.form === 'timestamp';
  return !isTime && Object.hasOwn(POSSIBLE_KEYS, field.literal ?? '') && keyField?.type !== 'Int64';
}

export async function* readByKeys(
  session: Session,
  { fields, all }: { fields: Field[]; all: Selection },
  field: Field,
  keys: string[],
): AsyncIterable<RecordBatch> {
  const { column, literal } = field;
  const possible = [...new Set(keys)].filter((key) => POSSIBLE_KEYS[literal!]!.test(key));

  async function* fetch(page: string[], asBytes: boolean) {
    const wanted = new Set<string | null>(page);
    const values = literal === 'bytes' ? page.map((key) => Buffer.from(key, 'base64').toString('hex')) : page;
    for await (const { batch } of session.rows(fields, narrowed(all, session.dialect.anyOf(field, values, asBytes)))) {
      // A collation may match "a" with "A", and those are two keys.
      const found = futureKeys(batch, column, { name: column.name, type: 'VarChar', nullable: false });
      const kept = keepRows(batch, (row) => wanted.has(found[row]!));
      if (kept.numRows > 0) yield kept;
    }
  }

  for (const page of inPages(possible, KEYS_IN_A_PAGE)) {
    try {
      yield* fetch(page, false);
    } catch (error) {
      if (!(error instanceof CharsetMismatch) || literal !== 'text') throw error;
      yield* fetch(page, true);
    }
  }
}

export async function* readByTuples(
  session: Session,
  { fields, all }: { fields: Field[]; all: Selection },
  key: Field[],
  tuples: string[][],
): AsyncIterable<RecordBatch> {
  const possible = tuples.filter((tuple) => key.every(({ literal }, at) => POSSIBLE_KEYS[literal!]!.test(tuple[at]!)));
  const isRow = (tuple: string[]) => key.map((field, at) => session.dialect.anyOf(field, [tuple[at]!], false));
  for (let start = 0; start < possible.length; start += TUPLES_IN_A_PAGE) {
    const page = possible.slice(start, start + TUPLES_IN_A_PAGE).map((tuple) => `(${isRow(tuple).join(' AND ')})`);
    for await (const { batch } of session.rows(fields, narrowed(all, `(${page.join(' OR ')})`))) yield batch;
  }
}
