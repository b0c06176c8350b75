import { type Column, DYNAMIC_COLUMN, findColumn, PARTITION_COLUMN } from '../../data/columns';
import { JobError } from '../../job/errors';
import { suggest } from '../../job/parse';
import type { SourceSpec } from '../../job/sources';
import { type Collection, DEFAULT_PARTITION } from '../../milvus/collections';
import type { Description } from '../source';
import { dynamicKeysAmong } from './dynamic-keys';

type Spec = Pick<SourceSpec<'milvus'>, 'fields' | 'partition'>;

/** The columns that a job reads of a collection, and what a copy made of them keeps. */
export function shapeOf(collection: Collection, spec: Spec): Pick<Description, 'columns' | 'key' | 'collection'> {
  const { id, description, shards, consistencyLevel, properties, partitionCount, primaryKey } = collection;
  checkPartition(collection, spec.partition);
  const keys = dynamicKeysAmong(collection, spec.fields);
  const fields = chooseFields(
    collection,
    spec.fields?.map((name) => (keys.includes(name) ? DYNAMIC_COLUMN : name)),
  );
  const partitions = spec.partition === undefined ? collection.partitions : [];
  const functions = collection.functions.filter(({ inputs }) =>
    inputs.every((input) => fields.some(({ name }) => name === input)),
  );
  const partitionColumn: Column[] = partitions[0] ? [{ name: PARTITION_COLUMN, type: 'VarChar', nullable: false }] : [];
  return {
    columns: [...fields, ...partitionColumn],
    key: [primaryKey],
    collection: { id, description, shards, consistencyLevel, properties, partitions, partitionCount, functions },
  };
}

/** As in a Milvus query, the key comes along whether it is named or not. */
function chooseFields({ name, fields, foreignFields, primaryKey }: Collection, wanted?: string[]): Column[] {
  const foreign = foreignFields.find((field) => wanted?.includes(field) ?? true);
  if (foreign) {
    const problem = `The field "${name}.${foreign}" has a type that cannot be read`;
    throw new JobError('BadInput', `${problem}. List the others in the source's \`fields\`.`);
  }
  if (!wanted) return fields;
  const names = new Set(wanted.includes(primaryKey) ? wanted : [primaryKey, ...wanted]);
  return [...names].map((field) => findColumn(fields, field, "The source's `fields`"));
}

function checkPartition({ name, partitions, partitionCount }: Collection, partition?: string): void {
  if (partition === undefined) return;
  if (partitionCount !== undefined) {
    const problem = `"${name}" has a partition key, so its partitions cannot be named`;
    throw new JobError('BadInput', `${problem}. Use a \`filter\` on that field in place of \`partition\`.`);
  }
  const known = [DEFAULT_PARTITION, ...partitions];
  if (!known.includes(partition)) {
    throw new JobError('BadInput', `"${name}" has no partition "${partition}".${suggest(partition, known)}`);
  }
}
