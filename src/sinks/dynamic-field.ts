import type { Data, RecordBatch } from 'apache-arrow';
import { type BadRow, dataOf } from '../data/batches';
import { buildData } from '../data/build';
import { DYNAMIC_COLUMN } from '../data/columns';
import { JSON_VALUES, keysAmong, membersOf, objectText } from '../data/dynamic-keys';
import { jsonWriter } from '../data/json';
import { yamlName } from '../job/yaml';
import type { FieldMapping } from './sink';

/** Each row's dynamic field: the source's own, less the keys that name fields, with the extra columns as keys. */
export function dynamicData(
  batch: RecordBatch,
  { from, extras = [], fieldNames = [] }: FieldMapping,
  kept: FieldMapping[],
): { data: Data; bad: BadRow[] } {
  const writers = extras.map((column) => {
    const data = dataOf(batch, column.name);
    const [name, write] = [JSON.stringify(column.name), jsonWriter(column, data)];
    return (row: number) => (data.getValid(row) ? `${name}:${write(row)}` : '');
  });
  const bad: BadRow[] = [];
  if (from) {
    const given = dataOf(batch, from.name);
    const write = jsonWriter({ ...from, type: 'JSON' }, given);
    const textOf = (row: number) => (given.getValid(row) ? write(row).trim() : '{}');
    for (let row = 0; row < batch.numRows; row++) {
      if (!textOf(row).startsWith('{')) bad.push({ row, field: DYNAMIC_COLUMN, reason: 'is not a JSON object' });
    }
    const taken = keysAmong(given, [...fieldNames, ...extras.map(({ name }) => name)]);
    if (given.nullCount === 0 && extras.length === 0 && taken.length === 0) return { data: given, bad };

    const unexpected = kept.map(({ field }) => field.name).filter((name) => taken.includes(name));
    writers.unshift((row) => {
      if (taken.length === 0) return textOf(row).slice(1, -1).trim();
      const members = membersOf(textOf(row));
      const name = unexpected.find((each) => members.has(each));
      if (name) bad.push({ row, field: DYNAMIC_COLUMN, reason: namesKeptField(name) });
      for (const key of taken) members.delete(key);
      return objectText(members).slice(1, -1);
    });
  }
  const objects = Array.from({ length: batch.numRows }, (_, row) => {
    const members = writers.map((write) => write(row));
    return `{${members.filter(Boolean).join(',')}}`;
  });
  return { data: buildData(JSON_VALUES, objects), bad };
}

function namesKeptField(name: string): string {
  return (
    `has the key "${name}", which the first rows lack and which names a field that the job would leave alone; ` +
    `to write that field, add ${yamlName(name)} to the source's \`fields\``
  );
}
