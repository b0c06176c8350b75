import type { CollectionSchema } from '../../data/collection';
import { type Column, DYNAMIC_COLUMN, isVector } from '../../data/columns';
import { repeatsDynamicKey } from '../../data/dynamic-keys';
import type { FieldOverride, SinkSpec } from '../../job/sinks';
import { schemaYaml } from '../../job/yaml';
import type { Server } from '../../milvus/server';
import type { CollectionRecord } from '../../state/collection';
import type { SinkInput } from '../sink';
import { checkSchema, MAX_FIELDS } from './check-schema';
import { withFunctions } from './functions';
import { inheritedTraits, inheritedType, isDeclared, isDense, type Live, lossesOf } from './inherit';
import { chooseKey, keyType } from './key';
import { matchField, matchFields, overridesByField, SYSTEM_FIELDS } from './match';
import { fieldNames } from './names';
import { newField, usualType } from './new-field';
import { settingsOf } from './settings';
import { chooseVectors } from './vectors';

type Spec = SinkSpec<'milvus'>;

export interface Design extends Required<Pick<CollectionRecord, 'columns' | 'inferred'>> {
  schema: CollectionSchema;
  guesses: string[];
  warnings: string[];
}

interface Target {
  server: Server;
  canImport: boolean;
  /** The collection that the new one will replace. */
  live?: Live;
}

/** A new collection. Each part is as the job says, else as in the live collection, else as the source has it. */
export function designCollection(input: SinkInput, spec: Spec, target: Target): Design {
  const { server, live } = target;
  const { sample } = input;
  const { named, unfilled } = nameFields(input, target);
  const columnOf = (field: Column) => input.columns.find(({ name }) => name === field.origin);
  const overrides = overridesByField(spec, [...named, ...unfilled]);
  const { key, autoId, guess } = chooseKey(input, spec, named, target);
  const oldField = (name: string) => live?.fields.find((field) => field.name === name);

  const declared = new Map(named.map((field) => [field, declaredType(field, columnOf(field)!)]));
  function declaredType({ name }: Column, column: Column): FieldOverride {
    const own = overrides.get(name) ?? {};
    const type = own.type ?? (own.packed && column.type === 'Bytes' ? 'FloatVector' : undefined);
    const old = live && isDeclared(live, name) ? oldField(name) : undefined;
    const inherited = old && (type ?? old.type) === old.type ? inheritedType(old, column, sample) : undefined;
    // A field of a copied collection keeps its type, whatever its values look like.
    const copied = column.milvus || isVector(column) ? usualType(column) : undefined;
    const dim = own.dim ?? (own.packed ? undefined : inherited?.dim);
    return { ...inherited, ...own, dim, type: type ?? inherited?.type ?? copied };
  }

  const others = named.filter(({ name }) => name !== key.name);
  const open = others.filter((field) => !declared.get(field)!.type);
  const hasVector = others.some((field) => isVector({ type: declared.get(field)!.type ?? 'Bool' }));
  const choice = chooseVectors(
    open.map((field) => columnOf(field)!),
    sample,
    hasVector,
  );

  let fields = (named.includes(key) ? named : [key, ...others]).map((each) => {
    const isKey = each === key;
    const column = columnOf(each);
    if (!column) return autoKey(each, oldField(each.name), overrides.get(each.name));
    const guessed = isKey ? keyType(column) : choice.vectors.includes(column) ? 'FloatVector' : usualType(column);
    const override = declared.get(each)!;
    const isWidened = isKey && !overrides.get(each.name)?.type && override.type !== 'VarChar';
    const type = (isWidened ? guessed : (override.type ?? guessed)) as FieldOverride['type'];
    const nullable = isKey || override.partitionKey ? overrides.get(each.name)?.nullable : override.nullable;
    return newField(column, { ...override, type, nullable }, { name: each.name, isKey, server, sample });
  });

  const carried = unfilled
    .filter(({ name }) => name !== key.name)
    .flatMap((old) => carriedField(old, overrides.get(old.name)));
  if (live) fields = inLiveOrder(withLiveTraits([...fields, ...carried], live, overrides), live);
  fields = withOnePartitionKey(fields, overrides);

  const dynamic = dynamicField(input, spec, live);
  const loose = dynamic ? looseFields(fields, spec, key, target) : [];
  fields = [...fields.filter((field) => !loose.includes(field)), ...(dynamic ? [dynamic] : [])];

  const settings = settingsOf(spec, fields, { server, live, source: input.collection });
  const functions = withFunctions(fields, spec, { server, live, source: input.collection });
  const schema = { ...settings.traits, ...functions.parts, primaryKey: key.name, autoId };
  const warnings = [...checkSchema(schema, input, server), ...settings.warnings, ...functions.warnings];
  if (live) warnings.push(...lossesOf(live, schema, spec.collection, new Set(overrides.keys())));
  if (loose.length > 0)
    warnings.push(`These columns become keys of the dynamic field: ${loose.map(({ origin }) => origin).join(', ')}.`);

  const filled = schema.fields.filter(({ origin }) => origin !== undefined);
  const isChosen = (name: string) => overrides.has(name) || (live && oldField(name) && isDeclared(live, name));
  return {
    schema,
    columns: filled.map(({ origin, name }) => [origin!, name]),
    inferred: schema.fields.map(({ name }) => name).filter((name) => !isChosen(name)),
    guesses: [
      ...(guess ? [guess] : []),
      ...choice.guesses,
      ...filled.flatMap((field) =>
        overrides.get(field.name)?.type || field.name === key.name ? [] : textGuess(field, columnOf(field)!),
      ),
    ],
    warnings,
  };
}

