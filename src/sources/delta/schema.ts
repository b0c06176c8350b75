import * as arrow from 'apache-arrow';
import { JobError } from '../../job/errors';
import { listOf, primitiveType } from '../spark-types';

/** Keys of a field's metadata. `id` is there only in a table that maps columns by id. */
export const MAPPING = { name: 'delta.columnMapping.physicalName', id: 'delta.columnMapping.id' } as const;

export type DeltaType =
  | string
  | { type: 'struct'; fields: DeltaField[] }
  | { type: 'array'; elementType: DeltaType }
  | { type: 'map'; keyType: DeltaType; valueType: DeltaType }
  | { type: 'udt'; sqlType: DeltaType };

export interface DeltaField {
  name: string;
  type: DeltaType;
  nullable: boolean;
  metadata?: {
    [MAPPING.name]?: string;
    [MAPPING.id]?: number;
    'delta.typeChanges'?: { fromType: string; toType: string }[];
  };
}

export type MappingMode = 'none' | 'name' | 'id';

export function parseFields(schemaString: string, table: string): DeltaField[] {
  try {
    return [...JSON.parse(schemaString).fields];
  } catch {
    throw new JobError(
      'BadData',
      `The schema in the log of the Delta table ${table} is damaged. Choose an earlier \`version\`.`,
    );
  }
}

/** The field as the table's reader sees it, with metadata that says how to find it in a file. */
export function arrowField(field: DeltaField, mode: MappingMode): arrow.Field {
  const { name, type, nullable, metadata = {} } = field;
  const refuse = (what: string) =>
    new JobError(
      'Refused',
      `The Delta column "${name}" ${what}, which the \`delta\` source cannot read. Leave it out with \`columns\`, or use a \`databricks\` source.`,
    );
  for (const { fromType, toType } of metadata['delta.typeChanges'] ?? []) {
    if (!isWidening(primitiveType(fromType), primitiveType(toType)))
      throw refuse(`changed from ${fromType} to ${toType}`);
  }

  function arrowType(of: DeltaType): arrow.DataType {
    const primitive = typeof of === 'string' && primitiveType(of);
    if (primitive) return primitive;
    if (typeof of === 'string') throw refuse(`has the type ${of}`);
    if (of.type === 'udt') return arrowType(of.sqlType);
    if (of.type === 'array') return listOf(arrowType(of.elementType));
    if (of.type === 'struct') return new arrow.Struct(of.fields.map((inner) => arrowField(inner, mode)));
    if (of.type !== 'map') throw refuse(`has the type ${JSON.stringify(of)}`);
    const entry = [
      new arrow.Field('key', arrowType(of.keyType)),
      new arrow.Field('value', arrowType(of.valueType), true),
    ];
    return new arrow.Map_(new arrow.Field('entries', new arrow.Struct(entry)) as never);
  }

  // The fields inside a user-defined type, such as a Spark ML vector, are not mapped.
  const mapping = new Map<string, string>([[MAPPING.name, (mode !== 'none' && metadata[MAPPING.name]) || name]]);
  if (mode === 'id' && metadata[MAPPING.id] !== undefined) mapping.set(MAPPING.id, String(metadata[MAPPING.id]));
  return new arrow.Field(name, arrowType(type), nullable, mapping);
}

export function physicalName(field: arrow.Field): string {
  return field.metadata.get(MAPPING.name)!;
}

/** Whether the protocol allows this change of type. */
function isWidening(from: arrow.DataType | undefined, to: arrow.DataType | undefined): boolean {
  const { isInt, isFloat, isDecimal, isDate, isTimestamp } = arrow.DataType;
  const isDouble = isFloat(to) && to.precision === arrow.Precision.DOUBLE;
  const holds = (digits: number, scale: number) =>
    isDecimal(to) && to.scale >= scale && to.precision - to.scale >= digits;
  if (isInt(from)) {
    return isInt(to) ? to.bitWidth >= from.bitWidth : from.bitWidth < 64 ? isDouble || holds(10, 0) : holds(20, 0);
  }
  if (isDecimal(from)) return holds(from.precision - from.scale, from.scale);
  return isFloat(from) ? isDouble : isDate(from) && isTimestamp(to) && !to.timezone;
}
