import type { RecordBatch } from 'apache-arrow';
import { dataOf } from '../../data/batches';
import { whyNotCastable } from '../../data/cast';
import type { CollectionSchema } from '../../data/collection';
import { type Column, DYNAMIC_COLUMN, isVector, typeName } from '../../data/columns';
import { keysAmong, repeatsDynamicKey } from '../../data/dynamic-keys';
import { examineBytes } from '../../data/infer';
import { PACKED_BYTES } from '../../data/packed';
import { JobError } from '../../job/errors';
import { type FieldOverride, PACKINGS, type SinkSpec } from '../../job/sinks';
import { schemaYaml } from '../../job/yaml';
import type { CollectionRecord } from '../../state/collection';
import { defaultData } from '../conform';
import type { FieldMapping, SinkInput } from '../sink';
import { isDense } from './inherit';
import { matchField, matchFields, overridesByField } from './match';
import { numberedFieldNames } from './names';

type Spec = SinkSpec<'milvus'>;

/** What pandas calls the row numbers of a filtered table. */
const PANDAS_INDEX = /^__index_level_\d+__$/;

export interface Mapped {
  mapping: FieldMapping[];
  kept: FieldMapping[];
  /** The collection's fields, each with its column's name as `origin`. */
  fields: Column[];
  /** Where the job's `schema` asks for what the collection is not, each as `"price" is Int64, not Double`. */
  differences: string[];
  warnings: string[];
}

interface Known {
  columns?: CollectionRecord['columns'];
  /** Whether the collection may hold values that the job must keep. */
  hasValues: boolean;
}

/** Matches columns to fields by name, or refuses with every mismatch. */
export function mapFields({ columns, sample }: SinkInput, schema: CollectionSchema, spec: Spec, known: Known): Mapped {
  const sources = matchFields(columns, schema.fields, known.columns);
  const fields = schema.fields.map((field) => ({ ...field, origin: sources.get(field.name)?.name }));
  const overrides = overridesByField(spec, fields);
  const matched = new Set(sources.values());
  const extras = columns.filter(
    (column) => !matched.has(column) && !PANDAS_INDEX.test(column.name) && !repeatsDynamicKey(column, columns),
  );
  const staticNames = [...schema.fields, ...schema.functions.flatMap(({ outputs }) => outputs)].map(({ name }) => name);
  const hasDynamicColumn = columns.some(({ name }) => name === DYNAMIC_COLUMN);
  const dynamicKeys = hasDynamicColumn ? keysAmong(dataOf(sample, DYNAMIC_COLUMN), staticNames) : [];

  const mapped: Mapped = { mapping: [], kept: [], fields, differences: [], warnings: [] };
  const problems: string[] = [];
  for (const field of schema.fields) {
    const column = sources.get(field.name);
    const override = overrides.get(field.name) ?? {};
    const isKey = field.name === schema.primaryKey;
    const value = override.default ?? field.default;
    if (value !== undefined) defaultData({ ...field, default: value });
    mapped.differences.push(...differences(field, override));

    if (schema.autoId && isKey) {
      if (column && (spec.autoId || spec.mode === 'append'))
        mapped.warnings.push(`The column "${column.name}" is not written: Milvus makes new keys.`);
      else if (column)
        problems.push(
          `Milvus makes the keys of "${field.name}", so the column's would be lost. Set \`autoId: true\` to accept that.`,
        );
      continue;
    }
    if (field.name === DYNAMIC_COLUMN) {
      mapped.mapping.push({
        field: { ...field, nullable: false },
        from: column,
        extras: extras.splice(0),
        ...(column && { fieldNames: staticNames }),
      });
      continue;
    }
    const isOptional = field.nullable || value !== undefined;
    const takesDynamicKey =
      hasDynamicColumn &&
      (dynamicKeys.includes(field.name) || (!isKey && (column ? column.nullable : isOptional && !known.hasValues)));
    const from =
      column && (column.type === 'Bytes' && override.packed ? { ...column, packed: override.packed } : column);
    const entry: FieldMapping = {
      field,
      from,
      default: override.default,
      ...(takesDynamicKey && { takesDynamicKey }),
      ...(override.overflow && { truncates: true }),
    };
    if (from || takesDynamicKey) mapped.mapping.push(entry);
    else mapped.kept.push({ ...entry, place: mapped.mapping.length + mapped.kept.length });
    problems.push(...misuses(entry, override, isKey), ...(from ? mismatches(from, field, sample) : []));
    if (!from && !takesDynamicKey && (isKey || (!isOptional && spec.mode !== 'update')))
      problems.push(noColumn(field, isKey, known));
  }

  for (const { name } of extras) {
    problems.push(`The column "${name}" has no field. Rename it or leave it out, with a \`select\` transform.`);
  }
  if (spec.primaryKey && matchField(fields, spec.primaryKey)?.name !== schema.primaryKey) {
    problems.push(`Its key is "${schema.primaryKey}", not "${spec.primaryKey}".`);
  }
  if (spec.autoId !== undefined && spec.autoId !== schema.autoId) problems.push(`Its \`autoId\` is ${schema.autoId}.`);
  if (problems.length > 0) {
    const list = problems.map((problem) => `  ${problem}\n`).join('');
    throw new JobError(
      'BadInput',
      `The rows do not fit the collection "${spec.collection}":\n${list}Change the job, or load into a new collection, as \`temporal-milvus rebuild\` does.`,
    );
  }
  if (!known.columns) mapped.warnings.push(...positionWarning(fields));
  return mapped;
}

