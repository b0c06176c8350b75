import { typeName } from '../../data/columns';
import { JobError } from '../../job/errors';
import { overlapOf } from '../overlap';
import type { SyncRequest } from '../source';
import { type Field, findField } from './fields';
import type { Relation } from './relation';
import type { Session } from './session';
import { literal, quoteName, select } from './sql';

type Kind = 'integer' | 'date' | 'datetime' | 'timestamp';

/** The greatest value of the watermark column that a sync has seen; null if there was none. */
interface Mark {
  column: string;
  kind: Kind;
  value: string | null;
}

interface Changes {
  mark: Mark;
  /** What the rows that may have changed meet. Absent when all must be read. */
  condition?: string;
  warnings: string[];
}

/** Takes the new mark, which must happen before any row is read, and says which rows the old one leaves to read. */
export async function findChanges(session: Session, relation: Relation, sync: SyncRequest): Promise<Changes> {
  const field = findField(relation.fields, sync.watermark!, "The sync's `watermark`");
  const column = field.column.name;
  const kind = kindOf(field);
  const overlap = overlapOf(sync, kind === 'integer');
  const mark = { column, kind, value: await greatestValue(session, relation, column, kind) };
  const warnings = [];
  if (kind === 'integer' && sync.overlap === undefined) {
    warnings.push(
      `A row that commits after one with a greater "${column}" can be missed. Set the sync's \`overlap\` to the ` +
        'number of values that may be in flight at once, or to 0 if writers commit in order.',
    );
  }

  const since = sync.since as Partial<Mark> | null | undefined;
  if (since?.column !== column || since.kind !== kind || !since.value || mark.value === null) return { mark, warnings };
  const floor = await floorOf(session, kind, since.value, overlap);
  // A mark that fell means that the table may have been emptied or restored, so the old one says nothing.
  if (!floor || !Number(await session.value(`SELECT ${valueSql(kind, mark.value)} >= ${floor}`)))
    return { mark, warnings };

  const name = quoteName(column);
  const zeroDates = kind === 'integer' ? '' : ` OR ${name} < '1000-01-01'`;
  return { mark, warnings, condition: `(${name} >= ${floor} OR ${name} IS NULL${zeroDates})` };
}

function kindOf({ column, form }: Field): Kind {
  if (form === 'date' || form === 'datetime' || form === 'timestamp') return form;
  if (column.type.includes('Int') && !form) return 'integer';
  throw new JobError(
    'BadInput',
    `The sync's \`watermark\` "${column.name}" is read as ${typeName(column)}. Name a TIMESTAMP, DATETIME, DATE or ` +
      'integer column, or leave `watermark` out to have rows compared.',
  );
}

/**
 * The mark comes from the rows, so that it holds whatever the writers' clocks and a replica's lag. The server's clock
 * only caps it, so that one row dated in the future cannot hide all later changes.
 */
async function greatestValue(session: Session, { from }: Relation, column: string, kind: Kind): Promise<string | null> {
  const name = quoteName(column);
  const { timeZone } = session.settings;
  const zone = kind === 'timestamp' ? "'+00:00'" : timeZone ? literal('text', timeZone) : '@@global.time_zone';
  const now = `COALESCE(CONVERT_TZ(NOW(6), '+00:00', ${zone}), NOW(6))`;
  const conditions = kind === 'integer' ? [] : [`${name} BETWEEN '1000-01-01' AND ${now}`];
  const value = await session.value(select(`MAX(${name})`, { from, conditions }));
  return value === null ? null : String(value);
}

function valueSql(kind: Kind, value: string): string {
  return kind === 'integer' ? literal('number', value) : `CAST(${literal('text', value)} AS DATETIME(6))`;
}

/** The SQL of the old mark less the overlap; undefined if that is before all time. */
async function floorOf(session: Session, kind: Kind, since: string, overlap: number): Promise<string | undefined> {
  if (kind === 'integer') return String(BigInt(since) - BigInt(overlap));
  const earlier = `${valueSql(kind, since)} - INTERVAL ${1000n * BigInt(overlap)} MICROSECOND`;
  const floor = await session.value(`SELECT ${kind === 'date' ? `DATE(${earlier})` : earlier}`);
  return floor === null ? undefined : valueSql(kind, String(floor));
}
