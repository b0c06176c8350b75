import type { RecordBatch } from 'apache-arrow';
import { dataOf, keepRows, sliceRows, take, withColumn } from '../../../data/batches';
import { futureKeys, keysOf } from '../../../data/keys';
import { KeyTable, KeyTables } from '../../../formats/key-table';
import { JobError } from '../../../job/errors';
import { quoteKey, type Tally } from '../../../job/tally';
import { openCollection } from '../../../sinks';
import type { ChunkPass } from '../../chunk/chunk-pass';
import type { RejectLog } from '../../chunk/rejects';
import { isEmbedded, withoutEmbedding } from '../../chunk/without-embedding';
import type { JobContext } from '../../context';
import { keyColumnAt } from '../../plan/plan';
import { AttemptFiles } from '../../staging/attempt-files';
import { rowsInReply } from '../../target/verify';

const CHANGES = { kind: 'changes', version: 1 };
const FILTERED = { kind: 'filtered', version: 1 };
export const CHANGE_COLUMNS = ['row', 'keepsVectors'] as const;

/** For one bucket, a section for each chunk: the rows of its staged copy that must be written. */
export function changeRecords({ staging }: JobContext): AttemptFiles<Tally> {
  return new AttemptFiles(CHANGES, staging.folder('changes'));
}

/** For one chunk, a section for each bucket: the changed keys that a step dropped after they were compared. */
export function filteredRecords({ staging }: JobContext): AttemptFiles<null> {
  return new AttemptFiles(FILTERED, staging.folder('filtered'));
}

/** The changed rows of a chunk, with the sink's fields. */
export async function* changedFields(pass: ChunkPass, rejects: RejectLog): AsyncIterable<RecordBatch> {
  const { context, plan, chunk } = pass;
  const keepsVectorsAt = new Map<number, boolean>();
  const pending = new Set<string>();
  for await (const [, bytes] of changeRecords(context).each((record) => record.section(chunk))) {
    const table = KeyTable.decode(CHANGE_COLUMNS, bytes);
    table.keys.forEach((key, row) => {
      pending.add(key);
      keepsVectorsAt.set(Number(table.get(row, 'row')), table.get(row, 'keepsVectors') === 1n);
    });
  }
  if (pending.size === 0) return;

  let offset = 0;
  for await (const batch of pass.read()) {
    const having = (keeps: boolean) => keepRows(batch, (row) => keepsVectorsAt.get(offset + row) === keeps);
    for await (const fields of fieldsOf(pass, having(false), having(true))) {
      const stray = keysOf(fields, plan.sink.key!).find((key) => !pending.delete(key));
      if (stray !== undefined) {
        throw new JobError(
          'BadInput',
          `A transform made the key ${quoteKey(stray)} after the sync had compared keys. Put it before \`embed\` and \`pca\`.`,
        );
      }
      yield fields;
    }
    offset += batch.numRows;
  }

  for (const { key } of rejects.rows) pending.delete(key!);
  if (pending.size === 0) return;
  const filtered = new KeyTables([], plan.buckets);
  for (const key of pending) filtered.add(key);
  await filteredRecords(context).write(chunk, context.stamp, null, filtered.encode());
}

async function* fieldsOf(pass: ChunkPass, toEmbed: RecordBatch, sameText: RecordBatch): AsyncIterable<RecordBatch> {
  const { context, plan } = pass;
  const throughAll = async function* (batch: RecordBatch) {
    const rows = await pass.pipeline.transformWhole(batch, pass.start, plan.steps.length);
    if (rows.numRows > 0) yield await pass.pipeline.conform(rows);
  };
  yield* throughAll(toEmbed);
  if (sameText.numRows === 0) return;

  const stored = openCollection(plan.job.sink, context).rows(plan.sink);
  if (!(await stored.makeReadable())) return yield* throughAll(sameText);
  const key = plan.sink.key!;
  const vectorFields = plan.sink.mapping.filter(({ from }) => from && isEmbedded(plan, from)).map(({ field }) => field);

  const pageRows = rowsInReply(plan);
  for (let start = 0; start < sameText.numRows; start += pageRows) {
    const page = sliceRows(sameText, start, start + pageRows);
    const keys = futureKeys(page, keyColumnAt(plan, pass.start)!, key) as string[];
    const vectors = await stored.read(keys, [key, ...vectorFields]);
    const rowOf = new Map(keysOf(vectors, key).map((each, row) => [each, row]));
    yield* throughAll(keepRows(page, (row) => !rowOf.has(keys[row]!)));

    const rows = await withoutEmbedding(
      pass.pipeline,
      keepRows(page, (row) => rowOf.has(keys[row]!)),
      pass.start,
    );
    if (rows.numRows === 0) continue;
    const fields = await pass.pipeline.conform(rows);
    const order = keysOf(fields, key).map((each) => rowOf.get(each)!);
    yield vectorFields.reduce((batch, { name }) => withColumn(batch, name, take(dataOf(vectors, name), order)), fields);
  }
}
