import type { RecordBatch } from 'apache-arrow';
import { writeArrow } from '../../formats/arrow-stream';
import type { JobContext } from '../context';
import { PATHS } from '../staging/layout';

export async function stageRows(
  context: JobContext,
  position: number,
  chunk: number,
  batches: AsyncIterable<RecordBatch>,
): Promise<string> {
  const key = PATHS.rows(position, chunk, context.stamp);
  await context.staging.write(key, writeArrow(batches));
  return key;
}
