import { type RecordBatch, RecordBatchReader, RecordBatchStreamWriter, type Schema, Table } from 'apache-arrow';

/** Arrow's stream format, in a buffer of its own. */
export function toIpc(schema: Schema, batches: RecordBatch[]): Uint8Array<ArrayBuffer> {
  return RecordBatchStreamWriter.writeAll(new Table(schema, batches)).toUint8Array(true) as Uint8Array<ArrayBuffer>;
}

/** The batches that have rows, as views of `bytes`. */
export function fromIpc(bytes: Uint8Array): RecordBatch[] {
  return [...RecordBatchReader.from(bytes)].filter((batch) => batch.numRows > 0);
}

export function schemaFromIpc(bytes: Uint8Array): Schema {
  return RecordBatchReader.from(bytes).open().schema;
}
