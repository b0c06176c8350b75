import type { Column } from '../data/columns';

/** Milvus reads a minus sign apart from its digits, and these digits alone overflow. */
const LOWEST_INT64 = '-9223372036854775808';
const NEXT_LOWEST = '-9223372036854775807';
const ESCAPES: Record<string, string> = { '"': '\\"', '\\': '\\\\', '\n': '\\n', '\r': '\\r' };

/** Keys above `after`, up to and including `last`. An end that is left out is open. */
export interface KeyRange {
  after?: string;
  last?: string;
}

/** Matches exactly these keys, which are decimal text for Int64. */
export function keysFilter(key: Column, keys: string[]): string {
  const plain = keys.filter((value) => !isLowest(key, value));
  const list = keyListFilter(key, plain);
  if (plain.length === keys.length) return list;
  const lowest = compare(key, '<=', LOWEST_INT64);
  return plain.length === 0 ? lowest : `(${list} or ${lowest})`;
}

/** As `keysFilter`, in the one form that Milvus deletes by without a load. Milvus Lite does no sums in a list. */
export function keyListFilter(key: Column, keys: string[]): string {
  const literals = keys.map((value) => (isLowest(key, value) ? `${NEXT_LOWEST} - 1` : literal(key, value)));
  return `${key.name} in [${literals.join(',')}]`;
}

/** Never empty, since Milvus refuses an empty filter without a limit, and Milvus Lite then ignores partitions. */
export function keyRangeFilter(key: Column, { after, last }: KeyRange): string {
  const bounds = allOf(
    after === undefined ? undefined : compare(key, '>', after),
    last === undefined ? undefined : compare(key, '<=', last),
  );
  return bounds || (key.type === 'Int64' ? `(${key.name} >= 0 or ${key.name} < 0)` : `${key.name} >= ""`);
}

export function allOf(...filters: (string | undefined)[]): string {
  const present = filters.filter((filter) => filter);
  return present.length === 1 ? present[0]! : present.map((filter) => `(${filter})`).join(' and ');
}

function compare(key: Column, operator: '>' | '<=', value: string): string {
  if (isLowest(key, value)) return `${key.name} ${operator === '>' ? '>=' : '<'} ${NEXT_LOWEST}`;
  return `${key.name} ${operator} ${literal(key, value)}`;
}

function isLowest(key: Column, value: string): boolean {
  return key.type === 'Int64' && value === LOWEST_INT64;
}

function literal(key: Column, value: string): string {
  if (key.type !== 'Int64') return `"${value.replace(/["\\\n\r]/g, (character) => ESCAPES[character]!)}"`;
  // A leading zero would make it octal.
  if (!/^(0|-?[1-9]\d*)$/.test(value)) throw new RangeError(`A key of "${key.name}" is not a decimal integer`);
  return value;
}
