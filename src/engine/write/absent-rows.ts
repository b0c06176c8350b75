import type { RecordBatch } from 'apache-arrow';
import { keepRows } from '../../data/batches';
import { previewRow } from '../../data/json';
import { keysOf } from '../../data/keys';
import type { Reject } from '../../job/report';
import { openCollection } from '../../sinks';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';

const REASON = 'is not in the collection, and `mode: update` adds no rows; `mode: merge` does';

/** With `mode: update`, rejects the rows whose keys the collection lacks. The batch has the sink's fields. */
export async function withoutAbsentRows(
  context: JobContext,
  { job, sink }: Pick<Plan, 'job' | 'sink'>,
  batch: RecordBatch,
  reject: (rows: Reject[]) => Promise<void>,
): Promise<RecordBatch> {
  if (sink.mode !== 'update' || batch.numRows === 0) return batch;
  const stored = openCollection(job.sink, context).rows(sink);
  await stored.makeReadable();
  const keys = keysOf(batch, sink.key!);
  const absent = new Set(await stored.absent([...new Set(keys)]));
  if (absent.size === 0) return batch;

  const fields = sink.mapping.map(({ field }) => field);
  await reject(
    keys.flatMap((key, row) =>
      absent.has(key) ? [{ key, field: sink.key!.name, reason: REASON, row: previewRow(batch, fields, row) }] : [],
    ),
  );
  return keepRows(batch, (row) => !absent.has(keys[row]!));
}
