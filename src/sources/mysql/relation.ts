import type { Relation, Session, SqlSpec } from '../sql/dialect';
import { bracketed, selectValue } from '../sql/select';
import { type Field, fieldOf } from './fields';
import type { Rows } from './link';
import { literal, quoteName } from './sql';
import type { Settings } from './url';

/** What a session lets us ask about its tables. */
interface Catalog extends Session {
  settings: Settings;
  all(sql: string): Promise<Pick<Rows, 'fields'>>;
  recordsIfAllowed(sql: string): Promise<Record<string, unknown>[]>;
}

export async function describeRelation(
  session: Catalog,
  { table, query }: SqlSpec,
  named: string[],
): Promise<Relation> {
  const check = () => ({ warnings: [...session.settings.warnings] });
  const fieldsOf = async (list: string, from: string) => {
    const { fields: packets } = await session.all(`SELECT ${list} FROM ${from} LIMIT 0`);
    return packets.map((packet) => fieldOf(packet, session.settings, table !== undefined));
  };
  if (table === undefined) {
    const from = `${bracketed(query!)} AS source`;
    return { from, fields: await fieldsOf('*', from), uniqueIndexes: [], definition: query, check };
  }

  const parts = await nameParts(session, table);
  const from = parts.map(quoteName).join('.');
  const fields = await fieldsOf('*', from);
  const isVisible = (name: string) => fields.some(({ column }) => column.name.toLowerCase() === name.toLowerCase());
  const invisible = named.every(isVisible) ? [] : await invisibleColumns(session, from);
  const hiddenFields = invisible.length > 0 ? await fieldsOf(invisible.map(quoteName).join(', '), from) : [];
  const indexes = await uniqueIndexes(session, from, [...fields, ...hiddenFields]);
  const definition = indexes.length > 0 ? undefined : await viewDefinition(session, parts);
  return { from, fields, hiddenFields, uniqueIndexes: indexes, definition, check };
}

/** `shop.items` is a table in another database, unless this one has a table of that very name. */
export async function nameParts(session: Catalog, name: string): Promise<string[]> {
  const dot = name.indexOf('.');
  if (dot < 0 || (await selectValue(session, `SELECT 1 FROM information_schema.tables WHERE ${isNamed([name])}`))) {
    return [name];
  }
  return [name.slice(0, dot), name.slice(dot + 1)];
}

export function isNamed(parts: string[]): string {
  const database = parts.length > 1 ? literal('text', parts[0]!) : 'DATABASE()';
  return `table_schema = ${database} AND table_name = ${literal('text', parts.at(-1)!)}`;
}

async function invisibleColumns(session: Catalog, table: string): Promise<string[]> {
  const columns = await session.recordsIfAllowed(`SHOW COLUMNS FROM ${table}`);
  return columns.filter((column) => /\bINVISIBLE\b/.test(String(column.Extra))).map((column) => String(column.Field));
}

async function viewDefinition(session: Catalog, parts: string[]): Promise<Relation['definition']> {
  const sql = `SELECT view_definition AS definition FROM information_schema.views WHERE ${isNamed(parts)}`;
  const [view] = await session.recordsIfAllowed(sql);
  return view && (String(view.definition ?? '') || null);
}

async function uniqueIndexes(session: Catalog, table: string, all: Field[]): Promise<Relation['uniqueIndexes']> {
  const parts = (await session.recordsIfAllowed(`SHOW KEYS FROM ${table}`)).filter(
    (part) => Number(part.Non_unique) === 0,
  );
  return [...new Set(parts.map((part) => part.Key_name))].flatMap((name) => {
    const own = parts.filter((part) => part.Key_name === name);
    const fields = own.flatMap((part) => all.filter(({ column }) => column.name === part.Column_name && !part.Null));
    if (fields.length < own.length) return [];
    const sortsRows = own.every((part) => part.Sub_part === null && part.Index_type !== 'HASH');
    return [{ fields, isPrimary: name === 'PRIMARY', sortsRows }];
  });
}
