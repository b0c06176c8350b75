import { type RecordBatch, Vector } from 'apache-arrow';
import { dataFromValues, entriesOf, keepRows, makeBatch, withColumn } from '../../data/batches';
import { PARTITION_COLUMN } from '../../data/columns';
import type { SinkSpec } from '../../job/sinks';
import type { SinkPlan } from '../sink';
import type { MilvusLayout } from './plan';

/** Sorts rows by the partition that they go to, leaving exactly the planned fields. */
export function* byPartition(
  spec: SinkSpec<'milvus'>,
  plan: SinkPlan<MilvusLayout>,
  batch: RecordBatch,
): Iterable<[partition: string | undefined, rows: RecordBatch]> {
  const entries = entriesOf(batch);
  const fields = makeBatch(entries.filter(([name]) => name !== PARTITION_COLUMN));
  const column = entries.find(([name]) => name === PARTITION_COLUMN)?.[1];
  const { keepsPartitions, keeping } = plan.layout;
  if (!column || !(keepsPartitions || keeping?.partitions.length)) {
    yield [spec.partition, fields];
    return;
  }
  const partitions: string[] = new Vector([column]).toArray();
  for (const partition of new Set(partitions))
    yield [partition, keepRows(fields, (row) => partitions[row] === partition)];
}

export function inPartition(batch: RecordBatch, partition: string): RecordBatch {
  return withColumn(batch, PARTITION_COLUMN, dataFromValues({ type: 'VarChar' }, Array(batch.numRows).fill(partition)));
}
