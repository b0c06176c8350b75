import type { Data, RecordBatch } from 'apache-arrow';
import { dataOf, makeBatch } from '../data/batches';
import { viewAs } from '../data/bytes';
import { hasSameLayout } from '../data/cast';
import { arrowType, type Column, isVector } from '../data/columns';
import { elementsOf } from '../data/convert';
import { batchFromArrow, columnsFromArrow } from '../data/from-arrow';
import { columnsFromRows, dataFromAnyValues, type Row } from '../data/from-rows';
import { isHalf } from '../data/half';
import { withVectorHints } from '../data/infer';
import { stringifyJson, whyNotJson } from '../data/json';

/** What a custom transform returns. */
export type Result = RecordBatch | Row[];

type Misfit = (column: Column) => Error;

export function rowCount(result: Result): number {
  return Array.isArray(result) ? result.length : result.numRows;
}

export function namesOf(result: Result): Set<string> {
  if (!Array.isArray(result)) return new Set(result.schema.fields.map((field) => field.name));
  const names = new Set<string>();
  for (const row of result) for (const name of Object.keys(row)) names.add(name);
  return names;
}

/** The result's columns. One that has the name of an input column, and values of its type, is that column. */
export function columnsOf(result: Result, input: Column[], misfit: Misfit): Column[] {
  const found = Array.isArray(result) ? columnsFromRows(result) : columnsFromArrow(result.schema);
  const batch = batchOf(result, found, misfit);
  return withVectorHints(found, batch).map((column) => {
    const old = input.find(({ name }) => name === column.name);
    const { nullCount, length } = dataOf(batch, column.name);
    if (!old || !isStill(old, result, column, length > 0 && nullCount === length)) return column;
    return {
      ...old,
      nullable: old.nullable || nullCount > 0,
      dim: isVector(old) || length === 0 ? old.dim : column.dim,
    };
  });
}

/** `misfit` makes the error for a column that cannot hold its values. It has no cause, which would quote a value. */
export function batchOf(result: Result, columns: Column[], misfit: Misfit): RecordBatch {
  return makeBatch(
    columns.map((column) => {
      try {
        return [column.name, dataFor(result, column)];
      } catch {
        throw misfit(column);
      }
    }),
  );
}

function dataFor(result: Result, column: Column): Data {
  const { name, type } = column;
  if (!Array.isArray(result)) {
    const data = dataOf(hasType(result, column) ? result : batchFromArrow(result, [column]), name);
    // An ES module gets its own copy of Arrow, whose types our copy would write as garbage.
    return data.clone(arrowType(column));
  }

  // A function is given JSON as text and half floats as their bits, and what it hands back so must mean the same.
  const values = result.map((row) => (Object.hasOwn(row, name) ? row[name] : null));
  if (type === 'JSON') return dataFromAnyValues({ ...column, type: 'VarChar' }, values.map(jsonText));
  return dataFromAnyValues(column, isHalf(type) ? values.map(bitsAsBytes) : values);
}

function jsonText(value: unknown): unknown {
  return value === null || value === undefined || (typeof value === 'string' && !whyNotJson(value))
    ? value
    : stringifyJson(value);
}

function bitsAsBytes(value: unknown): unknown {
  const bits = elementsOf(value);
  return bits instanceof Uint16Array ? viewAs(Uint8Array, bits) : value;
}

function hasType(batch: RecordBatch, column: Column): boolean {
  return String(dataOf(batch, column.name).type) === String(arrowType(column));
}

function isStill(old: Column, result: Result, found: Column, isAllNull: boolean): boolean {
  if (isAllNull || hasSameLayout(found, old) || (old.type === 'FloatVector' && found.dim === old.dim)) return true;
  if (!Array.isArray(result)) return hasType(result, old);

  // Plain values do not tell an Int32 from an Int64, so they keep any old type of their kind that holds them.
  if (old.type !== 'JSON' && kindOf(found) !== kindOf(old)) return false;
  try {
    dataFor(result, old);
    return true;
  } catch {
    return false;
  }
}

function kindOf({ type, elementType }: Pick<Column, 'type' | 'elementType'>): string {
  if (type === 'Array') return `list of ${kindOf({ type: elementType! })}`;
  if (type === 'Bytes' || isVector({ type })) return 'list of number';
  return ['VarChar', 'JSON', 'Bool'].includes(type) ? type : 'number';
}
