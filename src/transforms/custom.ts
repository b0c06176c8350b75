import { RecordBatch } from 'apache-arrow';
import { emptyBatch, sliceRows } from '../data/batches';
import type { Column, Shape } from '../data/columns';
import { hashRows } from '../data/hash';
import { withVectorHints } from '../data/infer';
import { JobError, messageOf } from '../job/errors';
import type { TransformSpec } from '../job/transforms';
import { batchOf, columnsOf, namesOf, type Result, rowCount } from './custom-result';
import type { Transform, TransformContext } from './transform';
import { matchesSchema, UserBatch } from './user-batch';
import { callUserFunction, findUserFunction } from './user-function';

interface Settings {
  columns: Column[];
  /** The sample came out empty, so the columns are the input's. */
  isAssumed: boolean;
}

export function customTransform({ name }: TransformSpec<'custom'>, context: TransformContext): Transform<Settings> {
  const mistake = (problem: string) => new JobError('BadInput', `The function "${name}" ${problem}`);

  async function run(batch: RecordBatch): Promise<Result> {
    const transform = findUserFunction(context.functions, 'transforms', name);
    const call = callUserFunction(name, () => transform(new UserBatch(batch.schema, batch.data)));
    // A function need not cope with an empty batch, but one that does may still tell its columns.
    const result = await (batch.numRows > 0 ? call : call.catch(() => []));
    const isRows = Array.isArray(result) && result.every((row) => typeof row === 'object' && row !== null);
    if (!isRows && !(result instanceof RecordBatch)) {
      throw mistake('must return a RecordBatch or an array of objects, one for each row that it keeps.');
    }
    if (!isRows && !matchesSchema(result as RecordBatch)) {
      throw mistake(
        "returned a batch whose data does not match its schema, as Arrow's own `select` can make. " +
          'Use `selectAt`, or a select transform.',
      );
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
      return batchOf(result, columns);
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
      const batch = isAssumed ? sliceRows(sample, 0, 0) : toBatch(result, { columns: found, isAssumed });

      // Nothing says that a value stays the same beyond the sample, so no column keeps its origin.
      const columns = withVectorHints(found, batch).map(({ origin: _origin, ...column }) => {
        const seen = before.get(column.name);
        if (hashRows(batch, [column]).every((hash) => seen?.has(hash) === true)) return column;
        const { encoder: _encoder, maxLength: _maxLength, maxCapacity: _maxCapacity, ...changed } = column;
        return changed;
      });
      return { output: shapeOf(columns, input), settings: { columns, isAssumed }, sample: batch };
    },

    open: async (_input, settings) => async (batch) => ({ batch: toBatch(await run(batch), settings) }),
  };
}

/** The function may change keys too, so they are no longer known to be unique. */
function shapeOf(columns: Column[], { key }: Shape): Shape {
  const keepsKey = key.every((name) => columns.some((column) => column.name === name));
  return { columns, key: keepsKey ? key : [], keyIsUnique: false };
}
