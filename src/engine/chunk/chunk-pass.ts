import type { RecordBatch } from 'apache-arrow';
import { readArrow } from '../../formats/arrow-stream';
import type { Reject } from '../../job/report';
import { openSource } from '../../sources';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { loadChunk } from '../plan/store';
import { openStep } from '../plan/transforms';
import { copyFiles, PATHS, stagedFileGone } from '../staging/layout';
import type { OnReject } from './pipeline';
import { Pipeline } from './pipeline';

/** One pass of one chunk's rows through the job's pipeline. */
export class ChunkPass {
  readonly pipeline: Pipeline;

  constructor(
    readonly context: JobContext,
    readonly plan: Plan,
    readonly chunk: number,
    private readonly onReject: OnReject,
  ) {
    const scratchOf = (position: number) => context.staging.folder(PATHS.chunkScratch(plan.scratch, position, chunk));
    this.pipeline = new Pipeline(plan, (position) => openStep(context, plan, position, scratchOf(position)), onReject);
  }

  /** The step before which `read` gives the rows. */
  get start(): number {
    return this.plan.copiedAt ?? 0;
  }

  /** The chunk's staged copy if the plan has copies, and otherwise its rows in the source. */
  read(): AsyncIterable<RecordBatch> {
    return this.plan.copiedAt === undefined ? this.readSource() : this.readCopy();
  }

  async *readSource(): AsyncIterable<RecordBatch> {
    const { context, plan, pipeline } = this;
    const { part } = await loadChunk(context, plan, this.chunk);
    const scratch = context.staging.folder(PATHS.sourceScratch(plan.scratch));
    const unparsed: Reject[] = [];
    const rejectUnparsed = async () => {
      pipeline.count({ read: unparsed.length });
      if (unparsed.length > 0) await this.onReject(unparsed.splice(0), BEFORE_PARSING);
    };
    const batches = openSource(plan.job.source, context).read(plan.source, part, scratch, (row) => unparsed.push(row));
    for await (const batch of this.paced(batches, 0)) {
      await rejectUnparsed();
      yield await pipeline.admit(batch, plan.source.columns);
    }
    await rejectUnparsed();
  }

  /** The chunk's rows as they are before step `end`. */
  async *rowsAt(end: number): AsyncIterable<RecordBatch> {
    for await (const batch of this.read()) yield* this.pipeline.transform(batch, this.start, end);
  }

  /** The chunk's rows with the sink's fields. */
  async *fields(): AsyncIterable<RecordBatch> {
    for await (const batch of this.rowsAt(this.plan.steps.length)) yield await this.pipeline.conform(batch);
  }

  private async *readCopy(): AsyncIterable<RecordBatch> {
    const { staging } = this.context;
    const copy = await copyFiles(staging, this.start).latest(this.chunk);
    if (!copy) throw stagedFileGone(`the copy of chunk ${this.chunk + 1}`);
    yield* this.paced(readArrow(staging, copy.meta.rows), this.start);
  }

  private paced(batches: AsyncIterable<RecordBatch>, position: number): AsyncIterable<RecordBatch> {
    return paced(this.context, this.pipeline, batches, position);
  }
}

/** The position of a row that the source could not parse. */
export const BEFORE_PARSING = -1;

/** Rows that are before step `position`, in small batches and at the job's rate. */
export async function* paced(
  context: JobContext,
  pipeline: Pipeline,
  batches: AsyncIterable<RecordBatch>,
  position: number,
): AsyncIterable<RecordBatch> {
  async function* small() {
    for await (const batch of batches) yield* pipeline.inSmallBatches(batch, position);
  }
  for await (const batch of context.pace(small())) {
    pipeline.count({ rows: batch.numRows });
    yield batch;
  }
}
