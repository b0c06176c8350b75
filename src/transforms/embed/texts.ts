import type { Data, RecordBatch } from 'apache-arrow';
import { type BadRow, dataOf } from '../../data/batches';
import { type Column, findColumn, isVector, typeName } from '../../data/columns';
import { jsonWriter } from '../../data/json';
import { valueReader } from '../../data/read';
import { JobError } from '../../job/errors';
import type { TransformSpec } from '../../job/transforms';

/** A doubled brace, which stands for itself, or a column's name in braces. */
const PLACEHOLDER = /(\{\{|\}\}|\{[^{}]+\})/;

interface TextReader {
  /** The columns that the texts are made of. */
  reads: string[];
  /** The texts of the rows that have one, those rows' positions, and the other rows. */
  read(batch: RecordBatch): { texts: string[]; rows: number[]; bad: BadRow[] };
}

/** `from` is a column, or a template in which a null stands for no text. */
export function textReader(from: string, columns: Column[]): TextReader {
  const parts = parseTemplate(from, columns);
  const reads = [...new Set(parts.flatMap((part) => (typeof part === 'string' ? [] : [part.name])))];
  const field = reads.join(', ');
  return {
    reads,
    read(batch) {
      const readers = parts.map((part) =>
        typeof part === 'string' ? part : cellReader(part, dataOf(batch, part.name)),
      );
      const texts: string[] = [];
      const rows: number[] = [];
      const bad: BadRow[] = [];
      for (let row = 0; row < batch.numRows; row++) {
        let text = '';
        let lack: string | undefined = 'null';
        for (const reader of readers) {
          const value = typeof reader === 'string' ? reader : reader(row);
          if (value === null) continue;
          text += value;
          if (!lack || typeof reader === 'string') continue;
          lack = /\S/.test(value) ? undefined : value === '' ? 'empty' : 'blank';
        }
        if (lack) bad.push({ row, field, reason: `is ${lack}, so there is no text to embed` });
        else {
          texts.push(text);
          rows.push(row);
        }
      }
      return { texts, rows, bad };
    },
  };
}

/** The rows that an `embed` step will reject for having no text, with its reasons. It needs no model. */
export function blankRows({ from }: TransformSpec<'embed'>, columns: Column[], batch: RecordBatch): BadRow[] {
  return textReader(from, columns).read(batch).bad;
}

function parseTemplate(from: string, columns: Column[]): (string | Column)[] {
  const find = (name: string) => {
    const column = findColumn(columns, name, 'The embed transform');
    if (!isVector(column) && column.type !== 'Bytes') return column;
    throw new JobError(
      'BadInput',
      `The embed transform cannot make text of "${name}", which is ${typeName(column)}. Set \`from\` to a text column.`,
    );
  };
  const parts = columns.some(({ name }) => name === from)
    ? []
    : from.split(PLACEHOLDER).map((part, index) => {
        if (index % 2 === 0) return part;
        return part === '{{' || part === '}}' ? part[0]! : find(part.slice(1, -1));
      });
  return parts.some((part) => typeof part !== 'string') ? parts : [find(from)];
}

function cellReader(column: Column, data: Data): (row: number) => string | null {
  if (column.type === 'VarChar' || column.type === 'JSON') return valueReader(column, data) as () => string | null;
  const write = jsonWriter(column, data);
  return (row) => (data.getValid(row) ? write(row) : null);
}
