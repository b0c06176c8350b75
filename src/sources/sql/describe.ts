import type { RecordBatch } from 'apache-arrow';
import { dataOf } from '../../data/batches';
import { type Description, SAMPLE_ROWS, type SyncRequest, type SyncScope } from '../source';
import type { Field, Relation, Selection, Session, SqlSpec } from './dialect';
import { canCutRanges } from './ranges';
import { bracketed, countRows, findField, firstOf, narrowed, orderBy, select } from './select';
import { findChanges, watermarkWarnings } from './watermark';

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

/** Below this, rows are counted. Above, the optimiser's estimate serves. */
const EXACT_COUNT = 100_000;

export async function describeRows(
  session: Session,
  spec: SqlSpec,
  sync?: SyncRequest,
): Promise<Description<Snapshot>> {
  const relation = await session.relation(spec, [spec.columns ?? [], spec.key ?? [], sync?.watermark ?? []].flat());
  const known = [...relation.fields, ...(relation.hiddenFields ?? [])];
  const named = (names: string[], user: string) => [...new Set(names.map((name) => findField(known, name, user)))];
  const fields = spec.columns ? named(spec.columns, "The source's `columns`") : relation.fields;
  const { warnings, guesses } = relation.check(fields);
  const primaryKey = relation.uniqueIndexes.find((index) => index.isPrimary)?.fields ?? [];
  const key = spec.key ? named([spec.key].flat(), "The source's `key`") : primaryKey;
  const index = rangeIndex(relation, key);
  const whole = { from: relation.from, conditions: [], isComputed: relation.definition !== undefined };
  const all = narrowed(whole, spec.where && bracketed(spec.where));
  const snapshot: Snapshot = { fields, all, rangeKey: index ?? key, cutsRanges: index !== undefined };

  const field = sync?.watermark ? findField(known, sync.watermark, "The sync's `watermark`") : undefined;
  const changes = field && (await findChanges(session, relation.from, field, sync!));
  let scope: SyncScope = changes?.condition ? 'changes' : 'all';
  if (scope === 'changes' && sync?.deletes) {
    // Keys are listed by range. Where that cannot be, reading every row shows what has left.
    snapshot.cutsRanges ||= await canCutRanges(session, { selection: all, key });
    scope = snapshot.cutsRanges ? 'changes and keys' : 'all';
  }
  if (scope !== 'all') snapshot.changed = changes?.condition;

  const order = index ? orderBy(session.dialect, index) : '';
  const { batch: sample } = await firstOf(session.rows(fields, all, `${order} LIMIT ${SAMPLE_ROWS}`));
  const selection = narrowed(all, snapshot.changed);
  const counted = await countRows(session, selection, EXACT_COUNT);
  const isCounted = counted < EXACT_COUNT;
  const isKeyRead = key.every((each) => fields.includes(each));
  return {
    columns: fields.map(({ column }) => column),
    key: isKeyRead ? key.map(({ column }) => column.name) : [],
    keyIsUnique: isKeyRead && relation.uniqueIndexes.some((each) => each.fields.every((part) => key.includes(part))),
    snapshot,
    sample,
    rows: isCounted ? counted : Math.max(counted, (await session.explain(select('1', selection)))?.rows ?? 0),
    isCounted,
    warnings: [
      ...warnings,
      ...nullElementWarnings(fields, sample),
      ...(field ? await watermarkWarnings(session, { relation, all, field }, sync!) : []),
    ],
    guesses,
    ...(sync && { sync: { mark: changes?.mark ?? null, scope } }),
  };
}

function nullElementWarnings(fields: Field[], sample: RecordBatch): string[] {
  return fields
    .filter(({ column }) => column.type === 'Array' && dataOf(sample, column.name).children[0]!.nullCount > 0)
    .map(
      ({ column: { name } }) =>
        `Arrays in the column "${name}" hold nulls, which an Array field of Milvus cannot. Keep them as JSON, with ` +
        `\`schema: { ${JSON.stringify(name)}: { type: JSON } }\` in the sink.`,
    );
}

/** The unique index to walk: the key's own, else the primary key or any other. */
function rangeIndex({ uniqueIndexes }: Relation, key: Field[]): Field[] | undefined {
  const fit = uniqueIndexes
    .filter(({ fields, sortsRows }) => sortsRows && fields.every((field) => field.literal))
    .map(({ fields }) => fields);
  return fit.find((fields) => fields.every((field) => key.includes(field))) ?? fit[0];
}
