import { RecordBatch } from 'apache-arrow';
import { dataOf, emptyBatch, makeBatch } from '../data/batches';
import { cast, whyNotCastable } from '../data/cast';
import { arrowType, type Column, isVector, type Shape, typeName } from '../data/columns';
import { batchFromArrow, columnsFromArrow } from '../data/from-arrow';
import { batchFromRows, columnsFromRows } from '../data/from-rows';
import { hashRows } from '../data/hash';
import { withVectorHints } from '../data/infer';
import { JobError, messageOf } from '../job/errors';
import type { TransformSpec } from '../job/transforms';
import type { CustomTransform, Transform, TransformContext } from './transform';
import { callUserFunction, findUserFunction } from './user-function';

type Result = Awaited<ReturnType<CustomTransform>>;

interface Settings {
  columns: Column[];
  /** The sample came out empty, so the columns are the input's. */
  isAssumed: boolean;
}

export function customTransform({ name }: TransformSpec<'custom'>, context: TransformContext): Transform<Settings> {
  const mistake = (problem: string) => new JobError('BadInput', `The function "${name}" ${problem}`);

  async function run(batch: RecordBatch): Promise<Result> {
    const transform = findUserFunction(context.functions, 'transforms', name);
    if (batch.numRows === 0) return [];
    const result = await callUserFunction(name, () => transform(batch));
    const isRows = Array.isArray(result) && result.every((row) => typeof row === 'object' && row !== null);
    if (!isRows && !(result instanceof RecordBatch)) {
      throw mistake('must return a RecordBatch or an array of objects, one for each row that it keeps.');
    }
    if (rowCount(result) > batch.numRows) {
      throw mistake(
        `returned ${rowCount(result)} rows for ${batch.numRows}. It may change and drop rows, not add them: ` +
          'split rows before the job reads them.',
      );
    }
    return result;
  }

  function toBatch(result: Result, { columns, isAssumed }: Settings): RecordBatch {
    if (rowCount(result) === 0) return emptyBatch(columns);
    const changed = (problem: string) =>
      mistake(
        isAssumed
          ? `kept no row of the sample, so the plan assumed the columns that go in, but it then ${problem}. ` +
              'Return a RecordBatch, whose columns are known even when it is empty.'
          : `${problem}, unlike for the sample. Return the same columns, with the same types, for every batch.`,
      );
    const names = namesOf(result);
    const extra = [...names].find((each) => !columns.some((column) => column.name === each));
    if (extra !== undefined) throw changed(`returned the column "${extra}"`);
    // Plain rows may leave out what is null.
    const missing = columns.find((column) => !names.has(column.name) && !(Array.isArray(result) && column.nullable));
    if (missing) throw changed(`returned no column "${missing.name}"`);
    try {
      return convert(result, columns);
    } catch (error) {
      throw changed(`returned a value of another type (${messageOf(error)})`);
    }
  }

  return {
    async plan(input, sample) {
      // Taken first, since the function may write into the batch.
      const before = new Map(input.columns.map((column) => [column.name, new Set(hashRows(sample, [column]))]));
      const result = await run(sample);
      const isAssumed = Array.isArray(result) && result.length === 0;
      const found = isAssumed ? input.columns : columnsOf(result, input.columns);
      if (found.length === 0) throw mistake('returned no columns.');
      const batch = toBatch(result, { columns: found, isAssumed });

      const columns = withVectorHints(found, batch).map(({ origin: _origin, ...column }) => {
        if (hashRows(batch, [column]).every((hash) => before.get(column.name)?.has(hash))) return column;
        const { encoder: _encoder, maxLength: _maxLength, maxCapacity: _maxCapacity, ...changed } = column;
        return changed;
      });
      return { output: shapeOf(columns, input), settings: { columns, isAssumed }, sample: batch };
    },

    open: async (_input, settings) => async (batch) => ({ batch: toBatch(await run(batch), settings) }),
  };
}

function rowCount(result: Result): number {
  return Array.isArray(result) ? result.length : result.numRows;
}

function namesOf(result: Result): Set<string> {
  if (!Array.isArray(result)) return new Set(result.schema.fields.map((field) => field.name));
  const names = new Set<string>();
  for (const row of result) for (const name of Object.keys(row)) names.add(name);
  return names;
}

function convert(result: Result, columns: Column[]): RecordBatch {
  if (Array.isArray(result)) return batchFromRows(result, columns);
  const isReady = columns.every((column) => hasType(result, column));
  return isReady ? makeBatch(columns.map(({ name }) => [name, dataOf(result, name)])) : batchFromArrow(result, columns);
}

function hasType(batch: RecordBatch, column: Column): boolean {
  return String(dataOf(batch, column.name).type) === String(arrowType(column));
}

/** The columns of the function's result. One that has the name and type of an input column is that column. */
function columnsOf(result: Result, input: Column[]): Column[] {
  const found = Array.isArray(result) ? columnsFromRows(result) : columnsFromArrow(result.schema);
  const batch = convert(result, found);
  return withVectorHints(found, batch).map((column) => {
    const old = input.find(({ name }) => name === column.name);
    if (!old) return column;
    const isSame = Array.isArray(result) ? couldBe(batch, column, old) : hasType(result, old);
    if (!isSame) return column;
    const nullable = old.nullable || dataOf(batch, column.name).nullCount > 0;
    return { ...old, nullable, dim: isVector(old) || batch.numRows === 0 ? old.dim : column.dim };
  });
}

/** Plain values do not tell an Int32 from an Int64, or JSON from its text, so they keep any old type that holds them. */
function couldBe(batch: RecordBatch, found: Column, old: Column): boolean {
  const data = dataOf(batch, found.name);
  if (data.nullCount === data.length || typeName(found) === typeName(old)) return true;
  if (kindOf(found) !== kindOf(old) || whyNotCastable(found, old)) return false;
  return cast(data, found, old).bad.length === 0;
}

function kindOf(column: Column): string {
  if (isVector(column) || column.type === 'Array' || column.type === 'Bytes') return 'list';
  if (column.type === 'VarChar' || column.type === 'JSON') return 'text';
  return column.type === 'Bool' ? 'Bool' : 'number';
}

/** The function may change keys too, so they are no longer known to be unique. */
function shapeOf(columns: Column[], { key }: Shape): Shape {
  const keepsKey = key.every((name) => columns.some((column) => column.name === name));
  return { columns, key: keepsKey ? key : [], keyIsUnique: false };
}
