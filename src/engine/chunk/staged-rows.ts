import type { RecordBatch } from 'apache-arrow';
import { writeArrow } from '../../formats/arrow-stream';
import type { Tally } from '../../job/tally';
import type { JobContext } from '../context';
import { AttemptFiles } from '../staging/attempt-files';

/** A chunk whose rows are staged in the file `rows`. The sections hold what the pass made of them. */
export interface Copy {
  rows: string;
  tally: Tally;
}

const COPY = { kind: 'copy', version: 1 };

/** The copies of the chunks as they are before step `position`. A source may change, so these are then the truth. */
export function copyFiles({ staging }: JobContext, position: number): AttemptFiles<Copy> {
  return new AttemptFiles(COPY, staging.folder(`copies/${position}`));
}

export async function stageRows(
  context: JobContext,
  position: number,
  chunk: number,
  batches: AsyncIterable<RecordBatch>,
): Promise<string> {
  const key = `rows/${position}/${chunk}-${context.stamp}`;
  await context.staging.write(key, writeArrow(batches));
  return key;
}
