import type { Data, RecordBatch } from 'apache-arrow';
import {
  type BadRow,
  batchBytes,
  dataBytes,
  dataFromValues,
  dataOf,
  dropBadRows,
  entriesOf,
  makeBatch,
  nullData,
  take,
} from '../data/batches';
import { cast } from '../data/cast';
import { type Column, DYNAMIC_COLUMN, PARTITION_COLUMN } from '../data/columns';
import { concatBatches } from '../data/concat';
import { batchFromRows, columnsFromRows } from '../data/from-rows';
import { jsonWriter } from '../data/json';
import { JobError } from '../job/errors';
import type { FieldMapping, SinkPlan } from './sink';

/** Milvus refuses a whole request for one JSON value over this size. */
const MAX_JSON_BYTES = 65_536;
const MAX_ROW_BYTES = 16 * 1024 * 1024;

/** Turns columns into the sink's fields, and takes out every row that would sink a batch or an import. */
export function conform(batch: RecordBatch, plan: SinkPlan): { batch: RecordBatch; bad: BadRow[] } {
  // Files hold whatever the rows do.
  if (plan.via === 'files') {
    return { batch: makeBatch(plan.mapping.map(({ field }) => [field.name, dataOf(batch, field.name)])), bad: [] };
  }
  const problems: BadRow[][] = [];
  const fields = plan.mapping.map((mapping): [string, Data] => {
    const field = { ...mapping.field, default: mapping.default ?? mapping.field.default };
    const { data, bad } = valuesFor(mapping, batch);
    const filled = field.default === undefined ? data : withDefault(data, field);
    problems.push(bad, nullRows(filled, field, field.name === plan.key?.name));
    return [field.name, filled];
  });
  const conformed = makeBatch([...fields, ...entriesOf(batch).filter(([name]) => name === PARTITION_COLUMN)]);
  const bad = [...problems.flat(), ...largeRows(conformed)];
  return { batch: dropBadRows(conformed, bad), bad };
}

/** A field's default as a column of one row. */
export function defaultData(field: Column): Data {
  const rows = [{ value: field.default }];
  const columns = columnsFromRows(rows);
  const { data, bad } = cast(dataOf(batchFromRows(rows, columns), 'value'), columns[0]!, field);
  if (bad[0]) throw new JobError('BadInput', `The default of the field "${field.name}" ${bad[0].reason}.`);
  return data;
}

function valuesFor({ field: stored, from, extras }: FieldMapping, batch: RecordBatch): { data: Data; bad: BadRow[] } {
  const field = stored.type === 'JSON' ? { ...stored, maxLength: MAX_JSON_BYTES } : stored;
  if (field.name === DYNAMIC_COLUMN) {
    const { data, bad } = cast(dynamicData(batch, from, extras ?? []), field, field);
    return { data, bad: [...(from ? nonObjects(dataOf(batch, from.name), from) : []), ...bad] };
  }
  if (from) return cast(dataOf(batch, from.name), from, field);
  return { data: nullData(field, batch.numRows), bad: [] };
}

function nonObjects(data: Data, column: Column): BadRow[] {
  const write = jsonWriter({ ...column, type: 'JSON' }, data);
  const isObject = (row: number) => !data.getValid(row) || /^\s*\{/.test(write(row));
  return rowsWhere(data.length, DYNAMIC_COLUMN, (row) => !isObject(row) && 'is not a JSON object');
}

function dynamicData(batch: RecordBatch, own: Column | undefined, extras: Column[]): Data {
  const given = own && dataOf(batch, own.name);
  if (given?.nullCount === 0 && extras.length === 0) return given;

  const writers = extras.map((column) => {
    const data = dataOf(batch, column.name);
    const [name, write] = [JSON.stringify(column.name), jsonWriter(column, data)];
    return (row: number) => (data.getValid(row) ? `${name}:${write(row)}` : '');
  });
  if (given) {
    const write = jsonWriter({ ...own, type: 'JSON' }, given);
    writers.unshift((row) => (given.getValid(row) ? write(row).trim().slice(1, -1).trim() : ''));
  }
  const objects = Array.from({ length: batch.numRows }, (_, row) => {
    const members = writers.map((write) => write(row));
    return `{${members.filter(Boolean).join(',')}}`;
  });
  return dataFromValues({ type: 'JSON' }, objects);
}

/** Applied here and not by the server, so that old servers have defaults too and receipts hash what is stored. */
function withDefault(data: Data, field: Column): Data {
  if (data.nullCount === 0) return data;
  const both = concatBatches([makeBatch([['value', data]]), makeBatch([['value', defaultData(field)]])]);
  const rows = Int32Array.from({ length: data.length }, (_, row) => (data.getValid(row) ? row : data.length));
  return take(dataOf(both, 'value'), rows);
}

function nullRows(data: Data, field: Column, isKey: boolean): BadRow[] {
  if (field.nullable || data.nullCount === 0) return [];
  const remedy = isKey ? 'a key' : `this field; set \`schema: { ${field.name}: { default: … } }\` in the sink`;
  return rowsWhere(
    data.length,
    field.name,
    (row) => !data.getValid(row) && `is null, which Milvus refuses for ${remedy}`,
  );
}

function largeRows(batch: RecordBatch): BadRow[] {
  if (batchBytes(batch) <= MAX_ROW_BYTES) return [];
  const reason = `makes the row larger than the limit of ${MAX_ROW_BYTES / 2 ** 20} MB`;
  const bytesSoFar = new Float64Array(batch.numRows);
  return entriesOf(batch).flatMap(([name, data]) =>
    rowsWhere(batch.numRows, name, (row) => {
      bytesSoFar[row]! += dataBytes(data, row, row + 1);
      return bytesSoFar[row]! > MAX_ROW_BYTES && reason;
    }),
  );
}

function rowsWhere(length: number, field: string, problem: (row: number) => string | false): BadRow[] {
  const bad: BadRow[] = [];
  for (let row = 0; row < length; row++) {
    const reason = problem(row);
    if (reason) bad.push({ row, field, reason });
  }
  return bad;
}
