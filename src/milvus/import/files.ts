import { type Data, Field, List, makeData, type RecordBatch, Uint8 } from 'apache-arrow';
import { dataOf, emptyBatch, flatValues, makeBatch } from '../../data/batches';
import { buildData, validityOf } from '../../data/build';
import { viewAs } from '../../data/bytes';
import { type Column, DYNAMIC_COLUMN, isVector } from '../../data/columns';
import { jsonWriter } from '../../data/json';
import { writeJson } from '../../formats/json-write';
import { writeParquet } from '../../formats/parquet-write';
import type { Server } from '../server';

export type ImportFormat = 'parquet' | 'mjson';

/** The wanted format, unless this server would refuse it or change the values; then the other, and why. */
export function importFormatFor(
  server: Server,
  wanted: ImportFormat,
  fields: Column[],
  canUpsert = true,
): { format: ImportFormat; warning?: string } {
  if (wanted === 'parquet' && !server.has('parquetImport')) {
    return { format: 'mjson', warning: `Milvus ${server.version} cannot import Parquet, so mjson is staged instead.` };
  }
  const doubles = fields.find((field) => field.type === 'Array' && field.elementType === 'Double');
  if (wanted === 'mjson' && doubles && !server.has('exactJsonImport')) {
    const warning = `From JSON, Milvus ${server.version} would round "${doubles.name}" to float32, so Parquet is staged instead.`;
    return { format: 'parquet', warning };
  }
  const list = listsAtRisk(server, wanted, fields)[0];
  if (list && !canUpsert) {
    const warning = `From Parquet, Milvus ${server.version} would store an empty "${list.name}" as null, so mjson is staged instead.`;
    return { format: 'mjson', warning };
  }
  return { format: wanted };
}

/** The fields in which an import would store `[]` as null. */
export function listsAtRisk(server: Server, format: ImportFormat, fields: Column[]): Column[] {
  if (format !== 'parquet' || !server.has('nulls') || server.has('emptyListImport')) return [];
  return fields.filter(({ type, nullable }) => type === 'Array' && nullable);
}

/** Tells the rows that have such an empty list. */
export function emptyListRows(server: Server, format: ImportFormat, fields: Column[], batch: RecordBatch) {
  const lists = listsAtRisk(server, format, fields).map(({ name }) => dataOf(batch, name));
  return (row: number) =>
    lists.some((list) => list.getValid(row) && list.valueOffsets[row] === list.valueOffsets[row + 1]);
}

/** The extension is what picks the server's reader. */
export function importExtension(format: ImportFormat): string {
  return format === 'mjson' ? '.json' : '.parquet';
}

/** A file of these fields, in the layout that import accepts. The batches may hold further columns. */
export function writeImportFile(
  format: ImportFormat,
  fields: Column[],
  batches: AsyncIterable<RecordBatch>,
): AsyncIterable<Uint8Array> {
  const layOut = (batch: RecordBatch) =>
    makeBatch(
      fields.map((field) => {
        const data = dataOf(batch, field.name);
        return [field.name, format === 'parquet' ? forParquet(field, data) : data];
      }),
    );
  async function* laidOut() {
    for await (const batch of batches) yield layOut(batch);
  }
  if (format === 'parquet') return writeParquet(layOut(emptyBatch(fields)).schema, laidOut());

  // Inside a string, JSON is stored byte for byte, and may be an array or a number too. The dynamic field's string the
  // server would parse, and round its integers.
  const isStored = ({ name, type }: Column) => type === 'JSON' && name !== DYNAMIC_COLUMN;
  const columns = fields.map((field): Column => (isStored(field) ? { ...field, type: 'VarChar' } : field));
  return writeJson('mjson', columns, laidOut());
}

function forParquet(field: Column, data: Data): Data {
  if (field.type === 'SparseFloatVector') {
    const write = jsonWriter(field, data);
    const texts = Array.from({ length: data.length }, (_, row) => (data.getValid(row) ? write(row) : null));
    return buildData({ type: 'VarChar' }, texts);
  }
  return isVector(field) ? vectorsAsLists(data) : data;
}

/** Only new servers take lists of fixed size. The numbers are not copied; half floats go as their bytes. */
function vectorsAsLists(data: Data): Data {
  const values = flatValues<Float32Array | Uint16Array | Int8Array | Uint8Array>(data);
  const isHalf = values instanceof Uint16Array;
  const items = isHalf ? viewAs(Uint8Array, values) : values;
  const type = isHalf ? new Uint8() : data.children[0]!.type;
  const child = makeData({ type, length: items.length, data: items } as never);
  const width = data.stride * (isHalf ? 2 : 1);
  return makeData({
    type: new List(new Field('item', type, true)),
    length: data.length,
    valueOffsets: Int32Array.from({ length: data.length + 1 }, (_, row) => row * width),
    nullBitmap: validityOf(data),
    child,
  });
}
