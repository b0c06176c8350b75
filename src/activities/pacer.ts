import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { ApplicationFailure, Context } from '@temporalio/activity';
import { ApplicationFailureCategory } from '@temporalio/common';
import type { RecordBatch } from 'apache-arrow';
import { sliceRows } from '../data/batches';
import { PAUSED } from '../job/run';
import { unlessAborted } from '../util/unless-aborted';
import type { Control } from './job-control';
import { controlOf } from './job-control';

/** Holds a running activity to its job's pause and rate, which it reads from the workflow's memo. */
export class Pacer {
  private readonly activity = Context.current();

  constructor(
    private readonly signal: AbortSignal,
    private readonly checkLease: () => void,
    private readonly onRows: (rows: number) => void,
  ) {}

  async *pace(batches: AsyncIterable<RecordBatch>): AsyncIterable<RecordBatch> {
    let dueMs = Date.now();
    for await (const batch of batches) {
      for (let start = 0; start < batch.numRows; ) {
        const { rowsPerSecond } = await this.control();
        // A second's worth at a time, so that a new rate or a pause is seen soon.
        const rows = Math.min(batch.numRows - start, Math.ceil(rowsPerSecond ?? batch.numRows));
        dueMs = rowsPerSecond ? Math.max(dueMs, Date.now() - 1000) + (1000 * rows) / rowsPerSecond : Date.now();
        await (rowsPerSecond ? sleep(Math.max(0, dueMs - Date.now()), null, { signal: this.signal }) : setImmediate());
        this.checkLease();
        this.signal.throwIfAborted();

        yield rows === batch.numRows ? batch : sliceRows(batch, start, start + rows);
        this.onRows(rows);
        start += rows;
      }
    }
  }

  private async control(): Promise<Control> {
    const { client, info } = this.activity;
    const control = await unlessAborted(controlOf(client, info.workflowExecution!).current(), this.signal);
    // Giving up the chunk frees the worker for other jobs. The workflow starts it again after the pause. A
    // cancellation is seen here sooner than by a heartbeat, which a worker may hold back for 16 s.
    if (!control.paused && !control.isCancelled) return control;
    throw ApplicationFailure.create({
      message: control.isCancelled ? 'The job was cancelled.' : 'The job is paused.',
      type: PAUSED,
      nonRetryable: true,
      category: ApplicationFailureCategory.BENIGN,
    });
  }
}
