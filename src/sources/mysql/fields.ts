import type { Data, RecordBatch } from 'apache-arrow';
import { type FieldPacket, Types } from 'mysql2';
import { makeBatch } from '../../data/batches';
import type { Column, ColumnType } from '../../data/columns';
import { dataFromAnyValues } from '../../data/from-rows';
import { JobError } from '../../job/errors';
import { MAX_VARCHAR_BYTES } from '../../job/sinks';
import type { Field as SqlField } from '../sql/dialect';
import type { Values } from './link';
import { type LiteralKind, quoteName } from './sql';
import type { Settings, ZeroDates } from './url';

export interface Field extends SqlField {
  form?: 'date' | 'datetime' | 'timestamp' | 'bits' | 'flag' | 'geometry';
  literal?: LiteralKind;
}

const NOT_NULL = 1;
const UNSIGNED = 32;
const ENUM_OR_SET = 256 | 2048;
const BINARY_CHARSET = 63;

/** The signed and the unsigned type. */
const INTEGERS: Record<number, [ColumnType, ColumnType]> = {
  [Types.TINY]: ['Int8', 'Int16'],
  [Types.SHORT]: ['Int16', 'Int32'],
  [Types.YEAR]: ['Int16', 'Int16'],
  [Types.INT24]: ['Int32', 'Int32'],
  [Types.LONG]: ['Int32', 'Int64'],
  [Types.LONGLONG]: ['Int64', 'UInt64'],
};
const DATES: Record<number, Field['form']> = {
  [Types.DATE]: 'date',
  [Types.NEWDATE]: 'date',
  [Types.DATETIME]: 'datetime',
  [Types.TIMESTAMP]: 'timestamp',
};

/** `isStored` says that the field is a table's, whose length is a limit and not the server's estimate. */
export function fieldOf(packet: FieldPacket, { tinyIntIsBool }: Settings, isStored: boolean): Field {
  const { name, columnType = Types.NULL, columnLength = 0 } = packet;
  const flags = packet.flags as number;
  const field = (type: ColumnType, rest?: Omit<Field, 'column'>, details?: Partial<Column>): Field => ({
    column: { name, type, nullable: !(flags & NOT_NULL), ...details },
    ...rest,
  });

  if (columnType === Types.JSON || packet.extendedFormat === 'json') return field('JSON');
  if (columnType === Types.TINY && columnLength === 1 && tinyIntIsBool) return field('Bool', { form: 'flag' });
  const integers = INTEGERS[columnType];
  if (integers) return field(integers[flags & UNSIGNED ? 1 : 0], { literal: 'number' });
  // Even a NOT NULL column may hold a zero date, which is read as null.
  const form = DATES[columnType];
  if (form)
    return field('VarChar', { form, literal: 'text' }, { nullable: true, holds: form === 'date' ? form : 'timestamp' });
  switch (columnType) {
    case Types.FLOAT:
      return field('Float');
    case Types.DOUBLE:
      return field('Double');
    case Types.DECIMAL:
    case Types.NEWDECIMAL:
      return field('VarChar', { literal: 'number' }, { holds: 'decimal' });
    case Types.TIME:
      return field('VarChar', { literal: 'text' });
    case Types.BIT:
      return field(columnLength === 1 ? 'Bool' : columnLength < 64 ? 'Int64' : 'UInt64', { form: 'bits' });
    case Types.GEOMETRY:
      return field('VarChar', { form: 'geometry' });
    case Types.VECTOR:
      return field('Array', {}, { elementType: 'Float' });
    case Types.NULL:
      return field('VarChar');
  }
  if (flags & ENUM_OR_SET) return field('VarChar');
  if (packet.characterSet === BINARY_CHARSET) return field('Bytes', { literal: 'bytes' });
  const isLimited = isStored && columnLength > 0 && columnLength <= MAX_VARCHAR_BYTES;
  return field('VarChar', { literal: 'text' }, isLimited ? { maxLength: columnLength } : {});
}

export function selectList(fields: Field[]): string {
  const expressionOf = ({ column, form }: Field) => {
    const name = quoteName(column.name);
    if (form === 'bits') return `CAST(${name} AS UNSIGNED)`;
    if (form === 'flag') return `${name} <> 0`;
    return form === 'geometry' ? `ST_AsText(${name})` : name;
  };
  return fields.map(expressionOf).join(', ');
}

/** The rows that `selectList` fetched, as a batch. */
export function batchOf(fields: Field[], rows: Values[], zeroDates: ZeroDates): RecordBatch {
  const dataAt = (field: Field, at: number): Data => {
    const { column, form } = field;
    const isDate = form === 'date' || form === 'datetime' || form === 'timestamp';
    const values = rows.map((row) =>
      isDate && row[at] !== null ? isoText(String(row[at]), field, zeroDates) : row[at],
    );
    // JSON arrives as its text, which lies in memory as any text does.
    return dataFromAnyValues(column.type === 'JSON' ? { ...column, type: 'VarChar' } : column, values);
  };
  return makeBatch(fields.map((field, at) => [field.column.name, dataAt(field, at)]));
}

function isoText(text: string, { column, form }: Field, zeroDates: ZeroDates): string | null {
  const iso = text.replace(' ', 'T') + (form === 'timestamp' ? 'Z' : '');
  if (!text.startsWith('0000-00-00')) return iso;
  if (zeroDates === 'CONVERT_TO_NULL') return null;
  if (zeroDates === 'ROUND') return iso.replace('0000-00-00', '0001-01-01');
  throw new JobError(
    'BadData',
    `The column "${column.name}" holds a zero date, and the connection's URL sets \`zeroDateTimeBehavior=EXCEPTION\`. ` +
      'Remove that setting to read such dates as null.',
  );
}
