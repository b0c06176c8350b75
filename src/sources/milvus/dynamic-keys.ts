// Keys of the dynamic field that the source's `fields` names, as columns.

import type { RecordBatch } from 'apache-arrow';
import { dataOf, makeBatch } from '../../data/batches';
import { type Column, DYNAMIC_COLUMN, matchColumn } from '../../data/columns';
import { JSON_VALUES, valuesOfKey } from '../../data/dynamic-keys';
import type { Collection } from '../../milvus/collections';
import type { Description } from '../source';

/** In a collection that has a dynamic field, the names that are those of no field. */
export function dynamicKeysAmong({ fields, foreignFields }: Collection, wanted: string[] = []): string[] {
  if (!fields.some(({ name }) => name === DYNAMIC_COLUMN)) return [];
  return wanted.filter((name) => !matchColumn(fields, name) && !foreignFields.includes(name));
}

/** The description of the stored fields, with a column for each of these keys. The dynamic field stays if it is `wanted`. */
export function withKeyColumns<Snapshot>(
  stored: Description<Snapshot>,
  keys: string[],
  wanted: string[] = [],
): Description<Snapshot> {
  if (keys.length === 0) return stored;
  const columns = [
    ...stored.columns.filter(({ name }) => name !== DYNAMIC_COLUMN || wanted.includes(name)),
    ...keys.map((name): Column => ({ ...JSON_VALUES, name, nullable: true, isDynamicKey: true })),
  ];
  const sample = withKeyValues(stored.sample, columns);
  const absent = keys.filter((name) => sample.numRows > 0 && dataOf(sample, name).nullCount === sample.numRows);
  const warnings = absent.map(
    (name) =>
      `"${name}" is no field, and no key of the dynamic field in the first rows. Check its spelling in \`fields\`.`,
  );
  return { ...stored, columns, sample, warnings: [...new Set([...stored.warnings, ...warnings])] };
}

export function withKeyValues(batch: RecordBatch, columns: Column[]): RecordBatch {
  return makeBatch(
    columns.map(({ name, isDynamicKey }) => [
      name,
      isDynamicKey ? valuesOfKey(dataOf(batch, DYNAMIC_COLUMN), name) : dataOf(batch, name),
    ]),
  );
}
