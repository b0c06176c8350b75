import type { CollectionFunction, CollectionSchema } from '../data/collection';
import { type Column, DYNAMIC_COLUMN, type FieldType, type IndexDefinition, isVector } from '../data/columns';
import { instantText, type TextType } from '../data/text-types';
import { JobError } from '../job/errors';
import { FIELD_TYPES, MAX_VARCHAR_BYTES } from '../job/sinks';
import type { FieldIndex } from './indexes';
import { fromPairs, type KeyValue, toPairs } from './protos';
import type { Server } from './server';

/** Milvus's `CollectionSchema` message. */
export interface SchemaMessage {
  name: string;
  description: string;
  fields: FieldMessage[];
  enableDynamicField: boolean;
  functions: FunctionMessage[];
  structArrayFields: { name: string }[];
}

interface FieldMessage {
  name: string;
  description: string;
  dataType: string;
  elementType: string;
  typeParams: KeyValue[];
  isPrimaryKey: boolean;
  autoID: boolean;
  isDynamic: boolean;
  isPartitionKey: boolean;
  isClusteringKey: boolean;
  nullable: boolean;
  defaultValue: Record<string, unknown> | null;
}

interface FunctionMessage {
  name: string;
  type: string;
  inputFieldNames: string[];
  outputFieldNames: string[];
  params: KeyValue[];
}

type Fields = Pick<CollectionSchema, 'fields' | 'functions' | 'primaryKey' | 'autoId'>;

const MAX_CAPACITY = 4096;
const DEFAULT_SLOTS: Partial<Record<Column['type'], string>> = {
  Bool: 'boolData',
  Int8: 'intData',
  Int16: 'intData',
  Int32: 'intData',
  Int64: 'longData',
  Float: 'floatData',
  Double: 'doubleData',
  VarChar: 'stringData',
};

export function toSchemaMessage(name: string, schema: CollectionSchema, server: Server): object {
  if (schema.functions.length > 0 && !server.has('functions')) {
    const problem = `The function "${schema.functions[0]!.name}" cannot be made. ${server.whyNot('functions')}`;
    throw new JobError('Refused', `${problem}. Create the collection without it first, or use a newer server.`);
  }
  const stored = schema.fields.filter((column) => column.name !== DYNAMIC_COLUMN);
  const fields = stored.map((column) => {
    const isPrimaryKey = column.name === schema.primaryKey;
    const nulls = server.has('nulls') &&
      !isPrimaryKey && { nullable: column.nullable, defaultValue: toDefault(column) };
    return { ...toField(column, server), ...nulls, isPrimaryKey, autoID: isPrimaryKey && schema.autoId };
  });
  const outputs = schema.functions.flatMap((each) => each.outputs);
  return {
    name,
    description: schema.description,
    enableDynamicField: stored.length < schema.fields.length,
    fields: [...fields, ...outputs.map((column) => ({ ...toField(column, server), isFunctionOutput: true }))],
    functions: schema.functions.map((each) => ({
      name: each.name,
      type: each.type,
      inputFieldNames: each.inputs,
      outputFieldNames: each.outputs.map((column) => column.name),
      params: toPairs(each.params),
    })),
  };
}

function toField(column: Column, server: Server): object {
  const { name, type, elementType, milvus: traits } = column;
  if (!isFieldType(type) || !server.has(type)) {
    const problem = `The field "${name}" is of type ${type}, which this server (${server.version}) does not have`;
    throw new JobError('Refused', `${problem}. Give it another type in the sink's \`schema\`, or leave it out.`);
  }
  if (traits?.textOf) return { name, description: traits.description, dataType: traits.textOf };
  const limits = {
    dim: isVector(column) && type !== 'SparseFloatVector' ? column.dim : undefined,
    max_length:
      (type === 'Array' ? elementType : type) === 'VarChar' ? (column.maxLength ?? MAX_VARCHAR_BYTES) : undefined,
    max_capacity: type === 'Array' ? (column.maxCapacity ?? MAX_CAPACITY) : undefined,
  };
  return {
    name,
    description: traits?.description,
    dataType: type,
    elementType: type === 'Array' ? elementType : undefined,
    typeParams: toPairs({ ...traits?.params, ...limits }),
    isPartitionKey: traits?.partitionKey,
    isClusteringKey: traits?.clusteringKey,
  };
}

