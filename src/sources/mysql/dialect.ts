import type { Dialect } from '../sql/dialect';
import { bracketed } from '../sql/select';
import type { Field } from './fields';
import { literal, quoteName } from './sql';
import type { Settings } from './url';

const FIRST_DATE = "'1000-01-01'";

export function mysqlDialect({ timeZone }: Settings): Dialect {
  return {
    title: 'MySQL',
    quoteName,
    compare,

    anyOf({ column, literal: kind }: Field, values, asBytes) {
      const name = quoteName(column.name);
      if (!asBytes) return `${name} IN (${values.map((value) => literal(kind!, value))})`;
      const bytes = values.map((value) => literal('bytes', Buffer.from(value).toString('hex')));
      return `CAST(CONVERT(${name} USING utf8mb4) AS BINARY) IN (${bytes})`;
    },

    // A subquery keeps its ORDER BY only if it has a LIMIT, and order decides which of two rows with one key wins.
    inQueryOrder(selection, query) {
      const [, ...orderings] = query.split(/\border\s+by\b/i);
      if (orderings.length === 0 || /\b(limit|fetch|for|lock)\b/i.test(orderings.at(-1)!)) return selection;
      const limited = `${bracketed(query).slice(1, -1)}LIMIT 18446744073709551615`;
      return { ...selection, from: `${bracketed(limited)} AS source` };
    },

    time: {
      types: 'TIMESTAMP, DATETIME, DATE',
      literal: (_kind, text) => `CAST(${literal('text', text)} AS DATETIME(6))`,
      minus: (time, milliseconds) => `${time} - INTERVAL ${1000n * BigInt(milliseconds)} MICROSECOND`,
      isPast(name, kind) {
        const zone = kind === 'timestamp' ? "'+00:00'" : timeZone ? literal('text', timeZone) : '@@global.time_zone';
        return `${name} BETWEEN ${FIRST_DATE} AND COALESCE(CONVERT_TZ(NOW(6), '+00:00', ${zone}), NOW(6))`;
      },
      isBlank: (name) => `${name} < ${FIRST_DATE}`,
    },
  };
}

/** `(a, b) > (x, y)` spelt out, because the short form does not use the whole index. */
function compare([field, ...fields]: Field[], operator: '>' | '<=', [value, ...values]: string[]): string {
  const name = quoteName(field!.column.name);
  const border = literal(field!.literal!, value!);
  if (fields.length === 0) return `${name} ${operator} ${border}`;
  return `(${name} ${operator[0]} ${border} OR (${name} = ${border} AND ${compare(fields, operator, values)}))`;
}
