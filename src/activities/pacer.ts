import { setImmediate, setTimeout as sleep } from 'node:timers/promises';
import { ApplicationFailure, Context } from '@temporalio/activity';
import { ApplicationFailureCategory } from '@temporalio/common';
import type { RecordBatch } from 'apache-arrow';
import { LRUCache } from 'lru-cache';
import { sliceRows } from '../data/batches';
import { ACTIVITY_PREFIX, type JobMemo, MEMO_KEY, PAUSED } from '../job/run';

interface Control {
  paused: boolean;
  /** This activity's share of the job's rate. */
  rowsPerSecond?: number;
}

const LOOK_EVERY_MS = 1000;
const READING = new Set(
  ['scanChunk', 'summariseChunk', 'writeChunk', 'stageImport', 'settleRepeats'].map((name) => ACTIVITY_PREFIX + name),
);
const STARTED = 2;

/** By run, so that all of a worker's activities share one look. */
const controls = new LRUCache<string, Promise<Control>>({ max: 100, ttl: LOOK_EVERY_MS });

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
    const { workflowId, runId } = this.activity.info.workflowExecution!;
    const looking = controls.get(runId) ?? this.look(workflowId, runId);
    if (!controls.has(runId)) controls.set(runId, looking);
    const control = await looking;
    // Giving up the chunk frees the worker for other jobs. The workflow starts it again after the pause.
    if (!control.paused) return control;
    throw ApplicationFailure.create({
      message: 'The job is paused.',
      type: PAUSED,
      nonRetryable: true,
      category: ApplicationFailureCategory.BENIGN,
    });
  }

  private async look(workflowId: string, runId: string): Promise<Control> {
    const { memo, raw } = await this.activity.client.workflow.getHandle(workflowId, runId).describe();
    const { paused, rowsPerSecond } = (memo![MEMO_KEY] as JobMemo).progress;
    const readers = raw.pendingActivities?.filter(
      ({ state, activityType }) => state === STARTED && READING.has(activityType!.name!),
    );
    return { paused, rowsPerSecond: rowsPerSecond && rowsPerSecond / Math.max(1, readers?.length ?? 0) };
  }
}
