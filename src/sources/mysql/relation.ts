import { JobError } from '../../job/errors';
import type { SourceSpec } from '../../job/sources';
import { type Field, fieldOf } from './fields';
import type { Session } from './session';
import { bracketed, literal, quoteName, type Selection, select } from './sql';

/** A table or a query, as the server describes it. */
export interface Relation {
  /** What follows FROM. */
  from: string;
  fields: Field[];
  /** The indexes that no two rows share and no row lacks, the primary key first. */
  uniqueIndexes: { fields: Field[]; isPrimary: boolean; sortsRows: boolean }[];
}

/** Below this, rows are counted. Above, the optimiser's estimate serves. */
const EXACT_COUNT = 100_000;

export async function describeRelation(session: Session, { table, query }: SourceSpec<'mysql'>): Promise<Relation> {
  const from = table === undefined ? `${bracketed(query!)} AS source` : await tableName(session, table);
  const { fields: packets } = await session.all(`SELECT * FROM ${from} LIMIT 0`);
  const fields = packets.map((packet) => fieldOf(packet, session.settings, table !== undefined));
  return { from, fields, uniqueIndexes: table === undefined ? [] : await uniqueIndexes(session, from, fields) };
}

/** `shop.items` is a table in another database, unless this one has a table of that very name. */
async function tableName(session: Session, name: string): Promise<string> {
  const dot = name.indexOf('.');
  const namesake = `SELECT 1 FROM information_schema.tables WHERE table_schema = DATABASE() AND table_name = ${literal('text', name)}`;
  if (dot < 0 || (await session.value(namesake))) return quoteName(name);
  return `${quoteName(name.slice(0, dot))}.${quoteName(name.slice(dot + 1))}`;
}

async function uniqueIndexes(session: Session, table: string, all: Field[]): Promise<Relation['uniqueIndexes']> {
  const parts = (await session.records(`SHOW KEYS FROM ${table}`).catch(noneIfRefused)).filter(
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

/** A user may read rows and yet not see indexes or plans. */
function noneIfRefused(error: unknown): never[] {
  if (error instanceof JobError) return [];
  throw error;
}

export function explain(session: Session, sql: string): Promise<Record<string, unknown>[]> {
  // MySQL 9 answers with a tree unless told otherwise.
  return session.records(`EXPLAIN FORMAT=TRADITIONAL ${sql}`).catch(noneIfRefused);
}

export async function countRows(session: Session, selection: Selection, limit: number): Promise<number> {
  return Number(await session.value(`SELECT COUNT(*) FROM (${select('1', selection, `LIMIT ${limit}`)}) AS counted`));
}

export async function estimateRows(session: Session, selection: Selection): Promise<number> {
  const counted = await countRows(session, selection, EXACT_COUNT);
  if (counted < EXACT_COUNT) return counted;
  const steps = await explain(session, select('1', selection));
  return Math.max(counted, ...steps.map((step) => Number(step.rows) || 0));
}
