// The ledger's key of a row: the sink's key, or with `split` the key that enters it.

import type { RecordBatch } from 'apache-arrow';
import { keepRows } from '../../data/batches';
import type { Column } from '../../data/columns';
import { futureKeys } from '../../data/keys';
import type { Reject } from '../../job/report';
import { type Description, readsByKeys, readsByTuples, type Source } from '../../sources/source';
import type { KeySettings } from '../../transforms/key';
import { joinKeys, splitKey, splitTexts } from '../../transforms/key/joined';
import type { SplitSettings } from '../../transforms/split';
import { keyColumnAt, type Route, shapeAt } from '../plan/plan';

export type KeyedRoute = Route & { sync?: { scanAt: number } };

export function splits({ steps, sync }: KeyedRoute): boolean {
  return steps[sync!.scanAt]?.spec.type === 'split';
}

/** The columns before step `position` that make the key, as far as their origins or names tell. */
export function keyColumnsAt(route: KeyedRoute, position: number): Column[] | undefined {
  const { scanAt } = route.sync!;
  const made = splits(route)
    ? (route.steps[scanAt]!.settings as SplitSettings).key.map((key) =>
        shapeAt(route, scanAt).columns.find(({ name }) => name === key.name),
      )
    : [keyColumnAt(route, scanAt)];
  const { columns } = shapeAt(route, position);
  const found = made.map(
    (last) =>
      columns.find(({ origin }) => origin && origin === last?.origin) ??
      columns.find(({ name }) => name === last?.name),
  );
  return found.includes(undefined) ? undefined : (found as Column[]);
}

/** Null for a row that can have none. */
export function keysIn(route: KeyedRoute, batch: RecordBatch, columns: Column[]): (string | null)[] {
  return splits(route) ? joinKeys(batch, columns) : futureKeys(batch, columns[0]!, route.sink.key!);
}

/** A user's function may give a column of the same name other values. */
export function mayChangeKeys({ steps, sync }: KeyedRoute, position: number): boolean {
  return steps.slice(position, sync!.scanAt).some(({ spec }) => spec.type === 'custom');
}

/** Whether rows that went from the source to the comparison have keys that they had before. */
export function keepsKeys(route: KeyedRoute, before: RecordBatch, after: RecordBatch): boolean {
  const [first, last] = [keyColumnsAt(route, 0), keyColumnsAt(route, route.sync!.scanAt)!];
  if (!first || !mayChangeKeys(route, 0)) return first !== undefined;
  const given = new Set(keysIn(route, before, first));
  return keysIn(route, after, last).every((key) => given.has(key));
}

/** The source's columns whose values are joined into the key, by `split` or by a `key` step that no user's function follows. */
export function joinedColumns(route: KeyedRoute): Column[] | undefined {
  if (mayChangeKeys(route, 0)) return undefined;
  if (splits(route)) return keyColumnsAt(route, 0);
  const name = keyColumnAt(route, route.sync!.scanAt)?.name;
  const step = route.steps.slice(0, route.sync!.scanAt).findLast(({ spec }) => spec.type === 'key');
  const { to, from, isHashed } = (step?.settings ?? {}) as Partial<KeySettings>;
  if (!step || isHashed || to !== name) return undefined;
  const origins = from!.map((part) => step.input.columns.find((column) => column.name === part.name)?.origin);
  const found = origins.map((origin) => route.input.columns.find((column) => origin && column.origin === origin));
  return found.includes(undefined) ? undefined : (found as Column[]);
}

export interface KeyLookup {
  source: Source;
  description: Description;
  /** The one column that shows the key, or else those that are joined into it. */
  sourceKey?: Column;
  joinedKey?: Column[];
}

/** The source's rows that have these keys; undefined if it cannot look them up. */
export function rowsByKey(
  route: KeyedRoute,
  lookup: KeyLookup,
  keys: string[],
  reject?: (row: Reject) => void,
): AsyncIterable<RecordBatch> | undefined {
  const { source, description, sourceKey: column } = lookup;
  if (!column || !readsByKeys(source)) return rowsByJoinedKey(lookup, keys);
  if (!splits(route)) return source.readByKeys(description, column.name, keys, route.sink.key, reject);
  if (column.type !== 'VarChar' && !column.type.includes('Int')) return rowsByJoinedKey(lookup, keys);
  const values = keys.flatMap((key) => splitKey(key, [column]) ?? []).map(String);
  return source.readByKeys(description, column.name, values, undefined, reject);
}

function rowsByJoinedKey({ source, description, joinedKey }: KeyLookup, keys: string[]) {
  if (!joinedKey || !readsByTuples(source)) return undefined;
  const tuples = keys.map((key) => splitTexts(key, joinedKey.length)).filter((tuple) => tuple !== undefined);
  const batches = source.readByTuples(
    description,
    joinedKey.map(({ name }) => name),
    tuples,
  );
  // A collation may match "a" with "A", and those are two keys.
  async function* exactly() {
    const wanted = new Set<string | null>(keys);
    for await (const batch of batches!) {
      const isWanted = joinKeys(batch, joinedKey!).map((key) => wanted.has(key));
      if (isWanted.includes(true)) yield keepRows(batch, (row) => isWanted[row]!);
    }
  }
  return batches && exactly();
}
