import type { Data } from 'apache-arrow';
import { dataOf } from '../../data/batches';
import { type Column, DYNAMIC_COLUMN, matchColumn } from '../../data/columns';
import { JSON_VALUES, membersReader, valuesOfKey } from '../../data/dynamic-keys';
import { columnsFromRows } from '../../data/from-rows';
import { parseJson } from '../../data/json';
import { valueReader } from '../../data/read';
import type { JobSpec } from '../../job/job';
import type { Description } from '../../sources/source';

/**
 * A collection's columns, and one for each dynamic key that a transform names. Dynamic keys have no declared type, so
 * they take that of their first values, or the one that they had in the last sync, whose columns are `known`.
 */
export function withDynamicKeys(
  { transforms }: JobSpec,
  { columns, sample, collection }: Description,
  known: Column[],
): Column[] {
  const hasDynamic = columns.some(({ name }) => name === DYNAMIC_COLUMN);
  if (!collection || !(hasDynamic || columns.some(({ isDynamicKey }) => isDynamicKey))) return columns;
  const typed = (name: string, values: Data) =>
    known.find((column) => column.name === name && column.isDynamicKey) ?? columnOf(name, values);
  const own = columns.map((column) => (column.isDynamicKey ? typed(column.name, dataOf(sample, column.name)) : column));
  if (!hasDynamic) return own;

  const objects = dataOf(sample, DYNAMIC_COLUMN);
  const read = membersReader(objects);
  const keys = new Set(known.filter(({ isDynamicKey }) => isDynamicKey).map(({ name }) => name));
  for (let row = 0; row < objects.length; row++) for (const key of read(row).keys()) keys.add(key);
  const texts = transforms.flatMap(columnTexts);
  const isNamed = (key: string) => texts.some((text) => text === key || text.includes(`{${key}}`));
  const named = [...keys].filter((key) => isNamed(key) && !matchColumn(columns, key));
  return [...own, ...named.sort().map((key) => typed(key, valuesOfKey(objects, key)))];
}

/** The texts of a transform's settings that may name a column that it reads. */
function columnTexts(settings: unknown): string[] {
  if (typeof settings === 'string') return [settings];
  if (typeof settings !== 'object' || settings === null) return [];
  const { from, field, fields, on } = settings as Record<string, unknown>;
  return [from, field, fields, on].flatMap((value) =>
    typeof value === 'object' && value !== null
      ? Object.entries(value).flat().flatMap(columnTexts)
      : columnTexts(value),
  );
}

function columnOf(name: string, values: Data): Column {
  const read = valueReader(JSON_VALUES, values);
  const rows = Array.from({ length: values.length }, (_, row) => ({
    value: parseJson((read(row) as string | null) ?? 'null'),
  }));
  const kinds = new Set(rows.filter(({ value }) => value !== null).map(({ value }) => typeof value === 'string'));
  // Text among numbers would make all of them text, and so change the numbers.
  const { type, elementType } = kinds.size === 1 ? columnsFromRows(rows)[0]! : JSON_VALUES;
  return { name, type, elementType, nullable: true, isDynamicKey: true };
}
