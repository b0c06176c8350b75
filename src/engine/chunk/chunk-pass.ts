import type { RecordBatch } from 'apache-arrow';
import { disposing } from '../../data/disposal';
import { readArrow } from '../../formats/arrow-stream';
import type { Reject } from '../../job/report';
import { openSource } from '../../sources';
import type { Store } from '../../storage/store';
import type { JobContext } from '../context';
import type { Plan } from '../plan/plan';
import { loadChunk } from '../plan/store';
import { openStep } from '../plan/transforms';
import { withCopiedVectors } from '../rebuild/copy-vectors';
import { copyFiles, PATHS, stagedFileGone } from '../staging/layout';
import { paidVectors } from '../sync/unfinished';
import { records } from '../sync/work';
import { ChunkCache } from './chunk-cache';
import type { OnReject } from './pipeline';
import { Pipeline } from './pipeline';

/** One pass of one chunk's rows through the job's pipeline. */
export class ChunkPass {
  readonly pipeline: Pipeline;
  /** Names the rows among those of a sync, by which its next run finds the vectors that were paid for. */
  part: string;
  /** Whether a later pass will read the same rows from the source. */
  isReadAgain = false;
  /** Whether the reader keeps nothing of a batch when it asks for the next, so that its vectors can be freed. */
  keepsNoRows = false;

  constructor(
    readonly context: JobContext,
    readonly plan: Plan,
    readonly chunk: number,
    private readonly onReject: OnReject,
  ) {
    this.part = `${chunk}-0`;
    const open = (position: number) => openStep(context, plan, position, this.scratchOf(position));
    this.pipeline = new Pipeline(plan, withCopiedVectors(context, plan, open), onReject);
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
    const { context, plan } = this;
    const { part } = await loadChunk(context, plan, this.chunk);
    const scratch = context.staging.folder(PATHS.sourceScratch(plan.scratch));
    const cache = context.connections.client('chunk-cache', () => new ChunkCache());
    const key = `${scratch.url()} ${this.chunk}`;
    yield* this.admit((reject) => {
      let isWhole = true;
      const onUnparsed = (row: Reject) => {
        isWhole = false;
        reject(row);
      };
      const rows = cache.take(key) ?? openSource(plan.job.source, context).read(plan.source, part, scratch, onUnparsed);
      const read = this.isReadAgain ? cache.keep(key, rows, () => isWhole) : rows;
      // A user's own source may keep the rows that it gives.
      return this.keepsNoRows && plan.job.source.type !== 'custom' ? disposing(read) : read;
    });
  }

  /** Counts rows of the source, and gives them the columns of the job's input. */
  async *admit(read: (reject: (row: Reject) => void) => AsyncIterable<RecordBatch>): AsyncIterable<RecordBatch> {
    const { plan, pipeline } = this;
    const unparsed: Reject[] = [];
    const rejectUnparsed = async () => {
      pipeline.count({ read: unparsed.length });
      if (unparsed.length > 0) await this.onReject(unparsed.splice(0), BEFORE_PARSING);
    };
    const batches = read((row) => unparsed.push(row));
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

  private scratchOf(position: number): Store {
    const { context, plan } = this;
    const step = plan.steps[position]!;
    if (plan.sync?.ledger && !plan.audit && step.spec.type === 'embed')
      return paidVectors(context, plan.job, step, this.part);
    return context.staging.folder(PATHS.chunkScratch(plan.scratch, position, this.chunk));
  }

  private async *readCopy(): AsyncIterable<RecordBatch> {
    const { staging } = this.context;
    if (this.plan.sync?.ledger) {
      const { slices } = (await records(this.context, 'scans').get(this.chunk)).meta;
      for (const [file] of slices) yield* this.paced(readArrow(staging, file), this.start);
      return;
    }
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
