// Rows that are written, but not as the user may expect. The report warns of each kind, and names a few keys.

import type { Data } from 'apache-arrow';
import { flatValues } from '../data/batches';
import { buildData } from '../data/build';
import { asBuffer } from '../data/bytes';
import type { Column } from '../data/columns';
import { valueReader } from '../data/read';

export interface Notice {
  /** Completes "In 2 rows, …". It quotes no value. */
  text: string;
  rows: number[];
}

/** Cuts each text to the field's limit in bytes, between two characters. */
export function cutTexts(data: Data, field: Column): { data: Data; notice: Notice } {
  const { maxLength = Number.POSITIVE_INFINITY, name } = field;
  const { valueOffsets: at, length } = data;
  const rows = rowsWhere(data, (row) => at[row + 1] - at[row] > maxLength);
  const notice = { text: `"${name}" was cut to ${maxLength} bytes, as \`overflow: truncate\` allows.`, rows };
  if (rows.length === 0) return { data, notice };

  const bytes = asBuffer(data.values);
  const texts = Array.from({ length }, (_, row) => {
    let end = Math.min(at[row + 1], at[row] + maxLength);
    while (end < at[row + 1] && (bytes[end]! & 0xc0) === 0x80) end--;
    return data.getValid(row) ? bytes.toString('utf8', at[row], end) : null;
  });
  return { data: buildData(field, texts), notice };
}

/** Texts such as `001` and `1e3`, which as integers are the keys of other rows. A spreadsheet's `1.0` is just 1. */
export function respelledKeys(data: Data, column: Column, key: Column): Notice {
  const text =
    `the text of "${column.name}" became an Int64 key that is spelled differently, and took the place of any row with ` +
    'that number. To keep such keys apart, load into a new collection whose key is a VarChar.';
  if (key.type !== 'Int64' || (column.type !== 'VarChar' && column.type !== 'JSON')) return { text, rows: [] };
  const read = valueReader(column, data);
  return { text, rows: rowsWhere(data, (row) => !/^"?(0|-?[1-9]\d*)(\.0+)?"?$/.test(read(row) as string)) };
}

export function zeroVectors(data: Data, { name, type }: Column): Notice {
  const text =
    `"${name}" is all zeros. Under COSINE such a vector has no direction, so no search can rank it. ` +
    'Fix those rows, or use `metric: L2`.';
  const values = flatValues(data);
  const minusZero = type === 'Float16Vector' || type === 'BFloat16Vector' ? 0x8000 : 0;
  const isZero = (row: number) => {
    const end = (row + 1) * data.stride;
    for (let at = row * data.stride; at < end; at++) if (values[at] !== 0 && values[at] !== minusZero) return false;
    return true;
  };
  return { text, rows: rowsWhere(data, isZero) };
}

function rowsWhere(data: Data, holds: (row: number) => boolean): number[] {
  const rows: number[] = [];
  for (let row = 0; row < data.length; row++) if (data.getValid(row) && holds(row)) rows.push(row);
  return rows;
}
