import { DataType, makeData, RecordBatch, type Schema, Struct } from 'apache-arrow';
import { BATCH_BYTES, batchBytes, dataOf } from '../data/batches';
import { JobError, messageOf } from '../job/errors';
import { toIpc } from './ipc';
import { mapAhead } from './map-ahead';
import {
  ARROW_SCHEMA,
  decodeFooter,
  encodeFooter,
  type Footer,
  footerLength,
  MAGIC,
  type RowGroup,
} from './parquet/metadata';
import { runTask } from './parquet/threads';

/**
 * A plain, uncompressed Parquet file with these columns, which the batches have by name. Each row group is encoded
 * on a thread as a file of its own, and their footers are joined at the end.
 */
export async function* writeParquet(
  schema: Schema,
  batches: AsyncIterable<RecordBatch> | Iterable<RecordBatch>,
): AsyncIterable<Uint8Array> {
  const rowGroups: RowGroup[] = [];
  let footer: Footer | undefined;
  let hasNullVectors = false;
  let written = MAGIC.length;
  yield MAGIC;

  const files = mapAhead(inGroups(schema, batches), (group) => {
    const columns = group.flatMap((batch) => batch.data.children);
    hasNullVectors ||= columns.some((data) => DataType.isFixedSizeList(data.type) && data.nullCount > 0);
    return encode(schema, group);
  });
  for await (const file of files) {
    footer = decodeFooter(file);
    rowGroups.push(...footer.rowGroups.map((group) => movedBy(group, written - MAGIC.length)));
    const pages = file.subarray(MAGIC.length, -footerLength(file));
    written += pages.length;
    yield pages;
  }

  // pyarrow cannot read a null in a list of fixed size, so such a file calls it a plain list.
  const hint = hasNullVectors ? [] : (footer!.keys ?? []).filter(({ key }) => key === ARROW_SCHEMA);
  const keys = [...hint, ...[...schema.metadata].map(([key, value]) => ({ key, value }))];
  yield encodeFooter({ ...footer!, keys }, rowGroups);
}

/** The batches of each row group. There is always one, so that an empty file has its schema. */
async function* inGroups(
  schema: Schema,
  batches: AsyncIterable<RecordBatch> | Iterable<RecordBatch>,
): AsyncIterable<RecordBatch[]> {
  const type = new Struct(schema.fields);
  const group: RecordBatch[] = [];
  let bytes = 0;
  for await (const batch of batches) {
    if (batch.numRows === 0) continue;
    const children = schema.fields.map((field) => dataOf(batch, field.name));
    const next = new RecordBatch(schema, makeData({ type, length: batch.numRows, nullCount: 0, children }));
    const nextBytes = batchBytes(next);
    if (bytes > 0 && bytes + nextBytes > 1.5 * BATCH_BYTES) {
      yield group.splice(0);
      bytes = 0;
    }
    group.push(next);
    bytes += nextBytes;
  }
  yield group;
}

async function encode(schema: Schema, batches: RecordBatch[]): Promise<Uint8Array> {
  const ipc = toIpc(schema, batches);
  return runTask('encodeRows', ipc, ipc).catch((error) => {
    throw new JobError('BadData', `The rows cannot be written as Parquet: ${messageOf(error)}`);
  });
}

function movedBy(group: RowGroup, distance: number): RowGroup {
  const columns = group.columns.map(({ chunk }) => ({
    fileOffset: 0,
    chunk: { ...chunk, dataOffset: chunk.dataOffset + distance },
  }));
  return { ...group, columns };
}
