import { escapeIdentifier, escapeLiteral, type FieldDef } from 'pg';
import { JobError } from '../../job/errors';
import { suggest } from '../../job/parse';
import type { PgType } from './types';
import type { Settings } from './url';

/** What a session lets us ask about its tables. */
export interface Catalog {
  settings: Settings;
  /** The rows of a small result as objects. */
  records<Row>(sql: string): Promise<Row[]>;
  /** The columns of a SELECT, which is not run. */
  columnsOf(sql: string): Promise<FieldDef[]>;
}

export interface Table {
  id: string;
  /** Quoted, with its schema. */
  name: string;
  /** pg_class's letter: `r` for a table, `p` for a partitioned one, `v` for a view, `m` for a materialized one. */
  kind: string;
  definition: string | null;
  hasRowSecurity: boolean;
  /** Whether other tables inherit from it, whose rows it shows and its indexes do not cover. */
  hasHeirs: boolean;
}

export interface Attribute {
  number: number;
  notNull: boolean;
  /** The declared dimensions of an array. */
  depth: number;
  isDomain: boolean;
}

export interface UniqueIndex {
  /** The numbers of its columns. */
  columns: number[];
  isPrimary: boolean;
  sortsRows: boolean;
}

const SQL_NAME = /^(?:"(?:[^"]|"")+"|[\p{L}_][\p{L}\p{N}_$]*)(?:\.(?:"(?:[^"]|"")+"|[\p{L}_][\p{L}\p{N}_$]*))?$/u;

/** The table of that very name; else `schema.table`; else the name as SQL reads it, with quotes and without case. */
export async function findTable(catalog: Catalog, name: string): Promise<Table> {
  const dot = name.indexOf('.');
  const readings = [escapeIdentifier(name)];
  if (dot > 0 && dot < name.length - 1)
    readings.push([name.slice(0, dot), name.slice(dot + 1)].map(escapeIdentifier).join('.'));
  if (SQL_NAME.test(name)) readings.push(name);
  const [table] = await catalog.records<Table>(`
    SELECT c.oid AS id, format('%I.%I', n.nspname, c.relname) AS name, c.relkind AS kind,
      pg_get_viewdef(c.oid) AS definition, row_security_active(c.oid) AS "hasRowSecurity",
      c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid) AS "hasHeirs"
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.oid = COALESCE(${readings.map((reading) => `to_regclass(${escapeLiteral(reading)})`)})`);
  if (table) return table;

  const others = await catalog.records<{ name: string }>(`
    SELECT CASE WHEN pg_table_is_visible(c.oid) THEN '' ELSE n.nspname || '.' END || c.relname AS name
    FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
    WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND NOT c.relispartition AND has_table_privilege(c.oid, 'SELECT')
      AND n.nspname NOT IN ('pg_catalog', 'information_schema') LIMIT 1000`);
  const names = others.map((other) => other.name);
  const elsewhere = names.find((other) => other.endsWith(`.${name}`));
  throw new JobError(
    'BadInput',
    `PostgreSQL (connection "${catalog.settings.name}") has no table "${name}". Check the table's name, and the ` +
      `database in the connection's URL.${elsewhere ? ` Did you mean "${elsewhere}"?` : suggest(name, names)}`,
  );
}

/** The types with these OIDs. A domain is its base type. */
export async function findTypes(catalog: Catalog, ids: number[]): Promise<(id: number) => PgType> {
  const rows = await catalog.records<{ id: string; name: string; kind: string; inner: string }>(`
    WITH RECURSIVE
      types AS NOT MATERIALIZED (
        SELECT oid AS id, typname AS name, typtype AS kind,
          CASE WHEN typtype = 'd' THEN typbasetype WHEN typoutput = 'array_out'::regproc THEN typelem ELSE 0::oid END AS "inner"
        FROM pg_type),
      found AS (
        SELECT * FROM types WHERE id = ANY ('{${ids}}'::oid[])
        UNION SELECT types.* FROM types JOIN found ON types.id = found."inner")
    SELECT * FROM found`);
  const typeOf = (id: number): PgType => {
    const { name, kind, inner } = rows.find((row) => Number(row.id) === id)!;
    if (kind === 'd') return typeOf(Number(inner));
    return {
      name,
      isEnum: kind === 'e',
      isComposite: kind === 'c',
      ...(Number(inner) > 0 && { element: typeOf(Number(inner)) }),
    };
  };
  return typeOf;
}

export function findAttributes(catalog: Catalog, table: Table): Promise<Attribute[]> {
  // A foreign table's NOT NULL is not enforced, and an heir may drop it.
  const isEnforced = table.kind !== 'f' && !table.hasHeirs;
  return catalog.records(`
    SELECT attnum AS number, attndims AS depth, t.typtype = 'd' AS "isDomain",
      attnotnull AND ${isEnforced} AND NOT EXISTS (
        SELECT FROM pg_constraint WHERE conrelid = attrelid AND contype = 'n' AND NOT convalidated AND attnum = ANY (conkey)
      ) AS "notNull"
    FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = ${table.id} AND attnum > 0`);
}

/** Those that cover all rows, the primary key first. One sorts rows if it orders each column as ORDER BY would. */
export async function findUniqueIndexes(catalog: Catalog, table: Table): Promise<UniqueIndex[]> {
  if (table.hasHeirs) return [];
  return catalog.records(`
    SELECT array_agg(a.attnum ORDER BY at) AS columns, indisprimary AS "isPrimary",
      bool_and(indoption[at] = 0 AND indcollation[at] = a.attcollation AND o.opcdefault) AS "sortsRows"
    FROM pg_index CROSS JOIN generate_series(0, indnkeyatts - 1) AS at
      JOIN pg_attribute a ON a.attrelid = indrelid AND a.attnum = indkey[at]
      JOIN pg_opclass o ON o.oid = indclass[at]
    WHERE indrelid = ${table.id} AND indisunique AND indisvalid AND indpred IS NULL AND indexprs IS NULL
    GROUP BY indexrelid, indisprimary ORDER BY indisprimary DESC, indexrelid`);
}

/**
 * The operator classes of pgvector's indexes on a stored column, the oldest first: on the column or on an expression
 * of it, in its table or in a partition.
 */
export async function findVectorIndexes(catalog: Catalog, { tableID, columnID }: FieldDef): Promise<string[]> {
  if (!tableID) return [];
  const indexes = await catalog.records<{ class: string }>(`
    SELECT o.opcname AS class
    FROM pg_index i JOIN pg_opclass o ON o.oid = i.indclass[0] JOIN pg_am m ON m.oid = o.opcmethod
      JOIN pg_depend d ON d.classid = 'pg_class'::regclass AND d.objid = i.indexrelid AND d.refobjid = i.indrelid
      JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = d.refobjsubid
    WHERE m.amname <> 'btree' AND i.indkey[0] IN (0, a.attnum)
      AND i.indrelid IN (SELECT ${tableID}::oid UNION SELECT relid::oid FROM pg_partition_tree(${tableID}::oid))
      AND a.attname = (SELECT attname FROM pg_attribute WHERE attrelid = ${tableID} AND attnum = ${columnID})
    GROUP BY 1 ORDER BY min(i.indexrelid::bigint)`);
  return indexes.map((index) => index.class);
}
