import type { SourceSpec } from '../../job/sources';
import { type Description, SAMPLE_ROWS, type SyncRequest, type SyncScope } from '../source';
import { batchOf, type Field, findField, selectList } from './fields';
import { canCutRanges, orderBy } from './ranges';
import { describeRelation, estimateRows, type Relation } from './relation';
import type { Session } from './session';
import { bracketed, narrowed, type Selection, select } from './sql';
import { findChanges } from './watermark';

export interface Snapshot {
  /** The fields that are read. */
  fields: Field[];
  /** Every row of the source. */
  all: Selection;
  /** What narrows them to those that a sync must read. */
  changed?: string;
  /** The key by which to cut ranges, and whether it is already known to be fit for that. */
  rangeKey: Field[];
  cutsRanges: boolean;
}

export async function describeMysql(
  session: Session,
  spec: SourceSpec<'mysql'>,
  sync?: SyncRequest,
): Promise<Description<Snapshot>> {
  const relation = await describeRelation(session, spec);
  const named = (names: string[], user: string) => [
    ...new Set(names.map((name) => findField(relation.fields, name, user))),
  ];
  const fields = spec.columns ? named(spec.columns, "The source's `columns`") : relation.fields;
  const primaryKey = relation.uniqueIndexes.find((index) => index.isPrimary)?.fields ?? [];
  const key = spec.key ? named([spec.key].flat(), "The source's `key`") : primaryKey;
  const index = rangeIndex(relation, key);
  const all = narrowed({ from: relation.from, conditions: [] }, spec.where && bracketed(spec.where));
  const snapshot: Snapshot = { fields, all, rangeKey: index ?? key, cutsRanges: index !== undefined };

  const changes = sync?.watermark ? await findChanges(session, relation, sync) : undefined;
  let scope: SyncScope = changes?.condition ? 'changes' : 'all';
  if (scope === 'changes' && sync?.deletes) {
    // Keys are listed by range. Where that cannot be, reading every row shows what has left.
    snapshot.cutsRanges ||= await canCutRanges(session, { selection: all, key });
    scope = snapshot.cutsRanges ? 'changes and keys' : 'all';
  }
  if (scope !== 'all') snapshot.changed = changes?.condition;

  const first = await session.first(
    select(selectList(fields), all, `${index ? orderBy(index) : ''} LIMIT ${SAMPLE_ROWS}`),
  );
  const isKeyRead = key.every((field) => fields.includes(field));
  return {
    columns: fields.map(({ column }) => column),
    key: isKeyRead ? key.map(({ column }) => column.name) : [],
    keyIsUnique: isKeyRead && relation.uniqueIndexes.some((each) => each.fields.every((field) => key.includes(field))),
    snapshot,
    sample: batchOf(fields, first.rows, session.settings.zeroDates),
    rows: await estimateRows(session, narrowed(all, snapshot.changed)),
    warnings: [...session.settings.warnings, ...(changes?.warnings ?? [])],
    ...(sync && { sync: { mark: changes?.mark ?? null, scope } }),
  };
}

/** The unique index to walk: the key's own, else the primary key or any other. */
function rangeIndex({ uniqueIndexes }: Relation, key: Field[]): Field[] | undefined {
  const fit = uniqueIndexes
    .filter(({ fields, sortsRows }) => sortsRows && fields.every((field) => field.literal))
    .map(({ fields }) => fields);
  return fit.find((fields) => fields.every((field) => key.includes(field))) ?? fit[0];
}
