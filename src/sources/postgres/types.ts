import type { Column, ColumnType, ScalarType } from '../../data/columns';
import { MAX_VARCHAR_BYTES } from '../../job/sinks';
import type { Field as SqlField, TimeKind } from '../sql/dialect';

/** A type as the catalog has it, with domains resolved. */
export interface PgType {
  name: string;
  isEnum?: boolean;
  isComposite?: boolean;
  element?: PgType;
}

export interface Field extends SqlField {
  /** Of the values or, in an array, of its elements. Without one, the binary form is that of the column's type. */
  form?: TimeKind;
  /** The decimals of a time. */
  digits?: number;
  literal?: 'number' | 'decimal' | 'text' | 'uuid' | 'bytes' | 'other';
  /** The SQL that fetches the values, with `$` for the column, where that is not the column itself. */
  fetch?: string;
  /** The OID of its type, by which a change is noticed. */
  typeId: number;
  /** For a type that cannot be read: its name, and the SQL that would serve, with `$` for the column. */
  unsupported?: { type: string; cast: string };
}

type Reading = Omit<Field, 'column' | 'typeId'> & { column: Omit<Column, 'name' | 'nullable'> };

const AS_TEXT = '$::text';
const AS_JSON = 'to_json($)::text';
/** What a length modifier holds besides the length. */
const MODIFIER_HEADER = 4;
const MAX_CHARACTER_BYTES = 4;

const reading = (type: ColumnType, rest?: Omit<Reading, 'column'>, details?: Partial<Column>): Reading => ({
  column: { type, ...details },
  ...rest,
});
const shownAsText = reading('VarChar', { fetch: AS_TEXT, literal: 'other' });

const SCALARS: Record<string, Reading> = {
  bool: reading('Bool', { literal: 'other' }),
  int2: reading('Int16', { literal: 'number' }),
  int4: reading('Int32', { literal: 'number' }),
  int8: reading('Int64', { literal: 'number' }),
  float4: reading('Float'),
  float8: reading('Double'),
  numeric: reading('VarChar', { fetch: AS_TEXT, literal: 'decimal' }, { holds: 'decimal' }),
  text: reading('VarChar', { literal: 'text' }),
  varchar: reading('VarChar', { literal: 'text' }),
  bpchar: reading('VarChar', { literal: 'text' }),
  name: reading('VarChar', { literal: 'text' }),
  citext: reading('VarChar', { fetch: AS_TEXT, literal: 'text' }),
  uuid: reading('VarChar', { fetch: AS_TEXT, literal: 'uuid' }, { maxLength: 36 }),
  date: reading('VarChar', { form: 'date', literal: 'other' }, { holds: 'date' }),
  timestamp: reading('VarChar', { form: 'datetime', literal: 'other' }, { holds: 'timestamp' }),
  timestamptz: reading('VarChar', { form: 'timestamp', literal: 'other' }, { holds: 'timestamp' }),
  time: shownAsText,
  timetz: shownAsText,
  interval: shownAsText,
  // A cast to text would add "/32".
  inet: { ...shownAsText, fetch: 'abbrev($)' },
  cidr: shownAsText,
  macaddr: shownAsText,
  macaddr8: shownAsText,
  bit: shownAsText,
  varbit: shownAsText,
  char: reading('VarChar', { fetch: AS_TEXT }),
  ltree: reading('VarChar', { fetch: AS_TEXT }),
  xml: reading('VarChar', { fetch: AS_TEXT }),
};
/** The types that cannot be the elements of an Array. */
const OTHERS: Record<string, Reading> = {
  json: reading('JSON'),
  jsonb: reading('JSON', { fetch: AS_TEXT }),
  bytea: reading('Bytes', { literal: 'bytes' }),
  sparsevec: reading('SparseFloatVector'),
};
const CASTS: Record<string, string> = {
  money: '$::numeric',
  oid: '$::bigint',
  hstore: 'to_jsonb($)',
  geometry: 'ST_AsText($)',
  geography: 'ST_AsText($)',
};

/** `modifier` is what the type has in brackets, as the server encodes it. `depth` is an array's, as declared. */
export function readingOf(type: PgType, modifier: number, depth = 1): Reading {
  const found = type.element
    ? arrayOf(type.element, modifier, depth)
    : (vectorOf(type, modifier) ?? plainOf(type, modifier));
  if (found) return found;
  const cast = type.element || type.isComposite ? 'to_jsonb($)' : (lookUp(CASTS, type) ?? AS_TEXT);
  return reading('VarChar', { unsupported: { type: type.element ? `${type.element.name}[]` : type.name, cast } });
}

function lookUp<Value>(table: Record<string, Value>, { name, isComposite }: PgType): Value | undefined {
  return !isComposite && Object.hasOwn(table, name) ? table[name] : undefined;
}

function vectorOf({ name, isEnum, isComposite }: PgType, dim: number): Reading | undefined {
  if (isEnum || isComposite) return undefined;
  if (name === 'bit' && dim > 0 && dim % 8 === 0) return reading('BinaryVector', {}, { dim });
  if (name !== 'vector' && name !== 'halfvec') return undefined;
  // With no declared dimension, rows may differ in it.
  if (dim < 0) return reading('Array', { fetch: '$::real[]' }, { elementType: 'Float' });
  return reading(name === 'vector' ? 'FloatVector' : 'Float16Vector', {}, { dim });
}

function plainOf(type: PgType, modifier: number): Reading | undefined {
  if (type.isEnum) return reading('VarChar', { literal: 'other' });
  const found = lookUp(SCALARS, type) ?? lookUp(OTHERS, type);
  if (found?.form) return { ...found, digits: modifier < 0 ? 6 : modifier };
  const maxLength = MAX_CHARACTER_BYTES * (modifier - MODIFIER_HEADER);
  const isLimited = found?.literal === 'text' && maxLength > 0 && maxLength <= MAX_VARCHAR_BYTES;
  return isLimited ? { ...found, column: { ...found.column, maxLength } } : found;
}

function arrayOf(element: PgType, modifier: number, depth: number): Reading | undefined {
  const found = plainOf(element, modifier);
  if (found?.column.type === 'JSON') return reading('JSON', { fetch: AS_JSON });
  if (!found || (!element.isEnum && !lookUp(SCALARS, element))) return undefined;
  if (depth > 1) return reading('JSON', { fetch: AS_JSON });
  const { form, digits, fetch, column } = found;
  // By way of the array's own text, so that each element is as psql shows it.
  const rest = { form, digits, fetch: fetch && '$::text::text[]' };
  return reading('Array', rest, { elementType: column.type as ScalarType });
}

/** Puts a column's quoted name into `fetch` or `cast`. */
export function applied(template: string, name: string): string {
  return template.replace('$', () => name);
}
