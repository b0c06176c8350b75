// What the collection of a `replace` takes over from the live one.

import type { RecordBatch } from 'apache-arrow';
import { dataOf } from '../../data/batches';
import { cast, whyNotCastable } from '../../data/cast';
import type { CollectionSchema } from '../../data/collection';
import { type Column, type FieldTraits, isVector, typeName } from '../../data/columns';
import { fitIndexes } from '../../data/index-fit';
import type { FieldOverride } from '../../job/sinks';
import { schemaYaml } from '../../job/yaml';
import type { Collection } from '../../milvus/collections';
import type { CollectionRecord } from '../../state/collection';

export interface Live extends Collection {
  record: CollectionRecord;
}

/** Whether somebody chose the field. One that a job inferred follows its column when that changes or goes. */
export function isDeclared({ record }: Live, field: string): boolean {
  return record.inferred ? !record.inferred.includes(field) : record.alias === undefined;
}

/** The old field's type and limits, as far as the column's first rows fit them. A vector takes its new dimension. */
export function inheritedType(old: Column, column: Column, sample: RecordBatch): FieldOverride | undefined {
  const { type, elementType, maxLength, maxCapacity, nullable } = old;
  const dim = isVector(column) ? undefined : column.type === 'Bytes' ? old.dim : (column.dim ?? old.dim);
  const kept = {
    type: type as FieldOverride['type'],
    dim,
    elementType,
    maxLength,
    maxCapacity,
    nullable,
    default: old.default,
  };
  const field = { ...old, dim: dim ?? column.dim, maxLength: undefined, maxCapacity: undefined };
  if (whyNotCastable(column, field)) return undefined;
  if (isVector(old) || cast(dataOf(sample, column.name), column, field).bad.length === 0) return kept;
  return undefined;
}

/** The traits of `old` that suit `field`. An index and an analyzer belong to a kind of value. */
export function inheritedTraits(old: Column, field: Column): FieldTraits | undefined {
  if (!old.milvus) return undefined;
  if (isDense(old) && isDense(field)) return field.dim ? fitIndexes(old.milvus, field.dim) : old.milvus;
  if (typeName(old) === typeName(field)) return old.milvus;
  const { description, partitionKey } = old.milvus;
  return { description, partitionKey: partitionKey && (field.type === 'Int64' || field.type === 'VarChar') };
}

export function isDense({ type }: Pick<Column, 'type'>): boolean {
  return isVector({ type }) && type !== 'SparseFloatVector' && type !== 'BinaryVector';
}

/** What `next` lacks of the live collection, one warning for each. `overridden` are the fields that the job sets. */
export function lossesOf(live: Live, next: CollectionSchema, alias: string, overridden: Set<string>): string[] {
  const lost = live.foreignFields.map((name) => `the field "${name}", whose type cannot be copied`);
  for (const old of live.fields) {
    const field = next.fields.find(({ name }) => name === old.name);
    if (!field) lost.push(lostField(live, old));
    else if (!overridden.has(old.name)) lost.push(...lostTraits(old, field));
  }
  for (const { name, inputs } of live.functions) {
    if (!next.functions.some((each) => each.name === name))
      lost.push(
        `the function "${name}", since no text field is named "${inputs.join('" or "')}": rename a column to that with \`select\``,
      );
  }
  if (live.primaryKey !== next.primaryKey)
    lost.push(`the key "${live.primaryKey}": the new one is "${next.primaryKey}"`);
  else if (live.autoId && !next.autoId) lost.push('its automatic keys, since the rows bring their own');
  return lost.map((what) => `The new "${alias}" cannot keep ${what}.`);
}

function lostField(live: Live, old: Column): string {
  if (old.name === '$meta') return 'the dynamic field and its keys';
  const canStay = isDeclared(live, old.name) && !isVector(old) && old.name !== live.primaryKey;
  const remedy = `: to keep it, give new rows a value with ${schemaYaml([old.name, { default: '…' }])}`;
  return `the field "${old.name}", which no column fills${canStay ? remedy : ''}`;
}

function lostTraits(old: Column, field: Column): string[] {
  const isRetyped = isDense(old) ? old.type !== field.type : typeName(old) !== typeName(field);
  return [
    isRetyped && `the type of "${old.name}", ${typeName(old)}: its column gives ${typeName(field)}`,
    old.milvus?.indexes?.length && !field.milvus?.indexes?.length && `the index on "${old.name}"`,
    old.milvus?.partitionKey && !field.milvus?.partitionKey && `"${old.name}" as its partition key`,
  ].filter((each) => typeof each === 'string');
}
