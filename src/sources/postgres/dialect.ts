import { escapeIdentifier, escapeLiteral } from 'pg';
import { fitsInt64 } from '../../data/numbers';
import type { Dialect } from '../sql/dialect';
import { namesOf } from '../sql/select';
import type { Field } from './types';

const TIME_TYPES = { date: 'date', datetime: 'timestamp', timestamp: 'timestamptz' };
/** The time in the zone that a session has unless it sets one, which is what `now()` puts in a column with no zone. */
const LOCAL_NOW = "(SELECT now() AT TIME ZONE reset_val FROM pg_catalog.pg_settings WHERE name = 'TimeZone')";

export const postgresDialect: Dialect = {
  title: 'PostgreSQL',
  quoteName: escapeIdentifier,

  // A literal with no type takes the column's, so the comparison is the index's own.
  compare: (key, operator, border) =>
    `(${namesOf(postgresDialect, key)}) ${operator} (${border.map((value) => escapeLiteral(value))})`,

  anyOf({ column, literal: kind }: Field, values, asBytes) {
    const name = escapeIdentifier(column.name);
    const bytes = (hex: string) => escapeLiteral(`\\x${hex}`);
    const among = (value: string, literals: string[]) => (literals.length > 0 ? `${value} IN (${literals})` : 'false');
    if (kind === 'bytes') return among(name, values.map(bytes));
    // Unquoted, so that one beyond the column's range is no error.
    if (kind === 'number') return among(name, values.filter(isInt64));
    if (asBytes) {
      const encoded = values.map((value) => bytes(Buffer.from(value).toString('hex')));
      return among(`convert_to(format('%s', ${name}), 'UTF8')`, encoded);
    }
    return among(
      name,
      values.filter((value) => !value.includes('\0')).map((value) => escapeLiteral(value)),
    );
  },

  inQueryOrder: (selection) => selection,

  time: {
    types: 'timestamptz, timestamp, date',
    literal: (kind, text) => `${escapeLiteral(text)}::${TIME_TYPES[kind]}`,
    minus: (time, milliseconds) => `${time} - ${milliseconds} * interval '1 millisecond'`,
    isPast: (name, kind) => `${name} > '-infinity' AND ${name} <= ${kind === 'timestamp' ? 'now()' : LOCAL_NOW}`,
    isBlank: (name) => `${name} = '-infinity'`,
  },
};

function isInt64(text: string): boolean {
  return /^-?\d+$/.test(text) && fitsInt64(BigInt(text));
}
