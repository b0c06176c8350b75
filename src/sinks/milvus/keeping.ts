// Plans how the values that a job does not mention are kept.

import { type Column, DYNAMIC_COLUMN, typeName } from '../../data/columns';
import type { SinkSpec } from '../../job/sinks';
import type { FieldMapping, SinkInput } from '../sink';
import type { Live } from './inherit';
import { isIndexed } from './versions';

export interface Keeping {
  /** Where the stored rows are: in the target, or in the collection that it will replace. */
  collection: string;
  /** The fields to read there. With the dynamic field among them, its other keys are kept. */
  fields: Column[];
  /** Its named partitions, if rows are to stay in the one that they are in. */
  partitions: string[];
  /** Whether others may fill these fields while the plan is in use, even if the collection was empty. */
  isLasting: boolean;
}

interface Situation {
  spec: SinkSpec<'milvus'>;
  input: SinkInput;
  /** The target, or the collection that it will replace. */
  current?: Live;
  target: string;
  mapping: FieldMapping[];
  kept: FieldMapping[];
  key?: FieldMapping;
  rowsBefore: number;
  keepsPartitions: boolean;
}

export function planKeeping(situation: Situation): { keeping?: Keeping; warnings: string[] } {
  const { spec, input, current, mapping, kept, key } = situation;
  const copies = input.replace || (current !== undefined && current.name !== situation.target);
  const stored = (name: string) => current?.fields.find((field) => field.name === name);
  // A source's own dynamic column says all that there is to say about a row's keys.
  const dynamic = mapping.filter(({ field, from }) => field.name === DYNAMIC_COLUMN && !from);
  const fields = [...kept, ...dynamic].map(({ field }) => field).filter(({ name }) => !copies || stored(name));
  const staysInPartition = !spec.partition && !situation.keepsPartitions;
  const partitions = staysInPartition ? (current?.partitions ?? []) : [];
  const keeping = { collection: current?.name ?? situation.target, fields, partitions, isLasting: input.sync };
  const what = fields.map(({ name }) => (name === DYNAMIC_COLUMN ? 'the other dynamic keys' : `"${name}"`)).join(', ');

  if (!copies) {
    if (!key || (fields.length === 0 && spec.mode !== 'update')) return { warnings: [] };
    if (situation.rowsBefore === 0) return { keeping, warnings: [] };
    if (isIndexed(current!)) return { keeping, warnings: staleVectors(current!, situation) };
    const problem = `"${spec.collection}" has no index, so its rows cannot be read, and those that the job writes again may lose ${what}.`;
    return { keeping, warnings: [`${problem} To keep them, index the collection first.`] };
  }

  if (!current || (fields.length === 0 && partitions.length === 0)) return { warnings: [] };
  const oldKey = current.autoId ? undefined : stored(current.primaryKey);
  const hasSameKey = key && oldKey?.name === key.field.name && typeName(oldKey) === typeName(key.field);
  if (hasSameKey && isIndexed(current)) {
    const copied = `The job does not mention ${what}, so rows whose keys are in "${current.name}" take those values from there.`;
    return { keeping, warnings: fields.length > 0 ? [copied] : [] };
  }
  const lost = [what && `the stored values of ${what}`, partitions[0] && 'the partition of each row']
    .filter(Boolean)
    .join(' or ');
  const cause = hasSameKey ? `"${current.name}" has no index to read them by` : 'its rows will have other keys';
  return { warnings: [`The new "${spec.collection}" cannot keep ${lost}, since ${cause}.`] };
}

/** A vector that is kept goes on standing for the old text, where the job writes that text and does not embed it. */
function staleVectors({ record }: Live, { mapping, kept }: Situation): string[] {
  const columnOf = (field: string) => record.columns?.find(([, each]) => each === field)?.[0] ?? field;
  const written = mapping.flatMap(({ field, from, extras = [] }) => [
    ...(from ? [columnOf(field.name)] : []),
    ...extras.map(({ name }) => name),
  ]);
  return kept.flatMap(({ field }) => {
    const made = record.encoders[field.name]?.[0]?.spec;
    const text =
      made?.type === 'embed' && written.find((name) => made.from === name || made.from.includes(`{${name}}`));
    if (!text) return [];
    return `"${field.name}" was embedded from "${text}", which this job writes. Where that changes, searches go by the old text: add the same \`embed\` transform.`;
  });
}
