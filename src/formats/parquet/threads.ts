import { runInThread } from '../../kernels/threads';
import type * as tasks from './tasks';

type Tasks = typeof tasks;

export function runTask<Name extends keyof Tasks>(
  name: Name,
  input: Parameters<Tasks[Name]>[0],
  give?: Uint8Array<ArrayBuffer>,
) {
  return runInThread<Tasks[Name]>('formats/parquet/tasks', name, input, { transfer: give && [give.buffer] });
}
