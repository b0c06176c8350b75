/** Runs on worker threads. */

import { Field, RecordBatch, Schema } from 'apache-arrow';
import type { Column } from '../../data/columns';
import { JSON_TEXT } from '../../data/from-arrow';
import { batchFromRows, columnsFromRows, type Row } from '../../data/from-rows';
import { parseJson } from '../../data/json';
import { messageOf } from '../../job/errors';
import { toIpc } from '../ipc';
import type { RowText } from './scan';

/** What the much quicker native parser would get wrong: a long integer, or a float that it would take for an integer. */
const NEEDS_CARE = /[^\d.]\d{16}|\.0+(?!\d)|\d[eE]\+?\d/;
const STRING_OR_NON_FINITE = /"[^"\\]*(?:\\.[^"\\]*)*"|\bNaN\b|\bInfinity\b/g;

export type ParsedRows = { columns: Column[]; ipc: Uint8Array } | { line: number; problem: string };

export function parseRows(texts: RowText[]): ParsedRows {
  const rows: Row[] = [];
  for (const { text, line } of texts) {
    try {
      rows.push(withTrimmedKeys(parseRow(text)));
    } catch (error) {
      return {
        line,
        problem: `starts a row that is not valid JSON: ${messageOf(error).slice(0, 200)}. Correct or remove it.`,
      };
    }
  }
  try {
    const columns = columnsFromRows(rows);
    if (columns.length === 0) throw new Error('They are all empty. Remove them.');
    const batch = withJsonMarked(batchFromRows(rows, columns), columns);
    return { columns, ipc: toIpc(batch.schema, [batch]) };
  } catch (error) {
    return { line: texts[0]!.line, problem: `starts rows that cannot be read. ${messageOf(error)}` };
  }
}

function parseRow(text: string): Row {
  const parse = (json: string) => (NEEDS_CARE.test(json) ? parseJson(json) : JSON.parse(json));
  try {
    return parse(text);
  } catch {
    // Python writes NaN and Infinity, which JSON lacks. They should cost a row at most, not the file.
    return parse(
      text.replace(STRING_OR_NON_FINITE, (found) =>
        found === 'NaN' ? 'null' : found === 'Infinity' ? '1e999' : found,
      ),
    );
  }
}

function withTrimmedKeys(row: Row): Row {
  if (Object.keys(row).every((key) => key === key.trim())) return row;
  return Object.fromEntries(Object.entries(row).map(([key, value]) => [key.trim() in row ? key : key.trim(), value]));
}

function withJsonMarked(batch: RecordBatch, columns: Column[]): RecordBatch {
  const fields = batch.schema.fields.map((field, at) =>
    columns[at]!.type === 'JSON' ? new Field(field.name, field.type, true, JSON_TEXT) : field,
  );
  return new RecordBatch(new Schema(fields), batch.data);
}
