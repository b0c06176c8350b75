import { makeBatch } from '../../src/data/batches';
import { buildData } from '../../src/data/build';
import type { Column } from '../../src/data/columns';
import { plainRows } from './source-suite';

/** A column from the name of its type: `Int8`, `Array<Float>` or `FloatVector(3)`. */
export function columnOf(typeName: string, details: Partial<Column> = {}): Column {
  const [, type, elementType, dim] = /^(\w+)(?:<(\w+)>)?(?:\((\d+)\))?$/.exec(typeName)!;
  const layout = { type, ...(elementType && { elementType }), ...(dim && { dim: Number(dim) }) };
  return { name: 'value', nullable: true, ...layout, ...details } as Column;
}

/** A column of these values that is a slice of a longer one, which trips code that forgets offsets. */
export function slicedData(column: Column, values: unknown[]) {
  return buildData(column, [values.at(-1) ?? null, null, values[0] ?? null, ...values, null]).slice(3, values.length);
}

export function valuesOf(column: Column, data) {
  return plainRows(makeBatch([[column.name, data]]), [column]).map((row) => row[column.name]);
}
