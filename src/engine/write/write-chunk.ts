import type { RecordBatch } from 'apache-arrow';
import { lastOfEachKey } from '../../data/keys';
import type { Tally } from '../../job/tally';
import { addTallies } from '../../job/tally';
import { openSink } from '../../sinks';
import { ChunkPass } from '../chunk/chunk-pass';
import { RejectLog } from '../chunk/rejects';
import { type JobContext, workOf } from '../context';
import type { Plan } from '../plan/plan';
import { receiptFiles } from '../staging/layout';
import { UnitRows } from '../sync/unit-rows';
import { changedFields } from '../sync/v1/changes';
import { withoutAbsentRows } from './absent-rows';
import { ReceiptDraft } from './receipts';

/** A chunk's rows on their way into the sink, and the receipt that they will leave. */
export class OutgoingRows {
  private readonly rejects: RejectLog;
  private readonly pass: ChunkPass;
  private readonly draft: ReceiptDraft;
  /** In a sync, the chunk's number is that of a unit of changed rows. */
  private readonly unit?: UnitRows;

  constructor(
    private readonly context: JobContext,
    private readonly plan: Plan,
    chunk: number,
  ) {
    this.rejects = new RejectLog(context, plan.job, 'move', chunk);
    this.pass = new ChunkPass(context, plan, chunk, this.rejects.add);
    // Files are written in row groups of several batches.
    this.pass.keepsNoRows = plan.sink.via === 'upsert' && !plan.sync;
    this.unit = plan.sync?.ledger && new UnitRows(this.pass);
    this.draft = new ReceiptDraft(this.unit ? { ...plan, buckets: 1 } : plan);
  }

  /** Batches with the sink's fields. Milvus refuses one that has a key twice, so none does. */
  async *batches(): AsyncIterable<RecordBatch> {
    const all = this.unit?.fields() ?? (this.plan.sync ? changedFields(this.pass, this.rejects) : this.pass.fields());
    for await (const fields of all) {
      const batch = await withoutAbsentRows(this.context, this.plan, fields, this.rejects.add);
      if (batch.numRows > 0) yield lastOfEachKey(batch, this.draft.addRows(batch));
    }
  }

  /** The receipt, once `batches` has ended. It counts only when the rows are in the sink. */
  async receipt(): Promise<{ tally: Tally; sections: Uint8Array[] }> {
    await this.rejects.save();
    const { rows } = this.draft;
    const own = { ...this.rejects.tally, written: rows, retried: this.context.isRetry && rows > 0 ? 1 : 0 };
    const { tally, sections = [] } = this.unit?.finish(this.rejects.rows) ?? {};
    return {
      tally: addTallies(this.pass.pipeline.tally, { ...own, ...tally }),
      sections: [...this.draft.encode(), ...sections],
    };
  }
}

export async function writeChunk(context: JobContext, plan: Plan, chunk: number): Promise<Tally> {
  const done = await receiptFiles(workOf(context)).latest(chunk);
  if (done) return done.meta;

  const rows = new OutgoingRows(context, plan, chunk);
  await openSink(plan.job.sink, context).write(plan.sink, chunk, rows.batches());
  const { tally, sections } = await rows.receipt();
  await receiptFiles(workOf(context)).write(chunk, context.stamp, tally, sections);
  return tally;
}
