import { typeName } from '../../data/columns';
import { JobError } from '../../job/errors';
import { overlapOf } from '../overlap';
import type { SyncRequest } from '../source';
import { blindSpotIn, blindSpotWarning } from './blind-spots';
import type { Dialect, Field, Relation, Selection, Session, TimeKind } from './dialect';
import { isInteger, select, selectValue } from './select';

type Kind = 'integer' | TimeKind;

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
}

/** Takes the new mark, which must happen before any row is read, and says which rows the old one leaves to read. */
export async function findChanges(session: Session, from: string, field: Field, sync: SyncRequest): Promise<Changes> {
  const { dialect } = session;
  const column = field.column.name;
  const name = dialect.quoteName(column);
  const kind = kindOf(dialect, field);
  const overlap = overlapOf(sync, kind === 'integer');
  // The mark comes from the rows, so that it holds whatever the writers' clocks and a replica's lag. The server's clock
  // only caps it, so that one row dated in the future cannot hide all later changes.
  const conditions = kind === 'integer' ? [] : [dialect.time.isPast(name, kind)];
  const mark = { column, kind, value: await selectValue(session, select(`MAX(${name})`, { from, conditions })) };

  const since = sync.since as Partial<Mark> | null | undefined;
  if (since?.column !== column || since.kind !== kind || !since.value || mark.value === null) return { mark };
  const floor = await floorOf(session, kind, since.value, overlap);
  // A mark that fell means that the table may have been emptied or restored, so the old one says nothing.
  const hasHeld = `SELECT CASE WHEN ${literalOf(dialect, kind, mark.value)} >= ${floor} THEN 1 END`;
  if (!floor || !(await selectValue(session, hasHeld))) return { mark };

  const orBlank = kind === 'integer' ? '' : ` OR ${dialect.time.isBlank(name)}`;
  return { mark, condition: `(${name} >= ${floor} OR ${name} IS NULL${orBlank})` };
}

function kindOf(dialect: Dialect, field: Field): Kind {
  const { column, form } = field;
  if (column.type === 'VarChar' && (form === 'date' || form === 'datetime' || form === 'timestamp')) return form;
  if (isInteger(field)) return 'integer';
  throw new JobError(
    'BadInput',
    `The sync's \`watermark\` "${column.name}" is read as ${typeName(column)}. Name a ${dialect.time.types} or ` +
      'integer column, or leave `watermark` out to have rows compared.',
  );
}

function literalOf(dialect: Dialect, kind: Kind, value: string): string {
  return kind === 'integer' ? String(BigInt(value)) : dialect.time.literal(kind, value);
}

/** The SQL of the old mark less the overlap; undefined if that is before all time. */
async function floorOf(session: Session, kind: Kind, since: string, overlap: number): Promise<string | undefined> {
  if (kind === 'integer') return String(BigInt(since) - BigInt(overlap));
  const { time } = session.dialect;
  const earlier = time.minus(time.literal(kind, since), overlap);
  const floor = await selectValue(session, `SELECT ${kind === 'date' ? `DATE(${earlier})` : earlier}`);
  return floor === null ? undefined : time.literal(kind, floor);
}

/** The changes that this watermark can miss. */
export async function watermarkWarnings(
  session: Session,
  { relation, all, field }: { relation: Relation; all: Selection; field: Field },
  sync: SyncRequest,
): Promise<string[]> {
  const warnings = blindSpotWarning(await blindSpotOf(session, relation, all), sync);
  const { name } = field.column;
  const primaryKey = relation.uniqueIndexes.find((index) => index.isPrimary)?.fields;
  if (primaryKey?.includes(field) && !('fullEvery' in sync)) {
    warnings.push(
      `The watermark "${name}" is in the primary key, so it shows new rows but no updates. If rows are ever updated, ` +
        'set `sync.fullEvery`, such as `fullEvery: 1d`, to have every row compared that often.',
    );
  }
  if (isInteger(field) && sync.overlap === undefined) {
    warnings.push(
      `A row that commits after one with a greater "${name}" can be missed. Set the sync's \`overlap\` to the ` +
        'number of values that may be in flight at once, or to 0 if writers commit in order.',
    );
  }
  return warnings;
}

async function blindSpotOf(session: Session, relation: Relation, all: Selection): Promise<string | undefined> {
  const { definition, isMaterialized } = relation;
  if (isMaterialized) return 'when the materialized view is refreshed';
  if (definition === null) return 'a view whose definition this user cannot see';
  const written = blindSpotIn(definition ?? '') ?? blindSpotIn(`WHERE ${all.conditions.join(' AND ')}`);
  if (written || definition === undefined) return written;
  // Only the plan shows a join that is written with commas, or lies in a view within the view.
  const plan = await session.explain(select('*', all));
  if (!plan) return 'a view whose definition this user cannot see';
  return plan.combinesRows ? 'a join or on other rows' : undefined;
}
