import { type Column, matchColumn, type Shape } from '../../data/columns';
import { JobError } from '../../job/errors';
import type { SinkSpec } from '../../job/sinks';
import { yamlName } from '../../job/yaml';
import type { Collection } from '../../milvus/collections';
import { findField } from './match';

type Spec = SinkSpec<'milvus'>;

export interface ChosenKey {
  key: Column;
  autoId: boolean;
  guess?: string;
}

/** A collection that exists keeps its key, so it gets a joined one only if it was made with one. */
export function joinedKeyName({ key, columns }: Shape, spec: Spec, existing?: Collection): string | undefined {
  if (key.length < 2 || spec.primaryKey || spec.autoId || spec.mode === 'append') return undefined;
  let name = 'pk';
  while (matchColumn(columns, name)) name += '2';
  return !existing || (existing.primaryKey === name && !existing.autoId) ? name : undefined;
}

/** The key of a new collection, among `fields` whose `origin` is their column. `live` is the one that it replaces. */
export function chooseKey(
  input: Shape,
  spec: Spec,
  fields: Column[],
  { live, canImport }: { live?: Pick<Collection, 'primaryKey' | 'autoId'>; canImport: boolean },
): ChosenKey {
  const liveKey = fields.find(({ name }) => name === live?.primaryKey);
  const keepsAutoId = live?.autoId === true && !liveKey && !spec.primaryKey;
  if (spec.autoId ?? (spec.mode === 'append' || keepsAutoId)) {
    const name = spec.primaryKey ?? (live?.autoId ? live.primaryKey : 'id');
    return { key: { name, type: 'Int64', nullable: false }, autoId: true };
  }
  if (spec.primaryKey) return { key: findField(fields, spec.primaryKey, 'primaryKey'), autoId: false };

  const column = input.key.length === 1 ? input.columns.find(({ name }) => name === input.key[0]) : undefined;
  const sourceKey = column && fields.find(({ origin }) => origin === column.name);
  // A key that a transform made is the job's own word, which counts for more than the old collection's.
  const declared = column?.origin === undefined ? (sourceKey ?? liveKey) : (liveKey ?? sourceKey);
  if (declared) return { key: declared, autoId: false };

  const key = matchColumn(fields, 'id');
  if (!key) throw noKey(fields, canImport);
  const guess = `"${key.origin}" is the key, by its name, since the source declares none. If not, set the sink's \`primaryKey\`.`;
  return { key, autoId: false, guess };
}

function noKey(fields: Column[], canImport: boolean): JobError {
  const possible = fields.filter(({ type, dim }) => !dim && (type === 'VarChar' || /Int\d+$/.test(type)));
  const choices = [
    'Put `{ type: key }` first in `transforms`, which makes a key from all of the row.',
    possible[0] &&
      `If a column is unique, set the sink's \`primaryKey\` to it: ${possible.map(({ origin }) => yamlName(origin!)).join(', ')}.`,
    canImport && 'Or set `autoId: true` in the sink, and Milvus makes keys, by which no job can change a row.',
  ];
  return new JobError(
    'BadInput',
    `The new collection needs a key, and the rows have neither a key nor a column "id". ${choices.filter(Boolean).join(' ')}`,
  );
}

export function keyType({ type, isWhole }: Column): Column['type'] {
  if (/Int\d+$/.test(type) || isWhole) return 'Int64';
  return type === 'Bytes' ? 'VarChar' : type;
}

/** The warning for a collection whose key is only a part of the source's. */
export function collapseWarning({ key }: Shape, keyColumn: Column | undefined, collection: string): string[] {
  if (key.length < 2 || !keyColumn || !key.includes(keyColumn.name)) return [];
  return [
    `The source's key is (${key.join(', ')}), and "${collection}" is keyed on "${keyColumn.name}" alone, so rows that ` +
      'share it collapse into one. To keep them all, load into a new collection, without `primaryKey`.',
  ];
}
