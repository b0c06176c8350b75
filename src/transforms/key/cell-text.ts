import type { Data } from 'apache-arrow';
import type { Layout } from '../../data/build';
import { asBuffer } from '../../data/bytes';
import { shortFloat } from '../../data/numbers';
import { valueReader } from '../../data/read';

/**
 * Spells the values of a column of text, numbers, booleans or bytes. A number is spelled alike in every type that holds
 * it, so that keys outlast a wider column. Stored keys depend on this, so it must never change.
 */
export function cellText(column: Layout, data: Data): (row: number) => string | null {
  const read = valueReader(column, data);
  return (row) => {
    const value = read(row);
    if (value === null) return null;
    if (column.type === 'Bytes') return asBuffer(value as Uint8Array).toString('hex');
    return String(column.type === 'Float' ? shortFloat(value as number) : value);
  };
}
