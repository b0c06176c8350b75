import { JobError } from '../../job/errors';
import type { SourceSpec } from '../../job/sources';

const NAME_PART = /`(?:[^`]|``)+`|[^.`]+/g;

/** Words by which a condition's answer can change while its table does not. */
const UNSTEADY =
  /\b((select|current_\w+|localtimestamp)\b|(now|curdate|getdate|unix_timestamp|rand|randn|random|uuid)\s*\()/i;

export function quote(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

/** `catalog.schema.table`, whose parts may already be in backticks. */
export function quoteTable(table: string): string {
  const parts = table.match(NAME_PART) ?? [];
  if (parts.join('.') !== table || parts.length > 3) {
    throw new JobError(
      'BadInput',
      `"${table}" is not a table's name. Write catalog.schema.table, with backticks around a part that holds a dot.`,
    );
  }
  return parts.map((part) => (part.startsWith('`') ? part : quote(part))).join('.');
}

export interface Selection {
  /** The version of the table, where it has versions. */
  version?: number;
  /** A condition of ours, beside the job's `where`. */
  changed?: string;
}

/** `what` defaults to the job's columns. Line breaks keep a closing `-- comment` from swallowing our brackets. */
export function select(spec: SourceSpec<'databricks'>, { version, changed }: Selection, what?: string): string {
  const from = spec.table
    ? quoteTable(spec.table) + (version === undefined ? '' : ` VERSION AS OF ${version}`)
    : `(\n${spec.query!.replace(/[\s;]+$/, '')}\n) AS source`;
  const conditions = [spec.where, changed].filter(Boolean).map((condition) => `(${condition}\n)`);
  const where = conditions.length > 0 ? ` WHERE ${conditions.join(' AND ')}` : '';
  return `SELECT ${what ?? spec.columns?.map(quote).join(', ') ?? '*'} FROM ${from}${where}`;
}

export function dependsOnTableAlone({ where = '' }: SourceSpec<'databricks'>): boolean {
  return !UNSTEADY.test(where);
}
