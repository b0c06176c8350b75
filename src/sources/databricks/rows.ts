import * as arrow from 'apache-arrow';
import { entriesOf } from '../../data/batches';
import type { Column } from '../../data/columns';
import { batchFromArrow, columnsFromArrow, JSON_TEXT } from '../../data/from-arrow';
import { JobError } from '../../job/errors';
import { listOf, primitiveType } from '../spark-types';
import type { ResultColumn } from './statement';

const SPARK_VECTOR = 'STRUCT<TYPE:TINYINT,SIZE:INT,INDICES:ARRAY<INT>,VALUES:ARRAY<DOUBLE>>';

/** From the manifest, which unlike the Arrow schema is there for an empty result and true of arrays sent as text. */
export function columnsOf(result: ResultColumn[]): Column[] {
  const duplicate = result.find(({ name }, index) => result.findIndex((other) => other.name === name) !== index);
  if (duplicate)
    throw new JobError('BadInput', `The source has two columns named "${duplicate.name}". Rename one with AS.`);
  return columnsFromArrow(
    new arrow.Schema(result.map(({ name, type_text }) => new arrow.Field(name, typeOf(type_text), true))),
  );
}

/** An Arrow type that becomes the same column as this SQL type. */
function typeOf(sqlType: string): arrow.DataType {
  const text = sqlType.toUpperCase().replaceAll(' NOT NULL', '');
  if (text === 'VECTOR' || text.replace(/[\s`]/g, '') === SPARK_VECTOR) return listOf(new arrow.Float64());
  const element = /^ARRAY<(.*)>$/s.exec(text)?.[1];
  if (element) return listOf(typeOf(element));
  return /^(STRUCT|MAP|VARIANT)\b/.test(text) ? new arrow.Struct([]) : (primitiveType(text) ?? new arrow.Utf8());
}

/** A downloaded batch as our columns. Nested values come as Arrow's own types or as JSON text. */
export function batchOf(batch: arrow.RecordBatch, columns: Column[]): arrow.RecordBatch {
  const entries = entriesOf(batch);
  if (entries.length !== columns.length || entries.some(([name], index) => name !== columns[index]!.name))
    throw changedColumns();
  const fields = batch.schema.fields.map((field, index) => {
    const isJsonText = arrow.DataType.isUtf8(field.type) && columns[index]!.type === 'JSON';
    return isJsonText ? field.clone({ metadata: JSON_TEXT }) : field;
  });
  return batchFromArrow(new arrow.RecordBatch(new arrow.Schema(fields), batch.data), columns);
}

export function changedColumns(): JobError {
  return new JobError('BadData', "The source's columns changed while the job was planned. Run the job again.");
}
