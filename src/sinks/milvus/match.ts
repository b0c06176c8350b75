// Which column, and which of the sink's settings, belongs to which field.

import { type Column, DYNAMIC_COLUMN, findColumn, matchColumn } from '../../data/columns';
import type { FieldOverride, SinkSpec } from '../../job/sinks';
import type { CollectionRecord } from '../../state/collection';
import { fieldNames, numberedFieldNames } from './names';

/** Milvus keeps these for its own fields. */
export const SYSTEM_FIELDS = ['RowID', 'Timestamp'];

/**
 * The column of each field that has one, by the field's name. Surer ways come first, so that a looser match never takes
 * a column from the field that it is named for. `stored` is the collection's own map, if it has one.
 */
export function matchFields(
  columns: Column[],
  fields: Column[],
  stored?: CollectionRecord['columns'],
): Map<string, Column> {
  const names = columns.map(({ name }) => name).filter((name) => name !== DYNAMIC_COLUMN);
  const [current, numbered] = [fieldNames(names, SYSTEM_FIELDS), numberedFieldNames(names)];
  const firstColumnOf = (field: string) => stored?.find(([, each]) => each === field)?.[0];
  const sources = new Map<string, Column>();

  const ways: ((field: string, unused: Column[]) => Column | undefined)[] = [
    (field, unused) => unused.find(({ name }) => name === firstColumnOf(field)),
    (field, unused) => unused.find(({ name }) => name === field),
    (field, unused) => unused.find(({ name }) => current.get(name) === field),
    (field, unused) => (stored ? undefined : unused.find(({ name }) => numbered.get(name) === field)),
    (field, unused) => (field === DYNAMIC_COLUMN ? undefined : matchColumn(unused, field)),
    (field, unused) => (field === DYNAMIC_COLUMN ? undefined : matchColumn(unused, firstColumnOf(field) ?? field)),
  ];
  const unused = new Set(columns);
  for (const find of ways) {
    for (const { name } of fields) {
      const column = sources.has(name) ? undefined : find(name, [...unused]);
      if (!column || differInSigns(column.name, firstColumnOf(name))) continue;
      sources.set(name, column);
      unused.delete(column);
    }
  }
  return sources;
}

/** `price ($)` and `price (€)` give one name, and are not one thing. */
function differInSigns(column: string, other = ''): boolean {
  const [signs, otherSigns] = [column, other].map((name) => name.replace(/[^\p{S}%#]/gu, ''));
  return signs !== '' && otherSigns !== '' && signs !== otherSigns;
}

/** The field that a setting names, by its own name or by its column's, which is its `origin`. */
export function matchField(fields: Column[], name: string): Column | undefined {
  const filled = fields.filter(({ origin }) => origin !== undefined);
  const columns = filled.map((field) => ({ ...field, name: field.origin! }));
  const numbered = numberedFieldNames(columns.map((column) => column.name));
  const ofColumn = (column?: Column) => filled[columns.indexOf(column!)];
  return (
    fields.find((field) => field.name === name) ??
    ofColumn(columns.find((column) => column.name === name)) ??
    matchColumn(fields, name) ??
    ofColumn(matchColumn(columns, name) ?? columns.find((column) => numbered.get(column.name) === name))
  );
}

/** As `matchField`, but the field must be there. `setting` is the sink's key that names it. */
export function findField(fields: Column[], name: string, setting: string): Column {
  return matchField(fields, name) ?? findColumn(fields, name, `The sink's \`${setting}\``);
}

export function overridesByField(spec: SinkSpec<'milvus'>, fields: Column[]): Map<string, FieldOverride> {
  return new Map(
    Object.entries(spec.schema ?? {}).map(([name, override]) => [findField(fields, name, 'schema').name, override]),
  );
}