/** Servers refuse or mishandle a default of any other type, so those are applied before rows are sent. */
export function canStoreDefault({ type, milvus }: Column): boolean {
  return type in DEFAULT_SLOTS && !milvus?.textOf;
}

function toDefault(column: Column): object | undefined {
  const value = column.default ?? undefined;
  return value !== undefined && canStoreDefault(column) ? { [DEFAULT_SLOTS[column.type]!]: value } : undefined;
}

/** `foreignFields` are those of types that we cannot carry, such as arrays of structs. */
export function fromSchemaMessage(message: SchemaMessage, indexes: FieldIndex[]): Fields & { foreignFields: string[] } {
  const own = message.fields.filter((field) => !field.isDynamic);
  const indexesOf = (name: string) => indexes.filter(({ field }) => field === name).map(({ definition }) => definition);
  const isCarried = ({ dataType }: FieldMessage) => isFieldType(dataType) || isTextType(dataType);
  const columns = own.filter(isCarried).map((field) => fromField(field, indexesOf(field.name)));
  const functions = message.functions.map(
    (each): CollectionFunction => ({
      name: each.name,
      type: each.type,
      inputs: each.inputFieldNames,
      outputs: columns.filter(({ name }) => each.outputFieldNames.includes(name)),
      params: fromPairs(each.params),
    }),
  );
  const fields = columns.filter((column) => !functions.some(({ outputs }) => outputs.includes(column)));
  if (message.enableDynamicField) {
    // The server lists an index on a dynamic key under that key's name.
    const onKeys = indexes
      .filter(({ field }) => !own.some(({ name }) => name === field) && !field.includes('['))
      .map(({ field, definition }) => (field === DYNAMIC_COLUMN ? definition : { ...definition, dynamicKey: field }));
    const traits = onKeys[0] && { milvus: { indexes: onKeys } };
    fields.push({ name: DYNAMIC_COLUMN, type: 'JSON', nullable: false, ...traits });
  }
  const key = own.find((field) => field.isPrimaryKey)!;
  const foreign = [...own.filter((field) => !isCarried(field)), ...message.structArrayFields];
  return {
    fields,
    functions,
    primaryKey: key.name,
    autoId: key.autoID,
    foreignFields: foreign.map(({ name }) => name),
  };
}

function fromField(field: FieldMessage, indexes: IndexDefinition[]): Column {
  const { dim, max_length, max_capacity, ...params } = fromPairs(field.typeParams);
  const textOf = isTextType(field.dataType) ? field.dataType : undefined;
  const type = textOf ? 'VarChar' : (field.dataType as FieldType);
  const traits = withoutUnset({
    textOf,
    description: field.description || undefined,
    partitionKey: field.isPartitionKey || undefined,
    clusteringKey: field.isClusteringKey || undefined,
    params: Object.keys(params).length > 0 ? params : undefined,
    indexes: indexes.length > 0 ? indexes : undefined,
  });
  return withoutUnset({
    name: field.name,
    type,
    nullable: field.nullable,
    dim: (isVector({ type }) && Number(dim)) || undefined,
    elementType: type === 'Array' ? (field.elementType as Column['elementType']) : undefined,
    maxLength: Number(max_length) || undefined,
    maxCapacity: Number(max_capacity) || undefined,
    default: fromDefault(field),
    milvus: Object.keys(traits).length > 0 ? traits : undefined,
  });
}

function fromDefault({ defaultValue, dataType }: FieldMessage): unknown {
  const [[slot, value] = []] = Object.entries(defaultValue ?? {});
  if (dataType === 'Timestamptz' && slot && slot !== 'stringData') return instantText(BigInt(value as string));
  if (!(value instanceof Uint8Array)) return value;
  const text = Buffer.from(value).toString();
  return dataType === 'JSON' ? JSON.parse(text) : text;
}

function isTextType(type: string): type is TextType {
  return type === 'Geometry' || type === 'Timestamptz';
}

function isFieldType(type: string): type is FieldType {
  return (FIELD_TYPES as readonly string[]).includes(type);
}

function withoutUnset<Value extends object>(value: Value): Value {
  return Object.fromEntries(Object.entries(value).filter(([, each]) => each !== undefined)) as Value;
}
