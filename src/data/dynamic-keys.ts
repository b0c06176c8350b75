// The keys of a dynamic field, handled as text so that every value stays exactly as it was written.

import type { Data } from 'apache-arrow';
import { buildData } from './build';
import { asBuffer } from './bytes';
import { type Column, DYNAMIC_COLUMN } from './columns';
import { valueReader } from './read';

export const JSON_VALUES: Column = { name: DYNAMIC_COLUMN, type: 'JSON', nullable: true };

/** A string, or a mark that gives JSON its structure. */
const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],:]/gs;

/** The text of each value of a JSON object, by key. Other JSON has no members. */
export function membersOf(json: string): Map<string, string> {
  const members = new Map<string, string>();
  let [depth, key, start] = [0, '', -1];
  for (const { 0: token, index } of json.matchAll(TOKEN)) {
    if (depth === 1 && (token === ',' || token === '}')) {
      if (start >= 0) members.set(unquoted(key), json.slice(start, index).trim());
      start = -1;
    }
    if (token === '{' || token === '[') depth++;
    else if (token === '}' || token === ']') depth--;
    else if (depth === 1 && token === ':') start = index + 1;
    else if (depth === 1 && start < 0) key = token;
  }
  return members;
}

function unquoted(text: string): string {
  try {
    return JSON.parse(text);
  } catch {
    return text;
  }
}

export function objectText(members: Iterable<[key: string, value: string]>): string {
  return `{${Array.from(members, ([key, value]) => `${JSON.stringify(key)}:${value}`).join(',')}}`;
}

/** Reads the members of each row of a JSON column. */
export function membersReader(objects: Data): (row: number) => Map<string, string> {
  const read = valueReader(JSON_VALUES, objects);
  return (row) => membersOf((read(row) as string | null) ?? '');
}

/** One key's values as a JSON column, with null where a row lacks it. */
export function valuesOfKey(objects: Data, key: string): Data {
  const read = membersReader(objects);
  const values = Array.from({ length: objects.length }, (_, row) => read(row).get(key) ?? 'null');
  return buildData(
    JSON_VALUES,
    values.map((value) => (value === 'null' ? null : value)),
  );
}

/** The objects with only the keys that pass `keep`. */
export function filterKeys(objects: Data, keep: (key: string) => boolean): Data {
  const read = membersReader(objects);
  const texts = Array.from({ length: objects.length }, (_, row) =>
    objectText([...read(row)].filter(([key]) => keep(key))),
  );
  return buildData(JSON_VALUES, texts);
}

/** Those of `names` that are a key in some row. It parses nothing unless a name occurs in the text. */
export function keysAmong(objects: Data, names: string[]): string[] {
  const { values, valueOffsets, length } = objects;
  if (length === 0) return [];
  const bytes = asBuffer(values.subarray(valueOffsets[0], valueOffsets[length]));
  // Some writers escape what is not plain ASCII, so such a name may be there in another spelling.
  const unseen = new Set(names.filter((name) => /[^\w ]/.test(name) || bytes.includes(`"${name}"`)));
  const found: string[] = [];
  const read = membersReader(objects);
  for (let row = 0; row < length && unseen.size > 0; row++) {
    for (const key of read(row).keys()) if (unseen.delete(key)) found.push(key);
  }
  return found;
}

/** Whether the column only repeats what the dynamic column beside it holds, and so need not be written. */
export function repeatsDynamicKey({ isDynamicKey, origin, name }: Column, columns: Column[]): boolean {
  return isDynamicKey === true && origin === name && columns.some((other) => other.name === DYNAMIC_COLUMN);
}
