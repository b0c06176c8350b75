import { DataType, type RecordBatch, type Schema } from 'apache-arrow';
import { BATCH_BYTES, batchBytes, batchOfFields, dataOf } from '../data/batches';
import { sum } from '../data/numbers';
import { JobError, messageOf } from '../job/errors';
import { mapAhead } from '../util/map-ahead';
import { toIpc } from './ipc';
import {
  ARROW_SCHEMA,
  decodeFooter,
  FileLayout,
  type Footer,
  fieldsOf,
  type LoadedGroup,
  MAGIC,
} from './parquet/metadata';
import { runTask } from './parquet/threads';
import { emptied, isVectors, vectorPages } from './parquet/vectors-write';

/**
 * A plain, uncompressed Parquet file with these columns, which the batches have by name. Each row group is encoded
 * on a thread as a file of its own, and their footers are joined at the end.
 */
export async function* writeParquet(
  schema: Schema,
  batches: AsyncIterable<RecordBatch> | Iterable<RecordBatch>,
): AsyncIterable<Uint8Array> {
  const layout = new FileLayout();
  let footer: Footer | undefined;
  let hasNullVectors = false;
  yield MAGIC;

  const files = mapAhead(inGroups(schema, batches), (group) => {
    const columns = group.flatMap((batch) => batch.data.children);
    hasNullVectors ||= columns.some((data) => DataType.isFixedSizeList(data.type) && data.nullCount > 0);
    return encode(schema, group);
  });
  for await (const file of files) {
    footer = file.footer;
    for (const group of file.groups) yield* layout.add(group);
  }

  // pyarrow cannot read a null in a list of fixed size, so such a file calls it a plain list.
  const hint = hasNullVectors ? [] : (footer!.keys ?? []).filter(({ key }) => key === ARROW_SCHEMA);
  const keys = [...hint, ...[...schema.metadata].map(([key, value]) => ({ key, value }))];
  yield layout.footer({ ...footer!, keys });
}

/** The batches of each row group. There is always one, so that an empty file has its schema. */
async function* inGroups(
  schema: Schema,
  batches: AsyncIterable<RecordBatch> | Iterable<RecordBatch>,
): AsyncIterable<RecordBatch[]> {
  const group: RecordBatch[] = [];
  let bytes = 0;
  for await (const batch of batches) {
    if (batch.numRows === 0) continue;
    const next = batchOfFields(
      schema.fields,
      schema.fields.map((field) => dataOf(batch, field.name)),
    );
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

/** One row group; or none, if there are no batches. */
async function encode(schema: Schema, batches: RecordBatch[]): Promise<{ footer: Footer; groups: LoadedGroup[] }> {
  const vectors = schema.fields.map((_, at) => {
    const parts = batches.map((batch) => batch.data.children[at]!);
    return parts.every(isVectors) ? parts : undefined;
  });
  const others = batches.map(({ data }) =>
    batchOfFields(
      schema.fields,
      data.children.map((each, at) => (vectors[at] ? emptied(each) : each)),
    ),
  );
  const ipc = toIpc(schema, others);
  const file = await runTask('encodeRows', ipc, ipc).catch((error) => {
    throw new JobError('BadData', `The rows cannot be written as Parquet: ${messageOf(error)}`);
  });

  const footer = decodeFooter(file);
  const leaves = fieldsOf(footer.schema).flatMap((field, at) =>
    field.leaves.map((leaf) => ({ leaf, parts: vectors[at] })),
  );
  const groups = footer.rowGroups.map(({ rows, columns }) => ({
    rows,
    columns: columns.map(({ chunk }, at) => {
      const { leaf, parts } = leaves[at]!;
      if (!parts) return { chunk, pages: [file.subarray(chunk.dataOffset, chunk.dataOffset + chunk.bytes)] };
      const values = sum(parts.map(({ valueOffsets, length }) => valueOffsets[length] - valueOffsets[0]));
      return { chunk: { ...chunk, values }, pages: parts.flatMap((part) => [...vectorPages(part, leaf)]) };
    }),
  }));
  return { footer, groups };
}
