import { whyNotCastable } from '../../data/cast';
import type { CollectionSchema } from '../../data/collection';
import { type Column, DYNAMIC_COLUMN, isVector, matchColumn, typeName } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { SinkSpec } from '../../job/sinks';
import { defaultData } from '../conform';
import type { FieldMapping } from '../sink';
import { fieldNames } from './names';
import { overridesByField } from './new-schema';

/** Matches columns to fields by name, or refuses with every mismatch. */
export function mapFields(columns: Column[], schema: CollectionSchema, spec: SinkSpec<'milvus'>) {
  const overrides = overridesByField(spec, schema.fields);
  const sources = matchAll(columns, schema.fields);
  const matched = new Set(sources.values());
  const extras = columns.filter((column) => !matched.has(column));
  const problems: string[] = [];
  const warnings: string[] = [];
  const mapping: FieldMapping[] = [];

  for (const stored of schema.fields) {
    const from = sources.get(stored);
    const ownDefault = overrides.get(stored.name)?.default;
    const field = { ...stored, default: ownDefault ?? stored.default };
    if (field.default !== undefined) defaultData(field);

    if (schema.autoId && field.name === schema.primaryKey) {
      if (from && spec.autoId) warnings.push(`The column "${from.name}" is not written: Milvus makes new keys.`);
      else if (from)
        problems.push(
          `Milvus makes the keys of "${field.name}", so the column's would be lost. Set \`autoId: true\` to accept that.`,
        );
    } else if (field.name === DYNAMIC_COLUMN) {
      mapping.push({ field: { ...field, nullable: false }, from, extras: extras.splice(0) });
    } else {
      mapping.push({ field: stored, from, default: ownDefault });
      problems.push(...mismatches(from, field));
    }
  }
  for (const { name } of extras) {
    problems.push(`The column "${name}" has no field. Rename it or leave it out, with a \`select\` transform.`);
  }
  if (spec.primaryKey && matchColumn(schema.fields, spec.primaryKey)?.name !== schema.primaryKey) {
    problems.push(`Its key is "${schema.primaryKey}", not "${spec.primaryKey}".`);
  }
  if (spec.autoId !== undefined && spec.autoId !== schema.autoId) problems.push(`Its \`autoId\` is ${schema.autoId}.`);

  if (problems.length > 0) {
    const list = problems.map((problem) => `  ${problem}\n`).join('');
    throw new JobError(
      'BadInput',
      `The rows do not fit the collection "${spec.collection}":\n${list}Change the job, or load into a new collection.`,
    );
  }
  return { mapping, warnings };
}

/** Exact names first, so that a looser match never takes a column from the field that it is named for. */
function matchAll(columns: Column[], fields: Column[]): Map<Column, Column> {
  const names = fieldNames(columns.map(({ name }) => name).filter((name) => name !== DYNAMIC_COLUMN));
  const sources = new Map<Column, Column>();
  const unused = () => columns.filter((column) => ![...sources.values()].includes(column));
  const ways = [
    (field: Column) => columns.find(({ name }) => (names.get(name) ?? name) === field.name),
    (field: Column) => (field.name === DYNAMIC_COLUMN ? undefined : matchColumn(unused(), field.name)),
  ];
  for (const find of ways) {
    for (const field of fields) {
      const column = sources.get(field) ?? find(field);
      if (column) sources.set(field, column);
    }
  }
  return sources;
}

function mismatches(from: Column | undefined, field: Column): string[] {
  if (!from) {
    if (field.nullable || field.default !== undefined) return [];
    return [
      `The field "${field.name}" has no column. Rename one to it, or give it a \`default\` in the sink's \`schema\`.`,
    ];
  }
  const types = `The column "${from.name}" is ${typeName(from)} and its field ${typeName(field)}`;
  if (isVector(from) && from.type === field.type && !from.dim) return [];
  const reason = whyNotCastable(from, field);
  if (reason) return [`${types}: ${reason}.`];
  const comparable = isVector(field) && field.type !== 'BinaryVector' && from.type !== 'Bytes';
  if (comparable && from.dim && field.dim && from.dim !== field.dim) {
    return [`The column "${from.name}" has ${from.dim} dimensions and its field ${field.dim}.`];
  }
  return [];
}
