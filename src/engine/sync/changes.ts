import type { RecordBatch } from 'apache-arrow';
import { dataOf, keepRows, sliceRows, take, vectorData, withColumn } from '../../data/batches';
import type { Column } from '../../data/columns';
import { futureKeys, keysOf } from '../../data/keys';
import { KeyTable, KeyTables } from '../../formats/key-table';
import { JobError } from '../../job/errors';
import { quoteKey, type Tally } from '../../job/tally';
import { openCollection } from '../../sinks';
import type { ChunkPass } from '../chunk/chunk-pass';
import type { RejectLog } from '../chunk/rejects';
import type { JobContext } from '../context';
import { keyColumnAt, type Plan } from '../plan/plan';
import { AttemptFiles } from '../staging/attempt-files';
import { rowsInReply } from '../target/verify';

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
    const rows = await transformed(pass, batch, pass.start, plan.steps.length);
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
      pass,
      keepRows(page, (row) => rowOf.has(keys[row]!)),
    );
    if (rows.numRows === 0) continue;
    const fields = await pass.pipeline.conform(rows);
    const order = keysOf(fields, key).map((each) => rowOf.get(each)!);
    yield vectorFields.reduce((batch, { name }) => withColumn(batch, name, take(dataOf(vectors, name), order)), fields);
  }
}

/** Whether this job makes the column from a text, as opposed to finding it so made in a source collection. */
function isEmbedded({ steps }: Plan, { encoder }: Column): boolean {
  const first = JSON.stringify(encoder?.[0]?.spec);
  return steps.some(({ spec }) => spec.type === 'embed' && JSON.stringify(spec) === first);
}

/** Runs the remaining steps, with zeros in place of every vector that comes from a text. */
async function withoutEmbedding(pass: ChunkPass, batch: RecordBatch): Promise<RecordBatch> {
  for (const [position, { makes, output }] of pass.plan.steps.entries()) {
    if (position < pass.start || batch.numRows === 0) continue;
    const made = output.columns.find(({ name }) => name === makes?.to);
    batch =
      made && isEmbedded(pass.plan, made)
        ? withColumn(batch, made.name, vectorData(made, new Float32Array(batch.numRows * made.dim!)))
        : await transformed(pass, batch, position, position + 1);
  }
  return batch;
}

/** No step of such a plan adds rows, so a batch stays one batch. */
export async function transformed({ pipeline }: ChunkPass, batch: RecordBatch, start: number, end: number) {
  let result = sliceRows(batch, 0, 0);
  for await (const rows of pipeline.transform(batch, start, end)) result = rows;
  return result;
}
