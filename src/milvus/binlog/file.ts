import { type Data, DataType, type RecordBatch } from 'apache-arrow';
import { BATCH_BYTES, cutByBytes, makeBatch } from '../../data/batches';
import { buildData } from '../../data/build';
import type { Column, ColumnType, ScalarType } from '../../data/columns';
import { valueReader } from '../../data/read';
import { openParquetBytes } from '../../formats/parquet-read';
import { JobError } from '../../job/errors';
import { FIELD_TYPES } from '../../job/sinks';
import type { Store, StoredFile } from '../../storage/store';
import { layoutOf } from '../wire/layout';
import { type Envelope, openEnvelope } from './envelope';
import { bytesAt, storedValues } from './values';

const NAME = 'val';

/** Milvus's number for the text type that VarChar replaced. */
const STRING = 20;
const BITS_PER_ELEMENT: Partial<Record<ColumnType, number>> = {
  BinaryVector: 1,
  Int8Vector: 8,
  Float16Vector: 16,
  BFloat16Vector: 16,
  FloatVector: 32,
};
/** By the member of `ScalarField` that holds them, which does not tell the narrow integers apart. */
const ELEMENT_TYPES: Record<number, ScalarType> = { 1: 'Bool', 2: 'Int32', 3: 'Int64', 4: 'Float', 5: 'Double' };

/** The one column, `val`, of a binlog of storage v1. That of a deltalog is the text of each record. */
export async function openBinlogFile(store: Store, file: StoredFile) {
  const name = store.url(file.key);
  const envelope = openEnvelope(await store.read(file.key, { version: file.version }), name);
  const column = await columnOf(envelope, name);
  async function* batches() {
    for await (const data of stored(envelope, name)) {
      yield* cutByBytes(makeBatch([[NAME, storedValues(data, column, name)]]), BATCH_BYTES);
    }
  }
  return { column, batches: batches() };
}

async function columnOf(envelope: Envelope, name: string): Promise<Column> {
  const isText = envelope.kind === 'delete' || envelope.dataType === STRING;
  const type = isText ? 'VarChar' : FIELD_TYPES.find((each) => layoutOf(each).dataType === envelope.dataType);
  if (!type) {
    throw new JobError('BadData', `${name} holds values of Milvus's type ${envelope.dataType}, which cannot be read.`);
  }
  const column: Column = { name: NAME, type, nullable: envelope.nullable };
  if (type === 'Array') {
    const member = ((await firstValue(envelope, name))?.[0] ?? 0) >> 3;
    return { ...column, elementType: ELEMENT_TYPES[member] ?? 'VarChar' };
  }
  const bits = BITS_PER_ELEMENT[type];
  if (!bits) return column;

  const storedType = (await openParquetBytes(envelope.payloads[0]!, name)).schema.fields[0]?.type;
  const bytes = DataType.isFixedSizeBinary(storedType)
    ? storedType.byteWidth
    : (await firstValue(envelope, name))?.length;
  if (!bytes) throw new JobError('BadData', `${name} holds no vector that would tell its dimension. Leave it out.`);
  return { ...column, dim: Math.floor((bytes * 8) / bits) };
}

async function firstValue(envelope: Envelope, name: string): Promise<Uint8Array | undefined> {
  for await (const data of stored(envelope, name)) {
    for (let row = 0; data.valueOffsets && row < data.length; row++) {
      if (bytesAt(data, row).length > 0) return bytesAt(data, row);
    }
  }
}

/** The first column, whatever its name: the streaming writer names it after the field. */
async function* stored(envelope: Envelope, name: string): AsyncIterable<Data> {
  for (const payload of envelope.payloads) {
    for await (const batch of (await openParquetBytes(payload, name)).read({})) {
      const [values, timestamps] = batch.data.children;
      yield envelope.kind === 'delete' && timestamps ? deletesAsText(batch) : values!;
    }
  }
}

/** Deletes in two columns, spelled as Milvus spells them in one. */
function deletesAsText(batch: RecordBatch): Data {
  const [keys, timestamps] = batch.data.children as [Data, Data];
  const keyAt = valueReader({ type: keys.valueOffsets ? 'VarChar' : 'Int64' }, keys);
  const records = Array.from({ length: batch.numRows }, (_, row) => {
    const key = keyAt(row);
    const [text, type] = typeof key === 'string' ? [JSON.stringify(key), 21] : [key, 5];
    return `{"pk":${text},"ts":${timestamps.values[row]},"pkType":${type}}`;
  });
  return buildData({ type: 'VarChar' }, records);
}
