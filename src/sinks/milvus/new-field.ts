import type { RecordBatch } from 'apache-arrow';
import { type Column, isVector } from '../../data/columns';
import { asPacked, dominantLength, examineBytes, presentValues, whyNoVector } from '../../data/infer';
import { JobError } from '../../job/errors';
import { type FieldOverride, MAX_VARCHAR_BYTES } from '../../job/sinks';
import { schemaYaml } from '../../job/yaml';
import type { Server } from '../../milvus/server';
import { unknownPacking } from './vectors';

const MAX_ARRAY_CAPACITY = 4096;

interface Setting {
  name: string;
  isKey: boolean;
  server: Server;
  sample: RecordBatch;
}

export function usualType({ type }: Column): NonNullable<FieldOverride['type']> {
  if (type === 'UInt64') return 'Int64';
  return type === 'Bytes' ? 'VarChar' : type;
}

/** The field for a column, as the type that `override` gives. Its `origin` is the column's name. */
export function newField(column: Column, override: FieldOverride, { name, isKey, server, sample }: Setting): Column {
  const type = override.type!;
  const field: Column = {
    name,
    type,
    nullable: false,
    origin: column.name,
    encoder: column.encoder,
    default: override.default ?? column.default,
  };
  if (column.milvus || override.partitionKey !== undefined) {
    field.milvus = { ...column.milvus, partitionKey: override.partitionKey ?? column.milvus?.partitionKey };
    if (field.milvus.textOf && (type !== 'VarChar' || !server.has(field.milvus.textOf))) field.milvus = {};
  }
  if (isVector(field) && type !== 'SparseFloatVector')
    field.dim = override.dim ?? dimensionOf(column, override, sample);
  if (column.metric && (type === 'BinaryVector') === (column.type === 'BinaryVector')) field.metric = column.metric;
  if (type === 'Array') {
    field.elementType = override.elementType ?? column.elementType;
    field.maxCapacity = override.maxCapacity ?? column.maxCapacity ?? MAX_ARRAY_CAPACITY;
    if (!field.elementType)
      throw new JobError('BadInput', `Set \`elementType\` for "${name}" in the sink's \`schema\`.`);
  }
  if (type === 'VarChar' || field.elementType === 'VarChar') {
    const stated = column.type === type ? column.maxLength : undefined;
    field.maxLength = override.maxLength ?? Math.min(stated || MAX_VARCHAR_BYTES, MAX_VARCHAR_BYTES);
  }
  if (override.nullable && !server.has('nulls')) {
    throw new JobError('BadInput', `${server.whyNot('nulls')}. Give "${name}" a \`default\` instead of \`nullable\`.`);
  }
  const mayBeNull = server.has('nulls') && !isKey && !isVector(field) && !field.milvus?.partitionKey;
  field.nullable = override.nullable ?? (mayBeNull && column.nullable);
  return field;
}

function dimensionOf(column: Column, { type, packed }: FieldOverride, sample: RecordBatch): number | undefined {
  // The output of a step that has yet to learn its dimension is the one vector that may still lack it.
  if (isVector(column)) return column.dim;
  const dim =
    column.type === 'Bytes'
      ? packedDimension(column, type, packed, sample)
      : (column.dim ?? (type === 'BinaryVector' ? undefined : listLength(column, sample)));
  if (dim) return dim;
  const finding = whyNoVector(column, sample);
  throw new JobError(
    'BadInput',
    finding
      ? `The column "${column.name}" ${finding}.`
      : `The first rows do not show the dimension of "${column.name}". Give it in the sink, as in ${schemaYaml([column.name, { type, dim: 768 }])}.`,
  );
}

function packedDimension(
  column: Column,
  type: FieldOverride['type'],
  packed: FieldOverride['packed'],
  sample: RecordBatch,
) {
  const { bytes } = examineBytes(column, sample);
  if (packed) return asPacked(column, packed, sample).dim;
  if (type === 'BinaryVector') return bytes && 8 * bytes;
  if (type === 'Int8Vector') return column.dim ?? bytes;
  if (column.dim || !bytes) return column.dim;
  throw unknownPacking(column, sample);
}

function listLength(column: Column, sample: RecordBatch): number | undefined {
  if (column.type !== 'Array') return undefined;
  return dominantLength(presentValues<unknown[]>(column, sample).map(({ length }) => length));
}
