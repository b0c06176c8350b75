import type { RecordBatch } from 'apache-arrow';
import { keepRows } from '../../data/batches';
import type { Column } from '../../data/columns';
import { futureKeys, inPages } from '../../data/keys';
import type { Field } from './fields';
import { literal, quoteName } from './sql';

const KEYS_IN_A_PAGE = 1000;

export function keyConditions(field: Field, keys: string[], keyField?: Pick<Column, 'type'>): string[] | undefined {
  const { column, literal: kind, form } = field;
  if (!kind || form || (keyField?.type === 'Int64' && !column.type.includes('Int'))) return undefined;
  const possible = [...new Set(keys)].filter((key) => kind !== 'number' || /^-?\d+(\.\d+)?$/.test(key));
  const literalOf = (key: string) => literal(kind, kind === 'bytes' ? Buffer.from(key, 'base64').toString('hex') : key);
  return [...inPages(possible, KEYS_IN_A_PAGE)].map((page) => `${quoteName(column.name)} IN (${page.map(literalOf)})`);
}

export async function* withKeys(batches: AsyncIterable<RecordBatch>, column: Column, keys: string[]) {
  const wanted = new Set<string | null>(keys);
  for await (const batch of batches) {
    const found = futureKeys(batch, column, { name: column.name, type: 'VarChar', nullable: false });
    const kept = keepRows(batch, (row) => wanted.has(found[row]!));
    if (kept.numRows > 0) yield kept;
  }
}
