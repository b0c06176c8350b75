import type { Column, ColumnType } from '../../data/columns';
import type { TextType } from '../../data/text-types';

/** Field numbers in Milvus's `schema.proto`. */
export const FIELD_DATA = { type: 1, name: 2, scalars: 3, vectors: 4, isDynamic: 6, validData: 7 } as const;
export const VECTOR_DIM = 1;
export const SPARSE_DIM = 2;
export const ARRAY_ELEMENT_TYPE = 2;
/** Every list message, such as `LongArray`, keeps its values in this field. */
export const VALUES = 1;

/** Each type's number in `DataType`, and the field of `ScalarField` or `VectorField` that holds its values. */
const LAYOUTS: Partial<Record<ColumnType | TextType, { dataType: number; slot: number }>> = {
  Bool: { dataType: 1, slot: 1 },
  Int8: { dataType: 2, slot: 2 },
  Int16: { dataType: 3, slot: 2 },
  Int32: { dataType: 4, slot: 2 },
  Int64: { dataType: 5, slot: 3 },
  Float: { dataType: 10, slot: 4 },
  Double: { dataType: 11, slot: 5 },
  VarChar: { dataType: 21, slot: 6 },
  Array: { dataType: 22, slot: 8 },
  JSON: { dataType: 23, slot: 9 },
  Geometry: { dataType: 24, slot: 12 },
  Timestamptz: { dataType: 26, slot: 6 },
  BinaryVector: { dataType: 100, slot: 3 },
  FloatVector: { dataType: 101, slot: 2 },
  Float16Vector: { dataType: 102, slot: 4 },
  BFloat16Vector: { dataType: 103, slot: 5 },
  SparseFloatVector: { dataType: 104, slot: 6 },
  Int8Vector: { dataType: 105, slot: 7 },
};

export function layoutOf(type: ColumnType | TextType): { dataType: number; slot: number } {
  const layout = LAYOUTS[type];
  if (!layout) throw new RangeError(`Milvus has no ${type} fields`);
  return layout;
}

export function layoutOfField({ type, milvus }: Column): { dataType: number; slot: number } {
  return layoutOf(milvus?.textOf ?? type);
}
