import * as arrow from 'apache-arrow';
import { JobError } from '../job/errors';
import { suggest } from '../job/parse';
import { type FIELD_TYPES, type Packing, type SCALAR_TYPES, VECTOR_TYPES } from '../job/sinks';
import type { TransformSpec } from '../job/transforms';

export type ScalarType = (typeof SCALAR_TYPES)[number];
export type FieldType = (typeof FIELD_TYPES)[number];
/** Milvus's types, and two that sources have and Milvus lacks. Decimals, dates and times are exact `VarChar` text. */
export type ColumnType = FieldType | 'UInt64' | 'Bytes';

/** The JSON column that holds a collection's dynamic fields. */
export const DYNAMIC_COLUMN = '$meta';
/** The VarChar column in which a Milvus source tells each row's partition. It is never a field. */
export const PARTITION_COLUMN = '$partition';

/** One column of the rows that flow through a job. Plain JSON, since plans store it. */
export interface Column {
  name: string;
  type: ColumnType;
  /** Whether the source may give null here. */
  nullable: boolean;
  /** A vector's dimension (in bits for a BinaryVector). On other types, a sign that the values look like such vectors. */
  dim?: number;
  elementType?: ScalarType;
  /** Limits, where the source states them: bytes of a VarChar, elements of an Array. */
  maxLength?: number;
  maxCapacity?: number;
  /** Of a VarChar: it is the exact text of a value that the source declares as this. */
  holds?: 'decimal' | 'date' | 'timestamp';
  /** Of Bytes: they are little-endian numbers of this type, as the job declares. */
  packed?: Packing;
  /** Set on a column that repeats the dynamic key of its `origin`, which `DYNAMIC_COLUMN` still holds. */
  isDynamicKey?: boolean;
  /** On a Double, a sign that the values are whole numbers, as where a spreadsheet wrote 1.0. */
  isWhole?: boolean;
  /** What is written in place of null, as JSON would hold it; an Int64 may be a string. */
  default?: unknown;
  /** The source column that this one still equals, through any renaming. */
  origin?: string;
  /** The steps that made this vector, which a query must go through too. */
  encoder?: EncoderStep[];
  /** The metric by which the source searches this vector, which a new collection then has too. */
  metric?: 'L2' | 'IP' | 'COSINE' | 'HAMMING' | 'JACCARD';
  /** What a copy of a Milvus field keeps besides its type. */
  milvus?: FieldTraits;
}

export interface EncoderStep {
  spec: TransformSpec;
  settings: unknown;
  /** Where the learned model is, in the state store. */
  model?: string;
}

export interface FieldTraits {
  description?: string;
  /** The field's own type, where we carry its values as text. */
  textOf?: 'Geometry' | 'Timestamptz';
  partitionKey?: boolean;
  clusteringKey?: boolean;
  /** Type parameters other than the dimension and limits, such as an analyzer's. */
  params?: Record<string, string>;
  indexes?: IndexDefinition[];
}

export interface IndexDefinition {
  name?: string;
  /** Of an index on the dynamic field: the key that it covers. */
  dynamicKey?: string;
  /** As `CreateIndex` takes them: `index_type`, `metric_type`, and `params` as JSON text. */
  params: Record<string, string>;
}

/** The columns at one point of a job. */
export interface Shape {
  columns: Column[];
  /** The columns that identify a row, where the source has such. */
  key: string[];
  /** Whether no two rows can share a key. */
  keyIsUnique: boolean;
}

export function isVector(column: Pick<Column, 'type'>): boolean {
  return (VECTOR_TYPES as readonly string[]).includes(column.type);
}

/** The column called `name`, or else the only one that differs from it in case, spaces or punctuation alone. */
export function matchColumn(columns: Column[], name: string): Column | undefined {
  const bare = (text: string) => text.toLowerCase().replace(/[^\p{L}\p{N}$]/gu, '');
  const near = columns.filter((each) => bare(each.name) === bare(name));
  return columns.find((each) => each.name === name) ?? (near.length === 1 ? near[0] : undefined);
}

/** As `matchColumn`, but the column must be there. `user` says who wants it, for the error: "The pca transform". */
export function findColumn(columns: Column[], name: string, user: string): Column {
  const column = matchColumn(columns, name);
  if (column) return column;
  const names = columns.map((each) => each.name);
  throw new JobError('BadInput', `${user} names the column "${name}", which is not there.${suggest(name, names)}`);
}

/** `FloatVector(768)`, `Array<Int64>` or `Bool`. */
export function typeName(column: Pick<Column, 'type' | 'dim' | 'elementType'>): string {
  if (column.type === 'Array') return `Array<${column.elementType}>`;
  return isVector(column) && column.dim ? `${column.type}(${column.dim})` : column.type;
}

/** How a column lies in memory. Every batch holds exactly these Arrow types. */
export function arrowType(column: Pick<Column, 'type' | 'dim' | 'elementType'>): arrow.DataType {
  const item = (type: arrow.DataType) => new arrow.Field('item', type, true);
  const dim = column.dim ?? 0;
  switch (column.type) {
    case 'Bool':
      return new arrow.Bool();
    case 'Int8':
      return new arrow.Int8();
    case 'Int16':
      return new arrow.Int16();
    case 'Int32':
      return new arrow.Int32();
    case 'Int64':
      return new arrow.Int64();
    case 'UInt64':
      return new arrow.Uint64();
    case 'Float':
      return new arrow.Float32();
    case 'Double':
      return new arrow.Float64();
    case 'VarChar':
    case 'JSON':
      return new arrow.Utf8();
    // A sparse vector is Milvus's own form: pairs of uint32 index and float32 value, little-endian, by rising index.
    case 'SparseFloatVector':
    case 'Bytes':
      return new arrow.Binary();
    case 'Array':
      return new arrow.List(item(arrowType({ type: column.elementType! })));
    case 'FloatVector':
      return new arrow.FixedSizeList(dim, item(new arrow.Float32()));
    // Half floats stay as their raw bits.
    case 'Float16Vector':
    case 'BFloat16Vector':
      return new arrow.FixedSizeList(dim, item(new arrow.Uint16()));
    case 'Int8Vector':
      return new arrow.FixedSizeList(dim, item(new arrow.Int8()));
    case 'BinaryVector':
      return new arrow.FixedSizeList(dim / 8, item(new arrow.Uint8()));
  }
}
