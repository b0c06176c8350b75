import { escapeIdentifier, type FieldDef } from 'pg';
import { isVector } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { Relation, SqlSpec } from '../sql/dialect';
import { bracketed } from '../sql/select';
import {
  type Attribute,
  type Catalog,
  findAttributes,
  findTable,
  findTypes,
  findUniqueIndexes,
  findVectorIndexes,
} from './catalog';
import { metricOf } from './metric';
import { applied, type Field, type PgType, readingOf } from './types';

/** A `bit` column up to this long may well be flags. */
const MAX_FLAGS = 64;

export async function describeRelation(catalog: Catalog, spec: SqlSpec): Promise<Relation> {
  const table = spec.table === undefined ? undefined : await findTable(catalog, spec.table);
  const from = table?.name ?? `${bracketed(spec.query!)} AS source`;
  const columns = await catalog.columnsOf(`SELECT * FROM ${from}`);
  refuseBadNames(columns);
  const typeOf = await findTypes(
    catalog,
    columns.map((column) => column.dataTypeID),
  );
  const attributes = table ? await findAttributes(catalog, table) : [];
  const fields = columns.map((column) =>
    fieldOf(
      column,
      typeOf(column.dataTypeID),
      attributes.find(({ number }) => number === column.columnID),
    ),
  );

  const metricWarnings = new Map<Field, string | undefined>();
  for (const [at, field] of fields.entries()) {
    if (!isVector(field.column) && field.column.elementType !== 'Float') continue;
    const { metric, warning } = metricOf(field.column, await findVectorIndexes(catalog, columns[at]!));
    if (metric) field.column.metric = metric;
    metricWarnings.set(field, warning);
  }

  const fieldAt = (number: number) => fields[columns.findIndex((column) => column.columnID === number)]!;
  const indexes = (table ? await findUniqueIndexes(catalog, table) : []).map(({ columns: numbers, ...index }) => ({
    ...index,
    fields: numbers.map(fieldAt),
  }));
  return {
    from,
    fields,
    uniqueIndexes: indexes.filter((index) => index.fields.every(({ column }) => !column.nullable)),
    definition: table ? (table.definition ?? undefined) : spec.query,
    isMaterialized: table?.kind === 'm',
    check(read: Field[]) {
      refuseUnsupported(read);
      const warnings = [...catalog.settings.warnings, ...read.flatMap((field) => metricWarnings.get(field) ?? [])];
      if (table?.hasRowSecurity) {
        warnings.push(
          `The table ${table.name} has row-level security, so the job reads only the rows that its user may see. ` +
            'To read them all, connect as a user with BYPASSRLS.',
        );
      }
      return { warnings, guesses: read.flatMap(guessesOf) };
    },
  };
}

function fieldOf({ name, dataTypeID, dataTypeModifier }: FieldDef, type: PgType, attribute?: Attribute): Field {
  const { column, literal, ...reading } = readingOf(type, dataTypeModifier, attribute?.depth);
  return {
    ...reading,
    // PostgreSQL has no operator that compares such a domain with a literal.
    literal: type.isEnum && attribute?.isDomain ? undefined : literal,
    column: { name, ...column, nullable: !attribute?.notNull },
    typeId: dataTypeID,
  };
}

function refuseBadNames(columns: FieldDef[]): void {
  if (columns.length === 0) throw new JobError('BadInput', 'The source has no columns. Select some.');
  const repeated = columns.find(({ name }, at) => columns.findIndex((other) => other.name === name) < at);
  if (!repeated) return;
  const remedy = 'Give each column of `query` a name of its own, with AS.';
  throw new JobError('BadInput', `The query has several columns named "${repeated.name}". ${remedy}`);
}

function refuseUnsupported(fields: Field[]): void {
  const problems = fields.flatMap(({ column, unsupported }) => {
    if (!unsupported) return [];
    const name = escapeIdentifier(column.name);
    return `The column "${column.name}" is ${unsupported.type}, which cannot be read as it is. In a \`query\`, select \`${applied(unsupported.cast, name)} AS ${name}\`.`;
  });
  if (problems.length === 0) return;
  throw new JobError('BadInput', `${problems.join(' ')} Or name only other columns in the source's \`columns\`.`);
}

function guessesOf({ column: { name, type, dim = 0, metric } }: Field): string[] {
  if (metric)
    return [`"${name}" is searched by ${metric}, as its pgvector index says. The sink's \`metric\` overrides that.`];
  if (type !== 'BinaryVector' || dim > MAX_FLAGS) return [];
  const quoted = escapeIdentifier(name);
  return [
    `"${name}" is a binary vector, being bit(${dim}). If it holds flags, select \`${quoted}::text AS ${quoted}\` in a \`query\`.`,
  ];
}
