import type { CollectionSchema } from '../../data/collection';
import { type Column, DYNAMIC_COLUMN, findColumn, isVector, matchColumn } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { FieldOverride, SinkSpec } from '../../job/sinks';
import { MAX_VARCHAR_BYTES } from '../../job/sinks';
import type { Server } from '../../milvus/server';
import type { SinkInput } from '../sink';
import { fieldNames } from './names';

const MAX_ARRAY_CAPACITY = 4096;
const INTEGERS = ['Int8', 'Int16', 'Int32', 'Int64', 'UInt64'];

/** A new collection's schema: the columns' own types, then the sink's overrides. Each field's `origin` is its column. */
export function inferSchema(input: SinkInput, spec: SinkSpec<'milvus'>, server: Server): CollectionSchema {
  const columns = input.columns.filter(({ name }) => name !== DYNAMIC_COLUMN);
  const names = fieldNames(columns.map(({ name }) => name));
  const named = columns.map((column): Column => ({ ...column, name: names.get(column.name)!, origin: column.name }));
  const overrides = overridesByField(spec, named);
  const key = keyOf(input, spec, named);

  const others = named.filter((column) => column.name !== key.name);
  const hasVector = others.some((column) => isVector({ type: overrides.get(column.name)?.type ?? usualType(column) }));
  const packed = hasVector ? undefined : others.find((column) => column.type === 'Bytes' && column.dim);

  const fields = (named.includes(key) ? named : [key, ...others]).map((column) => {
    const type = column === key ? keyType(column) : column === packed ? 'FloatVector' : usualType(column);
    return fieldOf(column, { type, ...overrides.get(column.name) }, column === key, server);
  });
  if (input.columns.length > columns.length) fields.push({ name: DYNAMIC_COLUMN, type: 'JSON', nullable: false });

  const schema = { ...traitsOf(input, fields), fields, primaryKey: key.name, autoId: spec.autoId ?? false };
  checkSchema(schema, server);
  return schema;
}

export function overridesByField(spec: SinkSpec<'milvus'>, fields: Column[]): Map<string, FieldOverride> {
  return new Map(
    Object.entries(spec.schema ?? {}).map(([name, override]) => [
      findColumn(fields, name, "The sink's `schema`").name,
      override,
    ]),
  );
}

function keyOf(input: SinkInput, spec: SinkSpec<'milvus'>, columns: Column[]): Column {
  if (spec.autoId) return { name: spec.primaryKey ?? 'id', type: 'Int64', nullable: false };
  if (spec.primaryKey) return findColumn(columns, spec.primaryKey, "The sink's `primaryKey`");
  const sourceKey = input.key.length === 1 ? columns.find(({ origin }) => origin === input.key[0]) : undefined;
  const key = sourceKey ?? matchColumn(columns, 'id');
  if (key) return key;
  throw new JobError(
    'BadInput',
    'The new collection needs a key, and the rows have neither a key of one column nor a column "id". ' +
      `Set the sink's \`primaryKey\` to one of: ${columns.map(({ name }) => name).join(', ')}; or set \`autoId: true\`.`,
  );
}

function keyType({ type }: Column): FieldOverride['type'] {
  if (INTEGERS.includes(type)) return 'Int64';
  return type === 'Bytes' ? 'VarChar' : (type as FieldOverride['type']);
}

function usualType(column: Column): NonNullable<FieldOverride['type']> {
  if (column.type === 'UInt64') return 'Int64';
  if (column.type === 'Bytes') return 'VarChar';
  // A field of a copied collection keeps its type, whatever its values look like.
  return column.dim && !isVector(column) && !column.milvus ? 'FloatVector' : column.type;
}

function fieldOf(column: Column, override: FieldOverride, isKey: boolean, server: Server): Column {
  const type = override.type!;
  const { name, origin, encoder } = column;
  const field: Column = { name, type, nullable: false, origin, encoder, default: override.default ?? column.default };
  if (column.milvus || override.partitionKey !== undefined) {
    field.milvus = { ...column.milvus, partitionKey: override.partitionKey ?? column.milvus?.partitionKey };
  }
  if (isVector(field) && type !== 'SparseFloatVector') {
    if (column.metric && (type === 'BinaryVector') === (column.type === 'BinaryVector')) field.metric = column.metric;
    const bits = type === 'BinaryVector' && column.type === 'Bytes' && column.dim ? column.dim * 32 : undefined;
    field.dim = override.dim ?? bits ?? column.dim;
    // The output of a step that has yet to learn its dimension is the one vector that may still lack it.
    if (!field.dim && !isVector(column)) {
      throw new JobError(
        'BadInput',
        `The first rows do not show the dimension of "${name}". Set \`dim\` for it in the sink's \`schema\`.`,
      );
    }
  }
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
  if (override.nullable && !server.hasNulls) {
    throw new JobError(
      'BadInput',
      `Milvus ${server.version} has no nullable fields. Give "${name}" a \`default\` instead.`,
    );
  }
  const mayBeNull = server.hasNulls && !isKey && !isVector(field) && !field.milvus?.partitionKey;
  field.nullable = override.nullable ?? (mayBeNull && column.nullable);
  return field;
}

function traitsOf({ collection }: SinkInput, fields: Column[]) {
  if (!collection) return { properties: {}, partitions: [], functions: [] };
  const { description, shards, consistencyLevel, properties, partitions, partitionCount } = collection;
  const isThere = (input: string) => fields.some(({ name }) => name === input);
  return {
    description,
    shards,
    consistencyLevel,
    properties,
    ...(fields.some((field) => field.milvus?.partitionKey) ? { partitions: [], partitionCount } : { partitions }),
    functions: collection.functions.filter(({ inputs }) => inputs.every(isThere)),
  };
}

function checkSchema({ fields, functions, primaryKey }: CollectionSchema, server: Server): void {
  const refuse = (message: string) => {
    throw new JobError('BadInput', message);
  };
  const all = [...fields, ...functions.flatMap(({ outputs }) => outputs)];
  const vectors = all.filter(isVector).map(({ name }) => name);
  const key = fields.find(({ name }) => name === primaryKey)!;
  const retype = "Give it another `type` in the sink's `schema`, or leave it out with a `select` transform.";

  if (key.type !== 'Int64' && key.type !== 'VarChar') {
    refuse(
      `The key "${key.name}" is ${key.type}, and Milvus takes only Int64 or VarChar. Set its \`type\` in the sink's \`schema\`, or another \`primaryKey\`.`,
    );
  }
  if (vectors.length === 0) {
    refuse(
      'A collection needs a vector field, and no column looks like one. Add an `embed` transform, or name the column in the sink: `schema: { vec: { type: FloatVector, dim: 768 } }`.',
    );
  }
  if (vectors.length > 1 && server.kind === 'milvus' && !server.atLeast('2.4.0')) {
    refuse(
      `Milvus ${server.version} takes one vector field, and the rows have several: ${vectors.join(', ')}. Pick one to change. ${retype}`,
    );
  }
  for (const { name, type } of all) {
    if (!server.supports(type as never))
      refuse(`The field "${name}" is ${type}, which ${server.version} lacks. ${retype}`);
  }
}
