// The ledger's key of a row: the sink's key, or with `split` the key that enters it.

import type { RecordBatch } from 'apache-arrow';
import type { Column } from '../../data/columns';
import { futureKeys } from '../../data/keys';
import type { Reject } from '../../job/report';
import { type Description, readsByKeys, type Source } from '../../sources/source';
import { joinKeys, splitKey } from '../../transforms/key/joined';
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

/** The source's rows that have these keys, in the one column `column`; undefined if it cannot look them up. */
export function rowsByKey(
  route: KeyedRoute,
  { source, description, column }: { source: Source; description: Description; column: Column },
  keys: string[],
  reject?: (row: Reject) => void,
): AsyncIterable<RecordBatch> | undefined {
  if (!readsByKeys(source)) return undefined;
  if (!splits(route)) return source.readByKeys(description, column.name, keys, route.sink.key, reject);
  if (column.type !== 'VarChar' && !column.type.includes('Int')) return undefined;
  const values = keys.flatMap((key) => splitKey(key, [column]) ?? []).map(String);
  return source.readByKeys(description, column.name, values, undefined, reject);
}
