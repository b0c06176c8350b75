import type { NoLog } from '../change-log';
import { blindSpotIn } from './blind-spots';
import type { Field, Session, SqlSpec } from './dialect';

/** The key's fields, if the keys in a log tell which of the source's rows have changed. */
export async function followableKey(session: Session, spec: SqlSpec, columns: string[]): Promise<Field[] | NoLog> {
  if (spec.query !== undefined) return { whyNot: 'the source is a `query`' };
  const blindSpot = spec.where && blindSpotIn(`WHERE ${spec.where}`);
  if (blindSpot) return { whyNot: `its \`where\` depends on ${blindSpot}` };
  const { definition, uniqueIndexes } = await session.relation(spec, columns);
  if (definition !== undefined) return { whyNot: 'the source is a view' };

  const primaryKey = uniqueIndexes.find(({ isPrimary }) => isPrimary)?.fields;
  if (!primaryKey) return { whyNot: 'the table has no primary key that covers all of its rows' };
  const key = columns.flatMap((name) => primaryKey.filter(({ column }) => column.name === name));
  return key.length === columns.length
    ? key
    : { whyNot: "the collection's key is not made of the table's primary key alone" };
}

export function unreadableKey({ column }: Field): NoLog {
  return { whyNot: `the type of the key "${column.name}" cannot be read from the log` };
}
