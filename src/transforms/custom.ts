import { setImmediate } from 'node:timers/promises';
import { RecordBatch } from 'apache-arrow';
import { type BadRow, dropBadRows, emptyBatch, sliceRows, takeRows } from '../data/batches';
import { type Column, type Shape, typeName } from '../data/columns';
import { concatBatches } from '../data/concat';
import { hashRows } from '../data/hash';
import { withVectorHints } from '../data/infer';
import { JobError } from '../job/errors';
import type { TransformSpec } from '../job/transforms';
import { callUserFunction, findUserFunction } from '../util/user-function';
import { batchOf, columnsOf, namesOf, type Result, rowCount } from './custom-result';
import { RejectRow } from './reject-row';
import type { Transform, TransformContext } from './transform';
import { matchesSchema, UserBatch } from './user-batch';

interface Settings {
  columns: Column[];
  /** The sample came out empty, so the columns are the input's. */
  isAssumed: boolean;
}

export function customTransform(
  { name, options }: TransformSpec<'custom'>,
  { functions, signal }: TransformContext,
): Transform<Settings> {
  const mistake = (problem: string) => new JobError('BadInput', `The function "${name}" ${problem}`);

  async function call(batch: RecordBatch): Promise<Result | RejectRow> {
    const transform = findUserFunction(functions, 'transforms', name);
    // A copy, since the function may write into its rows and then be given them again.
    const { schema, data } = takeRows(
      batch,
      new Uint32Array(batch.numRows).map((_, row) => row),
    );
    const invoke = async () => {
      try {
        return await transform(new UserBatch(schema, data), { options: structuredClone(options), signal });
      } catch (error) {
        // A function need not cope with an empty batch, but one that does may still tell its columns.
        if (batch.numRows === 0) return [];
        if (error instanceof RejectRow) return error;
        throw error;
      }
    };
    return callUserFunction(name, invoke, signal);
  }

  /** The results for the rows that are not rejected. A batch that is rejected is halved until one row is left. */
  async function* resultsOf(batch: RecordBatch, bad: BadRow[], firstRow = 0): AsyncIterable<Result> {
    const result = await call(batch);
    if (!(result instanceof RejectRow)) {
      yield checked(result, batch);
    } else if (batch.numRows === 1) {
      const reason = `was rejected by the function "${name}": ${result.message.replace(/\.$/, '')}`;
      bad.push({ row: firstRow, field: result.field ?? 'row', reason });
    } else {
      // Heartbeats and cancellation get their turn, however many rows are rejected.
      await setImmediate();
      const half = batch.numRows >> 1;
      yield* resultsOf(sliceRows(batch, 0, half), bad, firstRow);
      yield* resultsOf(sliceRows(batch, half, batch.numRows), bad, firstRow + half);
    }
  }

  /** One result for all the rows that are not rejected, since columns are inferred from them together. */
  async function sampleResult(sample: RecordBatch): Promise<Result> {
    const bad: BadRow[] = [];
    let last: Result = [];
    for await (const result of resultsOf(sample, bad)) last = result;
    return bad.length === 0 ? last : sampleResult(dropBadRows(sample, bad));
  }

  function checked(result: Result, batch: RecordBatch): Result {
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
          'cut texts with a split transform, or make the rows in a custom source.',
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
    return batchOf(result, columns, (column) =>
      changed(`returned a value of another type than ${typeName(column)} in "${column.name}"`),
    );
  }

  const unstorable = (column: Column) =>
    mistake(`returned values in "${column.name}" that no one type holds. Return values of one kind, or text.`);

  return {
    async plan(input, sample) {
      const before = new Map(input.columns.map((column) => [column.name, new Set(hashRows(sample, [column]))]));
      const result = await sampleResult(sample);
      const isAssumed = Array.isArray(result) && result.length === 0;
      const found = isAssumed ? input.columns : columnsOf(result, input.columns, unstorable);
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

    open: async (_input, settings) => async (batch) => {
      const bad: BadRow[] = [];
      const pieces: RecordBatch[] = [];
      for await (const result of resultsOf(batch, bad)) pieces.push(toBatch(result, settings));
      return { batch: pieces.length > 0 ? concatBatches(pieces) : emptyBatch(settings.columns), bad };
    },
  };
}

/** The function may change keys too, so they are no longer known to be unique. */
function shapeOf(columns: Column[], { key }: Shape): Shape {
  const keepsKey = key.every((name) => columns.some((column) => column.name === name));
  return { columns, key: keepsKey ? key : [], keyIsUnique: false };
}
