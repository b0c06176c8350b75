import type { Data, RecordBatch } from 'apache-arrow';
import {
  type BadRow,
  batchBytes,
  dataBytes,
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
import { JSON_VALUES, valuesOfKey } from '../data/dynamic-keys';
import { batchFromRows, columnsFromRows } from '../data/from-rows';
import { respell } from '../data/text-types';
import { JobError } from '../job/errors';
import { schemaYaml } from '../job/yaml';
import { dynamicData } from './dynamic-field';
import { cutTexts, type Notice, respelledKeys, zeroVectors } from './notices';
import { withRemedy } from './remedies';
import type { FieldMapping, SinkPlan } from './sink';

/** Milvus refuses a whole request for one JSON value over this size. */
const MAX_JSON_BYTES = 65_536;
const MAX_ROW_BYTES = 16 * 1024 * 1024;

interface Values {
  data: Data;
  bad: BadRow[];
}

/** Turns columns into the sink's fields, and takes out every row that would sink a batch or an import. */
export function conform(batch: RecordBatch, plan: SinkPlan): { batch: RecordBatch; bad: BadRow[]; notices: Notice[] } {
  // Files hold whatever the rows do.
  if (plan.via === 'files') {
    const fields = makeBatch(plan.mapping.map(({ field }) => [field.name, dataOf(batch, field.name)]));
    return { batch: fields, bad: [], notices: [] };
  }
  const problems: BadRow[][] = [];
  const notices: Notice[] = [];
  const fields = plan.mapping.map((mapping): [string, Data] => {
    const { field, from } = mapping;
    const isKey = field.name === plan.key?.name;
    const values = valuesFor(mapping, batch, plan);
    const filled = withDefault(values.data, mapping);
    const spelled = field.milvus?.textOf ? respell(field, filled) : { data: filled, bad: [] };
    const { data } = spelled;
    problems.push(
      values.bad.map((bad) => withRemedy(bad, mapping, isKey)),
      spelled.bad,
      nullRows(data, field, isKey),
    );
    if (values.notice) notices.push(values.notice);
    if (isKey && from) notices.push(respelledKeys(dataOf(batch, from.name), from, field));
    if (mapping.isCosine) notices.push(zeroVectors(data, field));
    return [field.name, data];
  });
  const conformed = makeBatch([...fields, ...entriesOf(batch).filter(([name]) => name === PARTITION_COLUMN)]);
  const bad = [...problems.flat(), ...largeRows(conformed)];
  return { batch: dropBadRows(conformed, bad), bad, notices: aboutGoodRows(notices, bad) };
}

function aboutGoodRows(notices: Notice[], bad: BadRow[]): Notice[] {
  const badRows = new Set(bad.map(({ row }) => row));
  return notices
    .map(({ text, rows }) => ({ text, rows: rows.filter((row) => !badRows.has(row)) }))
    .filter(({ rows }) => rows.length > 0);
}

/** A field's default as a column of one row. */
export function defaultData(field: Column): Data {
  const rows = [{ value: field.default }];
  const columns = columnsFromRows(rows);
  const { data, bad } = cast(dataOf(batchFromRows(rows, columns), 'value'), columns[0]!, field);
  if (bad[0]) throw new JobError('BadInput', `The default of the field "${field.name}" ${bad[0].reason}.`);
  return data;
}

function valuesFor(mapping: FieldMapping, batch: RecordBatch, plan: SinkPlan): Values & { notice?: Notice } {
  const field = mapping.field.type === 'JSON' ? { ...mapping.field, maxLength: MAX_JSON_BYTES } : mapping.field;
  if (field.name === DYNAMIC_COLUMN) {
    const built = dynamicData(batch, mapping, plan.kept ?? []);
    const { data, bad } = cast(built.data, field, field);
    return { data, bad: [...built.bad, ...bad] };
  }
  if (!mapping.truncates) return converted(mapping, batch, field);
  const { data, bad } = converted(mapping, batch, { ...field, maxLength: undefined });
  return { ...cutTexts(data, field), bad };
}

function converted({ from, takesDynamicKey }: FieldMapping, batch: RecordBatch, field: Column): Values {
  const own = from ? cast(dataOf(batch, from.name), from, field) : { data: nullData(field, batch.numRows), bad: [] };
  if (!takesDynamicKey || own.data.nullCount === 0) return own;
  const { data, bad } = cast(valuesOfKey(dataOf(batch, DYNAMIC_COLUMN), field.name), JSON_VALUES, field);
  return {
    data: fillNulls(own.data, data, (row) => row),
    bad: [...own.bad, ...bad.filter(({ row }) => !own.data.getValid(row))],
  };
}

/** Applied here and not by the server, so that old servers have defaults too and receipts hash what is stored. */
export function withDefault(data: Data, { field, default: value = field.default }: FieldMapping): Data {
  if (data.nullCount === 0 || value === undefined) return data;
  return fillNulls(data, defaultData({ ...field, default: value }), () => 0);
}

function fillNulls(data: Data, others: Data, otherRow: (row: number) => number): Data {
  const both = concatBatches([makeBatch([['value', data]]), makeBatch([['value', others]])]);
  const rows = new Int32Array(data.length).map((_, row) => (data.getValid(row) ? row : data.length + otherRow(row)));
  return take(dataOf(both, 'value'), rows);
}

function nullRows(data: Data, field: Column, isKey: boolean): BadRow[] {
  if (field.nullable || data.nullCount === 0) return [];
  const remedy = isKey ? 'a key' : `this field; set ${schemaYaml([field.name, { default: '…' }])} in the sink`;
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
