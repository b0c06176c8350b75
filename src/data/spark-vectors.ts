import { type Data, DataType, Float64, makeData } from 'apache-arrow';
import { JobError } from '../job/errors';
import { listData, offsetsOf, validityOf } from './build';

const SPARSE = 0;
/** Sparse rows grow when spelt out. This is 1 GB of doubles. */
const MAX_VALUES_IN_A_BATCH = 2 ** 27;

/** Whether this is how Spark ML stores its vectors (`VectorUDT`). */
export function isSparkVector(type: DataType): boolean {
  if (!DataType.isStruct(type) || type.children.map((field) => field.name).join() !== 'type,size,indices,values') {
    return false;
  }
  const [kind, size, indices, values] = type.children.map((field) => field.type);
  const holds = (list: DataType, is: (element: DataType) => boolean) => DataType.isList(list) && is(list.valueType);
  const isDouble = (element: DataType) => element.ArrayType === Float64Array;
  return DataType.isInt(kind) && DataType.isInt(size) && holds(indices, DataType.isInt) && holds(values, isDouble);
}

/** Dense and sparse rows alike, as an Array of Double. */
export function sparkVectors(data: Data): Data {
  const [kinds, sizes, indices, values] = data.children as [Data, Data, Data, Data];
  const listAt = ({ children, valueOffsets }: Data, row: number): Float64Array =>
    children[0]!.values.subarray(valueOffsets[row], valueOffsets[row + 1]);
  const isSparse = (row: number) => Number(kinds.values[row]) === SPARSE;

  let total = 0;
  const offsets = offsetsOf(data.length, (row) => {
    if (!data.getValid(row)) return 0;
    const size = isSparse(row) ? Math.max(0, Number(sizes.values[row])) : listAt(values, row).length;
    total += size;
    if (total <= MAX_VALUES_IN_A_BATCH) return size;
    throw new JobError(
      'BadData',
      `Spark vectors of ${size} dimensions are too large to read as dense lists. Leave the column out, or save it ` +
        'as a struct of `indices` and `values`, which can become a SparseFloatVector.',
    );
  });

  const dense = new Float64Array(total);
  for (let row = 0; row < data.length; row++) {
    if (!data.getValid(row)) continue;
    const vector = dense.subarray(offsets[row], offsets[row + 1]);
    const weights = listAt(values, row);
    if (!isSparse(row)) vector.set(weights);
    // An index outside the vector makes it NaN, and so a bad row, rather than a vector that silently lacks a value.
    else
      for (const [at, index] of listAt(indices, row).entries()) {
        if (index >= 0 && index < vector.length) vector[index] = weights[at] ?? Number.NaN;
        else vector.fill(Number.NaN);
      }
  }
  return listData(offsets, makeData({ type: new Float64(), length: total, data: dense }), validityOf(data));
}
