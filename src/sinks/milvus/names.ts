import { JobError } from '../../job/errors';
import { digest } from '../../util/digest';

const MAX_NAME_LENGTH = 255;
const VERSION_SUFFIX = /_\d{8}_\d{9}$/;
/** Words of Milvus's filter language, which it refuses or misreads as names. */
const KEYWORDS = new Set(['and', 'or', 'not', 'in', 'like', 'exists', 'null', 'true', 'false']);

export function checkName(kind: string, name: string | undefined): void {
  if (name === undefined || (/^[A-Za-z_]\w*$/.test(name) && name.length <= MAX_NAME_LENGTH)) return;
  throw new JobError(
    'BadInput',
    `Milvus allows no ${kind} named ${JSON.stringify(name)}. Use up to ${MAX_NAME_LENGTH} letters, digits and ` +
      `underscores, not starting with a digit: for instance "${fieldName(name)}".`,
  );
}

/** The nearest name that Milvus allows. */
function fieldName(column: string): string {
  const name = column
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/^\W+|\W+$/g, '')
    .replace(/\W+/g, '_')
    .slice(0, MAX_NAME_LENGTH - 5);
  if (KEYWORDS.has(name.toLowerCase())) return `${name}_`;
  return /^[A-Za-z_]/.test(name) ? name : `field_${name}`.replace(/_$/, '');
}

/**
 * Gives every column an allowed name of its own, whatever the order of the columns. Where the nearest name has lost a
 * word of another script, or would be another column's too, it ends in a hash of the column's name.
 */
export function fieldNames(columns: string[], reserved: string[] = []): Map<string, string> {
  const nearest = (column: string) =>
    reserved.includes(fieldName(column)) ? `${fieldName(column)}_` : fieldName(column);
  const names = columns.map(nearest);
  return new Map(
    columns.map((column, at) => {
      const name = names[at]!;
      const losesWord =
        /(?![\p{Script=Latin}\d])[\p{L}\p{N}]/u.test(column.normalize('NFKD')) || !/\w/.test(column.normalize('NFKD'));
      const isShared = names.indexOf(name) !== names.lastIndexOf(name);
      if (name === column || !(losesWord || isShared)) return [column, name];
      return [column, `${name.slice(0, MAX_NAME_LENGTH - 9)}_${digest(column.normalize('NFC')).slice(0, 8)}`];
    }),
  );
}

/** The names that the first release gave, and that its collections have. Equal ones are numbered by position. */
export function numberedFieldNames(columns: string[]): Map<string, string> {
  const taken = new Set(columns.filter((column) => fieldName(column) === column));
  return new Map(
    columns.map((column) => {
      const wanted = fieldName(column);
      if (wanted === column) return [column, column];
      let name = wanted;
      for (let suffix = 2; taken.has(name); suffix++) name = `${wanted}_${suffix}`;
      taken.add(name);
      return [column, name];
    }),
  );
}

/** The name of a new collection behind `alias`. */
export function versionName(alias: string): string {
  return `${alias}_${new Date()
    .toISOString()
    .replace('T', '_')
    .replace(/[^\d_]/g, '')}`;
}

/** The alias that a `versionName` was made for; any other name as it is. */
export function aliasOf(name: string): string {
  return name.replace(VERSION_SUFFIX, '');
}
