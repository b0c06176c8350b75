import { BATCH_BYTES, cutByBytes } from '../data/batches';
import type { Column } from '../data/columns';
import { batchFromRows, columnsFromRows, type Row } from '../data/from-rows';
import { dominantLength } from '../data/infer';
import { fitsInt64 } from '../data/numbers';
import { COLUMN_LIMIT, MAX_COLUMNS } from '../formats/limits';
import { JobError } from '../job/errors';
import type { SourceSpec } from '../job/sources';
import { SAMPLE_ROWS, type Source } from './source';

/** Rows written in the job itself. */
export function rowsSource({ rows }: SourceSpec<'rows'>): Source<null, { start: number; end: number }> {
  return {
    async describe() {
      const columns = columnsOf(rows);
      const sample = batchFromRows(rows.slice(0, SAMPLE_ROWS), columns);
      return { columns, key: [], keyIsUnique: false, snapshot: null, sample, rows: rows.length, warnings: [] };
    },

    async split(_description, chunkRows) {
      const chunks = [];
      for (let start = 0; start < rows.length; start += chunkRows) {
        const end = Math.min(start + chunkRows, rows.length);
        chunks.push({ part: { start, end }, rows: end - start });
      }
      return { chunks };
    },

    async *read({ columns }, { start, end }) {
      yield* cutByBytes(batchFromRows(rows.slice(start, end), columns), BATCH_BYTES);
    },
  };
}

/** The rows have been through JSON and JavaScript, where large integers must be strings and `1.0` is `1`. */
function columnsOf(rows: Row[]): Column[] {
  const columns = columnsFromRows(rows);
  if (columns.length > MAX_COLUMNS) {
    throw new JobError(
      'BadInput',
      `The \`rows\` have more keys than ${COLUMN_LIMIT}. Nest the rare ones in one object, which becomes a JSON field.`,
    );
  }
  const valuesOf = ({ name }: Column) => rows.map((row) => row[name]).filter((value) => value != null);
  const hasFloatLists = columns.some((column) => column.elementType === 'Double');

  return columns.map((column) => {
    const values = valuesOf(column);
    refuseRounded(column, values);
    if (column.type === 'VarChar' && areIntegers(values)) return { ...column, type: 'Int64' };
    if (column.elementType === 'VarChar' || column.type === 'JSON') {
      const areIntegerLists = values.every(Array.isArray) && areIntegers(values.flat());
      if (areIntegerLists) return { ...column, type: 'Array', elementType: 'Int64' };
    }
    if (column.elementType === 'Int64' && !hasFloatLists) {
      if (dominantLength((values as unknown[][]).map((list) => list.length)))
        return { ...column, elementType: 'Double' };
    }
    return column;
  });
}

/** Whether these are integers, some written as strings: because others are numbers, or because they had to be. */
function areIntegers(values: unknown[]): boolean {
  const isInteger = (value: unknown) =>
    typeof value === 'string'
      ? /^(0|-?[1-9]\d{0,18})$/.test(value) && fitsInt64(BigInt(value))
      : Number.isSafeInteger(value);
  return (
    values.every(isInteger) && values.some((value) => typeof value === 'number' || !Number.isSafeInteger(Number(value)))
  );
}

function refuseRounded({ name }: Column, values: unknown[]): void {
  const rounded = values.find((value) => !Number.isSafeInteger(value));
  if (!values.every(Number.isInteger) || rounded === undefined || Math.abs(rounded as number) > 2 ** 64) return;
  throw new JobError(
    'BadInput',
    `The column "${name}" of \`rows\` holds an integer beyond 2^53, which JSON may have rounded. ` +
      'Write such integers as strings.',
  );
}
