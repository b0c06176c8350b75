import type { Column } from '../data/columns';

/** Milvus reads a minus sign apart from its digits, and these digits alone overflow. */
const LOWEST_INT64 = '-9223372036854775808';
const NEXT_LOWEST = '-9223372036854775807';
/** A few keys are found by their index, which is quicker than the scan that a range needs. */
const FEWEST_FOR_A_RANGE = 1000;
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

/**
 * As `keysFilter`, for queries. Milvus takes longer to parse a key than to find it, so integers that lie close together
 * are put as their range less its gaps.
 */
export function shortKeysFilter(key: Column, keys: string[]): string {
  if (key.type !== 'Int64' || keys.length < FEWEST_FOR_A_RANGE) return keysFilter(key, keys);
  const sorted = BigInt64Array.from(keys, BigInt).sort();
  const [first, last] = [sorted[0]!, sorted.at(-1)!];
  if (last - first > 1.5 * keys.length || isLowest(key, `${first}`)) return keysFilter(key, keys);
  const gaps: string[] = [];
  for (let at = 1; at < sorted.length; at++) {
    for (let gap = sorted[at - 1]! + 1n; gap < sorted[at]!; gap++) gaps.push(`${gap}`);
  }
  const range = keyRangeFilter(key, { after: `${first - 1n}`, last: `${last}` });
  return allOf(range, gaps.length > 0 ? `not (${keyListFilter(key, gaps)})` : undefined);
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