function noColumn({ name }: Column, isKey: boolean, { hasValues }: Known): string {
  const problem = `The field "${name}" has no column. Rename one to it`;
  if (isKey) return `${problem}, or make it with the transform \`{ type: key, to: ${name} }\`.`;
  const update = hasValues ? ' To change only rows that are there, use `mode: update`.' : '';
  return `${problem}, or give it a \`default\` in the sink's \`schema\`.${update}`;
}

function misuses({ field, from }: FieldMapping, { packed, overflow }: FieldOverride, isKey: boolean): string[] {
  const problems: string[] = [];
  if (overflow && isKey) problems.push(`The key "${field.name}" cannot have \`overflow\`: two keys could become one.`);
  else if (overflow && field.type !== 'VarChar')
    problems.push(`\`overflow\` is for text, and "${field.name}" is ${typeName(field)}.`);
  // A transform such as pca may have unpacked the bytes already.
  if (packed && from && !from.encoder && !(from.type === 'Bytes' && isDense(field))) {
    problems.push(
      `\`packed\` is for bytes that become a dense vector, and "${from.name}" is ${typeName(from)} and its field ${typeName(field)}.`,
    );
  }
  return problems;
}

function mismatches(from: Column, field: Column, sample: RecordBatch): string[] {
  if (isVector(from) && from.type === field.type && !from.dim) return [];
  const reason = whyNotCastable(from, field);
  if (reason) return [`The column "${from.name}" is ${typeName(from)} and its field ${typeName(field)}: ${reason}.`];
  if (!isDense(field) || !field.dim) return [];
  if (from.type === 'Bytes') return wrongPacking(from, field, sample);
  return from.dim && from.dim !== field.dim
    ? [`The column "${from.name}" has ${from.dim} dimensions and its field ${field.dim}.`]
    : [];
}

/** Without `packed`, bytes are float32 or the field's own type. Any other length could as well be another dimension. */
function wrongPacking(from: Column, field: Column, sample: RecordBatch): string[] {
  const { bytes } = examineBytes(from, sample);
  const ownWidth = field.type === 'Int8Vector' ? 1 : field.type === 'FloatVector' ? 4 : 2;
  const widths = from.packed ? [PACKED_BYTES[from.packed]] : [4, ownWidth];
  if (!bytes || widths.includes(bytes / field.dim!)) return [];
  const packed = PACKINGS.find((each) => PACKED_BYTES[each] * field.dim! === bytes);
  const remedy = packed ? ` If they are ${packed}, set ${schemaYaml([field.name, { packed }])} in the sink.` : '';
  return [
    `The column "${from.name}" has ${bytes} bytes, which are not the ${field.dim} ${from.packed ?? 'float32'} numbers of its field.${remedy}`,
  ];
}

function differences(field: Column, override: FieldOverride): string[] {
  const actual = { ...field, partitionKey: field.milvus?.partitionKey ?? false };
  return (['type', 'dim', 'elementType', 'maxLength', 'maxCapacity', 'nullable', 'partitionKey'] as const)
    .filter(
      (setting) =>
        override[setting] !== undefined && actual[setting] !== undefined && override[setting] !== actual[setting],
    )
    .map((setting) => `the \`${setting}\` of "${field.name}" is ${actual[setting]}, not ${override[setting]}`);
}

/** The first release numbered the columns that gave one name, and nothing tells whether they are still in that order. */
function positionWarning(fields: Column[]): string[] {
  const renamed = fields.filter(({ name, origin }) => origin !== undefined && origin !== name);
  const alone = ({ origin }: Column) => numberedFieldNames([origin!]).get(origin!);
  const numbered = numberedFieldNames(renamed.map(({ origin }) => origin!));
  const doubtful = renamed.filter(
    (field) =>
      numbered.get(field.origin!) === field.name &&
      renamed.some((other) => other !== field && alone(other) === alone(field)),
  );
  if (doubtful.length === 0) return [];
  const pairs = doubtful.map(({ name, origin }) => `"${origin}" goes to "${name}"`).join(', ');
  return [
    `By the order of the columns, ${pairs}. If they had another order before, give them these names with a \`select\` transform.`,
  ];
}
