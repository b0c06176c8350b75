import { DataType, type Field, Schema, Type } from 'apache-arrow';
import { schemaFromIpc, toIpc } from '../ipc';
import {
  ARROW_SCHEMA,
  assembleFile,
  type Footer,
  type Outline,
  Physical,
  Repetition,
  type SchemaField,
} from './metadata';
import { runTask } from './threads';

const TIMESTAMP_MICROS = 10;
/** Arrow's other layouts for what Parquet gives plainly. */
const UNUSUAL = [Type.Dictionary, Type.LargeUtf8, Type.LargeBinary, Type.LargeList, Type.Utf8View, Type.BinaryView];

export interface ArrowView {
  schema: Schema;
  /** Whether the decoder must be told this schema, since it would choose another. */
  isHinted: boolean;
}

/** Parquet's own types, except that lists of fixed size stay so, and INT96 is in microseconds, which reach any year. */
export async function arrowViewOf(footer: Footer): Promise<ArrowView> {
  const keys = footer.keys ?? [];
  const hasInt96 = footer.schema.some(({ type }) => type === Physical.int96);
  const hint = keys.find(({ key }) => key === ARROW_SCHEMA);
  const schema = footer.schema.map((element) =>
    element.type === Physical.int96 ? { ...element, type: Physical.int64, convertedType: TIMESTAMP_MICROS } : element,
  );
  const hasLists = schema.some(({ repetition }) => repetition === Repetition.repeated);
  // A hint may be damaged, or name a type that apache-arrow lacks. Parquet's own types do without it.
  const hinted = hint && hasLists && !hasInt96 ? await decodeFields({ schema, keys: [hint] }).catch(() => []) : [];
  const isHintUseful = keepsFixedLists(hinted);
  const fields = isHintUseful ? hinted : await decodeFields({ schema });
  const metadata = keys.filter((each) => each !== hint).map(({ key, value = '' }) => [key, value] as const);
  return { schema: new Schema(fields, new Map(metadata)), isHinted: hasInt96 || isHintUseful };
}

/** By parquet-wasm, which checks a hint's offsets and lengths. apache-arrow would follow damaged ones without end. */
async function decodeFields(outline: Outline): Promise<Field[]> {
  const file = assembleFile(outline, []);
  return schemaFromIpc(await runTask('decodeSchema', file, file)).fields;
}

function keepsFixedLists(fields: Field[]): boolean {
  const typesOf = ({ type }: Field): DataType[] => [type, ...(type.children ?? []).flatMap(typesOf)];
  const types = fields.flatMap(typesOf);
  return types.some(DataType.isFixedSizeList) && !types.some(({ typeId }) => UNUSUAL.includes(typeId));
}

export function arrowField({ name }: SchemaField, { schema }: ArrowView): Field {
  return schema.fields.find((field) => field.name === name)!;
}

/** The outline of a file that has only these of the columns. */
export function outlineOf(fields: SchemaField[], view: ArrowView): Outline {
  const chosen = fields.map((field) => arrowField(field, view));
  return {
    schema: [{ name: 'schema', children: fields.length }, ...fields.flatMap((field) => field.elements)],
    keys: view.isHinted
      ? [{ key: ARROW_SCHEMA, value: Buffer.from(toIpc(new Schema(chosen), [])).toString('base64') }]
      : undefined,
  };
}
