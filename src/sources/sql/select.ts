import { findColumn } from '../../data/columns';
import type { Dialect, Field, Selection, Session } from './dialect';

/** A user's SQL in brackets. The line break ends a trailing comment. */
export function bracketed(sql: string): string {
  return `(${sql.replace(/[\s;]+$/, '')}\n)`;
}

export function narrowed(selection: Selection, ...more: (string | undefined)[]): Selection {
  return {
    ...selection,
    conditions: [...selection.conditions, ...more.filter((condition) => condition !== undefined)],
  };
}

export function select(list: string, { from, conditions }: Selection, rest = ''): string {
  return `SELECT ${list} FROM ${from}${conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : ''} ${rest}`;
}

export function namesOf(dialect: Dialect, fields: Field[]): string {
  return fields.map(({ column }) => dialect.quoteName(column.name)).join(', ');
}

export function orderBy(dialect: Dialect, key: Field[]): string {
  return `ORDER BY ${namesOf(dialect, key)}`;
}

/** Case matters only between two columns that differ in nothing else. `user` is the key of the job that names it. */
export function findField(fields: Field[], name: string, user: string): Field {
  const columns = fields.map(({ column }) => column);
  const alike = columns.filter((column) => column.name.toLowerCase() === name.toLowerCase());
  return fields[columns.indexOf(alike.length === 1 ? alike[0]! : findColumn(columns, name, user))]!;
}

export function isInteger({ column, form }: Field): boolean {
  return column.type.includes('Int') && form !== 'bits';
}

/** The first value of a result. */
export async function selectValue(session: Session, sql: string): Promise<string | null> {
  return (await session.texts(sql))[0]?.[0] ?? null;
}

export async function countRows(session: Session, selection: Selection, limit: number): Promise<number> {
  const limited = select('1', selection, `LIMIT ${limit}`);
  return Number(await selectValue(session, `SELECT COUNT(*) FROM (${limited}) AS counted`));
}

export async function firstOf<Item>(pieces: AsyncIterable<Item>): Promise<Item> {
  for await (const piece of pieces) return piece;
  throw new RangeError('A result has at least one piece');
}

export async function allOf<Item>(pieces: AsyncIterable<Item>): Promise<Item[]> {
  const all: Item[] = [];
  for await (const piece of pieces) all.push(piece);
  return all;
}