/** The columns under their fields' names, and the live collection's declared fields that no column fills. */
function nameFields(input: SinkInput, { live, server }: Target): { named: Column[]; unfilled: Column[] } {
  const old = live?.fields.filter(({ name }) => name !== DYNAMIC_COLUMN) ?? [];
  const all = input.columns.filter(({ name }) => name !== DYNAMIC_COLUMN);
  const sources = matchFields(all, old, live?.record.columns);
  const oldNames = new Map([...sources].map(([field, column]) => [column.name, field]));
  const columns = all.filter((column) => oldNames.has(column.name) || !repeatsDynamicKey(column, input.columns));

  const unfilled = old.filter(({ name }) => !sources.has(name) && isDeclared(live!, name));
  const fresh = columns.map(({ name }) => name).filter((name) => !oldNames.has(name));
  const taken = [...sources.keys(), ...unfilled.map(({ name }) => name)];
  const names = fieldNames([...new Set([...taken, ...fresh])], server.kind === 'lite' ? [] : SYSTEM_FIELDS);
  const nameOf = ({ name }: Column) => oldNames.get(name) ?? names.get(name)!;
  return { named: columns.map((column) => ({ ...column, name: nameOf(column), origin: column.name })), unfilled };
}

function autoKey(key: Column, old?: Column, override?: FieldOverride): Column {
  const type = override?.type ?? old?.type ?? key.type;
  return { ...key, type, maxLength: type === 'VarChar' ? (override?.maxLength ?? old?.maxLength) : undefined };
}

/** A field that no column fills can stay only if new rows can do without it. */
function carriedField(old: Column, override?: FieldOverride): Column[] {
  const field = { ...old, default: override?.default ?? old.default };
  return field.nullable || field.default !== undefined ? [field] : [];
}

function withLiveTraits(fields: Column[], live: Live, overrides: Map<string, FieldOverride>): Column[] {
  const onlyIn = (some: Column[], others: Column[]) =>
    some.filter((field) => isDense(field) && !others.some(({ name }) => name === field.name));
  const [added, dropped] = [onlyIn(fields, live.fields), onlyIn(live.fields, fields)];
  // A vector under a new name still takes over the index and the metric.
  const renamed = added.length === 1 && dropped.length === 1 ? dropped[0] : undefined;
  return fields.map((field) => {
    const old = live.fields.find(({ name }) => name === field.name) ?? (field === added[0] ? renamed : undefined);
    const traits = old && inheritedTraits(old, field);
    if (!traits) return field;
    const partitionKey = overrides.get(field.name)?.partitionKey ?? traits.partitionKey ?? field.milvus?.partitionKey;
    const nullable = partitionKey ? old.nullable && field.nullable : field.nullable;
    return { ...field, nullable, milvus: { ...field.milvus, ...traits, partitionKey } };
  });
}

function inLiveOrder(fields: Column[], live: Live): Column[] {
  const place = (field: Column) =>
    live.fields.findIndex(({ name }) => name === field.name) + 1 || live.fields.length + 1;
  return fields.toSorted((a, b) => place(a) - place(b));
}

/** The job's partition key takes the place of any other. */
function withOnePartitionKey(fields: Column[], overrides: Map<string, FieldOverride>): Column[] {
  if (![...overrides.values()].some(({ partitionKey }) => partitionKey)) return fields;
  return fields.map((field) =>
    field.milvus?.partitionKey && !overrides.get(field.name)?.partitionKey
      ? { ...field, milvus: { ...field.milvus, partitionKey: undefined } }
      : field,
  );
}

function dynamicField({ columns }: SinkInput, spec: Spec, live?: Live): Column | undefined {
  const [old, copied] = [live?.fields, columns].map((some) => some?.find(({ name }) => name === DYNAMIC_COLUMN));
  if (!(spec.dynamic ?? old ?? copied)) return undefined;
  return { name: DYNAMIC_COLUMN, type: 'JSON', nullable: false, milvus: old?.milvus ?? copied?.milvus };
}

/**
 * The columns that become dynamic keys: those that the live collection, as somebody designed it, has no field for; and
 * those beyond the limit on fields. A column that the sink's settings name always gets a field.
 */
function looseFields(fields: Column[], spec: Spec, key: Column, { live }: Target): Column[] {
  const fullText = typeof spec.fullText === 'object' ? spec.fullText.field : spec.fullText;
  const names = [...Object.keys({ ...spec.schema, ...spec.indexes }), ...(fullText ? [fullText] : [])];
  const pinned = names.map((name) => matchField(fields, name));
  const movable = fields.filter(
    (field) =>
      field.name !== key.name &&
      !isVector(field) &&
      !field.milvus &&
      !pinned.includes(field) &&
      !live?.fields.some(({ name }) => name === field.name),
  );
  const isDesigned = live?.fields.some(({ name }) => name === DYNAMIC_COLUMN) && isDeclared(live, DYNAMIC_COLUMN);
  if (isDesigned) return movable;
  const outputs = (live?.functions.length ?? 0) + (fullText ? 1 : 0);
  const excess = fields.length + 1 + outputs - MAX_FIELDS;
  return spec.dynamic && excess > 0 ? movable.slice(-excess) : [];
}

/** Decimals and dates are exact as text, but Milvus then compares them as text. */
function textGuess({ name, type, milvus }: Column, { holds }: Column): string[] {
  if (!holds || type !== 'VarChar' || milvus?.textOf) return [];
  if (holds === 'decimal') {
    return [
      `"${name}" is a decimal, stored as exact text, so Milvus cannot filter it as a number. ` +
        `For that, set ${schemaYaml([name, { type: 'Double' }])}.`,
    ];
  }
  return [
    `"${name}" is a ${holds}, stored as ISO 8601 text, so Milvus cannot filter it as a number. ` +
      `Compare it with such text, as in \`${name} >= "2024-03-31"\`.`,
  ];
}
